# Write benchtm's trials as CSV, for benchmarks/variation.py: each kind of outcome that grf takes too, with no
# interaction, with their reference size of one, and with twice that.
# Arguments: a checkout of benchtm, the folder to write to, the runs of each scenario, and the seed.
arguments <- commandArgs(trailingOnly = TRUE)
for (file in c("R/sysdata.rda", "data/scen_param.rda")) load(file.path(arguments[1], file))
for (name in c("scen_data", "trt", "y")) source(file.path(arguments[1], "R", paste0("generate_", name, ".R")))
set.seed(as.integer(arguments[4]))
for (row in which(scen_param$type != "survival" & scen_param$b1_rel %in% 0:2)) {
  scenario <- scen_param[row, ]
  for (run in seq_len(as.integer(arguments[3]))) {
    name <- paste(scenario$type, scenario$b1_rel, run, row, sep = "_")
    trial <- generate_scen_data(scenario, include_truth = FALSE, type = "resample")
    write.csv(trial, file.path(arguments[2], paste0(name, ".csv")), row.names = FALSE)
  }
}
