# The effect on survival at a horizon, with its standard error, from grf's causal survival forest.
# Arguments: the study as CSV (covariates, treatment, time, event), and the horizon.
arguments <- commandArgs(trailingOnly = TRUE)
study <- as.matrix(read.csv(arguments[1]))
p <- ncol(study) - 3
forest <- grf::causal_survival_forest(
  study[, 1:p], Y = study[, p + 2], W = study[, p + 1], D = study[, p + 3], W.hat = 0.5,
  target = "survival.probability", horizon = as.numeric(arguments[2]), num.trees = 500, seed = 1, num.threads = 1
)
cat(grf::average_treatment_effect(forest))
