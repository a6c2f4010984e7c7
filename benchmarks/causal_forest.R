# grf's default causal forest, for benchmarks/peers.py.
# Arguments: a folder with study.csv (covariates, treatment, outcome) and people.csv, the seed, and any known propensity.
arguments <- commandArgs(trailingOnly = TRUE)
path <- function(name) file.path(arguments[1], paste0(name, ".csv"))
save <- function(name, ...) write.csv(data.frame(...), path(name), row.names = FALSE)
study <- as.matrix(read.csv(path("study")))
p <- ncol(study) - 2
known <- if (length(arguments) > 2) as.numeric(arguments[3])
forest <- grf::causal_forest(
  study[, 1:p], study[, p + 2], study[, p + 1],
  W.hat = known, seed = as.integer(arguments[2]), num.threads = 1
)
new <- predict(forest, as.matrix(read.csv(path("people"))), estimate.variance = TRUE, num.threads = 1)
save("new", effect = new$predictions, error = sqrt(new$variance.estimates))
effect <- forest$predictions[, 1]
m0 <- forest$Y.hat - forest$W.hat * effect
save("fitted", m0 = m0, m1 = m0 + effect)
save("other", importance = grf::variable_importance(forest), p_value = grf::test_calibration(forest)[2, 4])
