# Installs policytree, and the packages that it needs, from CRAN. Run it with: python -m r_bridge.install

if ("@CRAN@" %in% getOption("repos")) chooseCRANmirror(ind = 1)

# Outside an interactive session, R does not offer to make a personal library.
if (file.access(.libPaths()[1], mode = 2) != 0) {
  personal <- strsplit(Sys.getenv("R_LIBS_USER"), .Platform$path.sep, fixed = TRUE)[[1]][1]
  dir.create(personal, recursive = TRUE, showWarnings = FALSE)
  .libPaths(c(personal, .libPaths()))
}

install.packages("policytree", Ncpus = max(1, parallel::detectCores(), na.rm = TRUE))

# A failed install is only a warning, so load the package to end with an error.
cat("policytree", getNamespaceVersion(loadNamespace("policytree")), "is installed\n")
