# Functions that the tests call in real R.

echo <- function(value) value

row_sums <- function(X) rowSums(X)

fail <- function(message) stop(message)

caution <- function(message) {
  warning(message)
  1
}

nap <- function() Sys.sleep(3600)

crash <- function() quit(save = "no", status = 3)

recorded <- function(path) dget(path)

# These two need the package policytree.
predictions <- function(X, rewards, depth, min_node_size, newdata) {
  tree <- policytree::policy_tree(X, rewards, depth = depth, min.node.size = min_node_size, verbose = FALSE)
  list(nodes = tree$nodes, actions = predict(tree, newdata))
}

record <- function(path, ...) {
  dput(predictions(...), path, control = c("digits17", "keepInteger", "niceNames"))
  NULL
}

variable <- function(name) Sys.getenv(name)
