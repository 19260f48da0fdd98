# The tuned North Sea cod VPA in frasyr, in plain R and with its TMB template.
arguments <- commandArgs(TRUE)
source(file.path(arguments[1], "common.R"))
repeats <- as.integer(arguments[2])
suppressMessages(library(frasyr))

files <- c(caa = "catch", waa = "weight", maa = "maturity", M = "natural_mortality", index = "indices")
frames <- lapply(files, function(name) read.csv(paste0("vpa_", name, ".csv"), row.names = 1))
assess <- function(tmb) {
  data <- do.call(data.handler, frames)
  vpa(
    data, tune = TRUE, term.F = "all", est.method = "ml", Pope = TRUE, p.init = 0.5,
    abund = rep("N", 5), min.age = 0:4, max.age = 0:4, tf.year = 2011:2013, fc.year = 2012:2014,
    TMB = tmb
  )
}
measure <- function(tmb) {
  result <- NULL
  once <- function() system.time(result <<- assess(tmb))[["elapsed"]]
  seconds <- min(replicate(if (tmb) 10 * repeats else repeats, once()))
  list(seconds = seconds, numbers = unname(as.matrix(result$naa)), objective = result$minimum)
}

template <- system.file("executable", package = "frasyr")
compile_seconds <- load_template(template, "rvpa_tmb")
print_json(list(R = measure(FALSE), TMB = measure(TRUE), compile_seconds = compile_seconds))
