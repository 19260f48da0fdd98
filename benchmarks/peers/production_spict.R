# Fit spict's default model to a CSV file, as it comes and with its slower reports turned off.
arguments <- commandArgs(trailingOnly = TRUE)
source(file.path(arguments[1], "common.R"))
suppressMessages(library(spict))
data <- read.csv(arguments[2])
input <- list(obsC = data$catch, timeC = data$year, obsI = data$index, timeI = data$year)
ways <- list(
  default = input,
  "without covariances" = c(input, list(getReportCovariance = FALSE)),
  "without yearly errors" = c(input, list(getReportCovariance = FALSE, reportall = FALSE))
)
print_json(lapply(ways, function(settings) {
  checked <- check.inp(settings)
  fit <- fit.spict(checked)
  seconds <- min(replicate(3, system.time(fit.spict(checked))[["elapsed"]]))
  list(seconds = seconds, objective = fit$opt$objective, MSY = get.par("MSY", fit)[2])
}))
