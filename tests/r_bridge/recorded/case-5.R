list(nodes = list(list(is_leaf = FALSE, split_variable = 1, split_value = 2, 
    left_child = 2L, right_child = 3L), list(is_leaf = FALSE, 
    split_variable = 2, split_value = -0.58999999999999997, left_child = 4L, 
    right_child = 5L), list(is_leaf = TRUE, action = 3), list(
    is_leaf = FALSE, split_variable = 2, split_value = -1.5900000000000001, 
    left_child = 6L, right_child = 7L), list(is_leaf = TRUE, 
    action = 5), list(is_leaf = TRUE, action = 2), list(is_leaf = FALSE, 
    split_variable = 1, split_value = 1, left_child = 8L, right_child = 9L), 
    list(is_leaf = TRUE, action = 3), list(is_leaf = TRUE, action = 2)), 
    actions = c(3, 3, 5, 2, 3, 5, 2))
