# Write one replicate of the 77 settings of ACIC 2016 as CSV, for benchmarks/acic.py.
# It needs the package aciccomp2016. Arguments: the folder to write to, and the replicate.
arguments <- commandArgs(trailingOnly = TRUE)
write.csv(aciccomp2016::input_2016, file.path(arguments[1], "x.csv"), row.names = FALSE)
for (setting in 1:77) {
  study <- aciccomp2016::dgp_2016(aciccomp2016::input_2016, setting, as.integer(arguments[2]))
  path <- file.path(arguments[1], sprintf("%d-%s.csv", setting, arguments[2]))
  write.csv(as.data.frame(study[c("z", "y", "y.0", "y.1", "mu.0", "mu.1", "e")]), path, row.names = FALSE)
}
