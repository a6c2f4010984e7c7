# grf's scores, fitted means and importance, for benchmarks/regret.py.
# Arguments: the study as CSV (covariates, treatment, outcome), the result's path, the trees, the seed, and the propensity if known.
arguments <- commandArgs(trailingOnly = TRUE)
study <- as.matrix(read.csv(arguments[1]))
p <- ncol(study) - 2
X <- study[, 1:p]
W <- study[, p + 1]
Y <- study[, p + 2]
known <- if (length(arguments) > 4) as.numeric(arguments[5])
forest <- grf::causal_forest(
  X, Y, W, W.hat = known, num.trees = as.integer(arguments[3]), ci.group.size = 1,
  seed = as.integer(arguments[4]), num.threads = 1
)
effect <- forest$predictions[, 1]
m0 <- forest$Y.hat - forest$W.hat * effect
m1 <- m0 + effect
result <- data.frame(
  gamma0 = m0 + (1 - W) * (Y - m0) / (1 - forest$W.hat), gamma1 = m1 + W * (Y - m1) / forest$W.hat, m0 = m0, m1 = m1,
  importance = c(grf::variable_importance(forest), rep(NA, nrow(study) - p))
)
write.csv(result, arguments[2], row.names = FALSE)
