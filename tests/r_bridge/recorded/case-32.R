list(nodes = list(list(is_leaf = FALSE, split_variable = 1, split_value = 0.56000000000000005, 
    left_child = 2L, right_child = 3L), list(is_leaf = TRUE, 
    action = 2), list(is_leaf = TRUE, action = 1)), actions = c(1, 
2, 2, 2, 2, 2, 2, 2, 2, 1, 1, 2))
