# Calls a function that a script defines, and returns its value, warnings and error as data.

scripts <- new.env()

definitions_in <- function(script) {
  if (is.null(scripts[[script]])) {
    definitions <- new.env(parent = globalenv())
    sys.source(script, definitions)
    scripts[[script]] <- definitions
  }
  scripts[[script]]
}

guarded_call <- function(script, name, arguments) {
  warnings <- list()
  note <- function(condition) {
    warnings[[length(warnings) + 1]] <<- conditionMessage(condition)
    invokeRestart("muffleWarning")
  }
  run <- function() {
    # Only the script's own functions can be named, and the arguments are quoted, so none is run as code.
    target <- get(name, envir = definitions_in(script), mode = "function", inherits = FALSE)
    list(value = do.call(target, arguments, quote = TRUE))
  }
  outcome <- tryCatch(
    withCallingHandlers(run(), warning = note),
    error = function(condition) list(error = conditionMessage(condition))
  )
  c(outcome, list(warnings = warnings))
}
