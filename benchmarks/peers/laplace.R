# Fit one model of laplace.cpp, with standard errors for the parameters and the random effects.
arguments <- commandArgs(TRUE)
source(file.path(arguments[1], "common.R"))
compile_seconds <- load_template(arguments[1], "laplace")
case <- jsonlite::fromJSON(arguments[2])
precise <- arguments[3] == "precise"

began <- proc.time()[["elapsed"]]
objective <- TMB::MakeADFun(case$data, case$start, random = "u", DLL = "laplace", silent = TRUE)
tape_seconds <- proc.time()[["elapsed"]] - began
if (precise) TMB::newtonOption(objective, tol = 1e-12, grad.tol = 1e-12, tol10 = 0, smartsearch = FALSE)

began <- proc.time()[["elapsed"]]
at_start <- objective$fn(objective$par)
best <- nlminb(objective$par, objective$fn, objective$gr)
report <- TMB::sdreport(objective, best$par)
seconds <- proc.time()[["elapsed"]] - began

status <- readLines("/proc/self/status")
print_json(list(
  at_start = -at_start[1], loglik = -best$objective, coef = unname(best$par),
  se = unname(sqrt(diag(report$cov.fixed))), effect_se = head(sqrt(report$diag.cov.random), 3),
  seconds = seconds, tape_seconds = tape_seconds, compile_seconds = compile_seconds,
  megabytes = as.numeric(gsub("\\D", "", grep("VmHWM", status, value = TRUE))) / 1024
))
