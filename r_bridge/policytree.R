# The calls to policytree that __init__.py makes.

versions <- function() {
  failure <- tryCatch(
    {
      loadNamespace("policytree")
      NULL
    },
    error = conditionMessage
  )
  list(
    R = as.character(getRversion()),
    policytree = if (is.null(failure)) as.character(utils::packageVersion("policytree")),
    failure = failure
  )
}

tree_nodes <- function(X, rewards, depth, search_depth, split_step, min_node_size) {
  tree <- if (is.null(search_depth)) {
    policytree::policy_tree(
      X, rewards,
      depth = depth, split.step = split_step, min.node.size = min_node_size, verbose = FALSE
    )
  } else {
    policytree::hybrid_policy_tree(
      X, rewards,
      depth = depth, search.depth = search_depth, split.step = split_step, min.node.size = min_node_size,
      verbose = FALSE
    )
  }
  tree$nodes
}
