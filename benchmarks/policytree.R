# Prints policytree's seconds and sum of rewards, for benchmarks/speed.py. Arguments: X.csv, rewards.csv and the depth.
arguments <- commandArgs(trailingOnly = TRUE)
X <- as.matrix(read.csv(arguments[1], header = FALSE))
rewards <- as.matrix(read.csv(arguments[2], header = FALSE))
suppressPackageStartupMessages(library(policytree))
seconds <- system.time(tree <- policy_tree(X, rewards, depth = as.integer(arguments[3]), verbose = FALSE))[["elapsed"]]
cat(sprintf("%.6f %.9f\n", seconds, sum(rewards[cbind(seq_len(nrow(X)), predict(tree, X))])))
