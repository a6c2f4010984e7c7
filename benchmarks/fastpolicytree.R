# Prints fastpolicytree's seconds and sum of rewards. Arguments: X.csv rewards.csv depth min.node.size

arguments <- commandArgs(trailingOnly = TRUE)
X <- as.matrix(read.csv(arguments[1], header = FALSE))
rewards <- as.matrix(read.csv(arguments[2], header = FALSE))
suppressPackageStartupMessages({
  library(policytree)
  library(fastpolicytree)
})
seconds <- system.time(
  tree <- fastpolicytree(X, rewards, depth = as.integer(arguments[3]), min.node.size = as.integer(arguments[4]))
)[["elapsed"]]
cat(sprintf("\n%.6f %.9f\n", seconds, sum(rewards[cbind(seq_len(nrow(X)), predict(tree, X))])))
