# glmmTMB's time for one fit with standard errors, and for the replicates of a study.
# Arguments: this folder, the case, its data, and a file with a column of responses per replicate.
arguments <- commandArgs(trailingOnly = TRUE)
source(file.path(arguments[1], "common.R"))
suppressMessages(library(glmmTMB))
data <- read.csv(arguments[3])
simulated <- read.csv(arguments[4])

if (arguments[2] == "salamanders") {
  response <- "count"
  model <- function(data, ...) {
    glmmTMB(count ~ spp + mined + (1 | site), data, nbinom2, ziformula = ~mined, ...)
  }
} else {
  response <- "catch"
  data$time <- factor(data$day, levels = min(data$day):max(data$day))
  data$series <- factor(1)
  model <- function(data, ...) {
    # Days without a row must stay on the calendar.
    missing <- setdiff(levels(data$time), data$day)
    blank <- transform(data[rep(1, length(missing)), ], time = missing)
    weight <- rep(c(1, 0), c(nrow(data), length(missing)))
    glmmTMB(catch ~ x + ar1(time + 0 | series), cbind(rbind(data, blank), weight),
      Gamma(link = "log"),
      weights = weight, ...
    )
  }
}
seconds <- function(work) system.time(work)[["elapsed"]]

single <- min(replicate(2, seconds(fit <<- model(data))))
truth <- fit$obj$env$parList(fit$fit$par, fit$fit$parfull)

# At its best: the formula is parsed once, each search starts at the truth, and the standard errors
# come from the Hessian alone, without glmmTMB's report.
structure <- model(data, doFit = FALSE)
structure$parameters <- truth
refit <- function(y) {
  structure$data.tmb$yobs[seq_along(y)] <- y
  objective <- with(structure, TMB::MakeADFun(
    data.tmb, parameters,
    map = mapArg, random = randomArg, DLL = "glmmTMB", silent = TRUE
  ))
  optimum <- nlminb(objective$par, objective$fn, objective$gr)
  optimHess(optimum$par, objective$fn, objective$gr)
  -optimum$objective
}
study <- seconds(logliks <- sapply(simulated, refit)) / ncol(simulated)

print_json(list(
  version = format(packageVersion("glmmTMB")), loglik = as.numeric(logLik(fit)),
  single = single, study = study, logliks = unname(logliks)
))
