# Fit one model of a template, with standard errors for the parameters and the random effects.
arguments <- commandArgs(TRUE)
source(file.path(arguments[1], "common.R"))
case <- jsonlite::fromJSON(arguments[2])
compile_seconds <- load_template(arguments[1], case$template)
precise <- arguments[3] == "precise"
by_normalize <- arguments[3] == "normalize"
matrices <- lapply(case$data$matrices, function(m) Matrix::sparseMatrix(m$i, m$j, x = m$x, index1 = FALSE))
data <- c(case$data[names(case$data) != "matrices"], matrices, flag = 1, normalised = 1 - by_normalize)

began <- proc.time()[["elapsed"]]
objective <- TMB::MakeADFun(data, case$start, random = "u", DLL = case$template, silent = TRUE)
if (by_normalize) objective <- TMB::normalize(objective, "flag")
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
