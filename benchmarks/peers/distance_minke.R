# A hazard-rate fit with abundance in Distance, with no search over adjustment terms.
# Arguments: this folder, and the flat file.
arguments <- commandArgs(TRUE)
source(file.path(arguments[1], "common.R"))
suppressMessages(library(Distance))
minke <- read.csv(arguments[2])
fit <- function() suppressMessages(ds(minke, truncation = 1.5, key = "hr", adjustment = NULL, optimizer = "R"))
result <- fit()
seconds <- min(replicate(10, system.time(fit())[["elapsed"]]))
total <- tail(result$dht$individuals$N, 1)
print_json(list(
  seconds = seconds, abundance = total$Estimate, se = total$se,
  version = format(packageVersion("Distance"))
))
