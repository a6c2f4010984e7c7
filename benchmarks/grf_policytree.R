# Prints the seconds that grf and policytree take for a tree of depth 2, for benchmarks/fits.py.
# Argument: the study as CSV of numbers (covariates, treatment, outcome).
study <- as.matrix(read.csv(commandArgs(trailingOnly = TRUE)[1]))
p <- ncol(study) - 2
X <- study[, 1:p]
suppressPackageStartupMessages(library(policytree))
seconds <- system.time({
  forest <- grf::causal_forest(X, study[, p + 2], study[, p + 1], seed = 0)
  top <- X[, order(grf::variable_importance(forest), decreasing = TRUE)[1:10]]
  # As in our default, the tree reads ten covariates in 32 bins. It takes no missing values.
  binned <- apply(top, 2, function(x) ceiling(32 * rank(x, ties.method = "min", na.last = TRUE) / length(x)))
  binned[is.na(top)] <- 33
  policy_tree(binned, double_robust_scores(forest), depth = 2, verbose = FALSE)
})[["elapsed"]]
cat(seconds)
