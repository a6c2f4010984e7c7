# The one-sided p-values of grf's two tests of heterogeneity, for benchmarks/variation.py.
# Arguments: the study as CSV (covariates, treatment, outcome), the seed, and the propensity if known.
arguments <- commandArgs(trailingOnly = TRUE)
study <- as.matrix(read.csv(arguments[1]))
p <- ncol(study) - 2
known <- if (length(arguments) > 2) as.numeric(arguments[3])
set.seed(as.integer(arguments[2]))
forest <- grf::causal_forest(
  study[, 1:p], study[, p + 2], study[, p + 1],
  W.hat = known, num.trees = 500, ci.group.size = 1, seed = as.integer(arguments[2]), num.threads = 1
)
rate <- function() {
  found <- grf::rank_average_treatment_effect(forest, forest$predictions[, 1])
  pnorm(-found$estimate / found$std.err)
}
# A test that grf cannot make counts neither for it nor against it.
or_nan <- function(p) tryCatch(if (is.na(p)) NaN else p, error = function(error) NaN)
cat(or_nan(grf::test_calibration(forest)[2, 4]), or_nan(rate()))
