# Time Rpath's two integrators on one web with its fleet's effort doubled.
arguments <- commandArgs(trailingOnly = TRUE)
source(file.path(arguments[1], "common.R"))
suppressMessages(library(Rpath))

years <- 1:50
inputs <- read.rpath.params(arguments[2], arguments[3])
web <- rpath(inputs)
scenario <- rsim.scenario(web, inputs, years = years)
scenario$fishing$ForcedEffort[, -1] <- 2

measure <- function(method) {
  seconds <- Inf
  for (i in 1:5) {
    began <- Sys.time()
    run <- rsim.run(scenario, method = method, years = years)
    seconds <- min(seconds, as.numeric(Sys.time() - began, units = "secs"))
  }
  list(seconds = seconds, june = unname(run$out_Biomass[12 * years - 6, -1]))
}
print_json(list(rk4 = measure("RK4"), adams_bashforth = measure("AB")))
