# A set of candidate models, each with its standard errors. Prints their log-likelihoods.
arguments <- commandArgs(TRUE)
data <- read.csv(arguments[2])
models <- jsonlite::fromJSON(arguments[3])
right_side <- function(terms) as.formula(paste("~", terms))

dynamic <- function() {
  suppressMessages(library(unmarked))
  data <- data[order(data$site, data$season, data$visit), ]
  by_site <- function(values) matrix(values, nrow = length(unique(data$site)), byrow = TRUE)
  frame <- unmarkedMultFrame(
    y = by_site(data$y),
    siteCovs = data[!duplicated(data$site), c("elev_z", "forest_z")],
    obsCovs = list(date_z = by_site(data$date_z)),
    numPrimary = max(data$season)
  )
  apply(models, 1, function(model) {
    -suppressWarnings(do.call(colext, c(lapply(model, right_side), list(data = frame))))@negLogLike
  })
}

mixed <- function() {
  suppressMessages(library(glmmTMB))
  apply(models, 1, function(model) {
    fit <- glmmTMB(
      as.formula(paste("count ~", model[1], "+ (1 | site)")), data,
      family = if (model[2] == "poisson") poisson else nbinom2,
      ziformula = right_side(if (nzchar(model[3])) model[3] else "0")
    )
    -fit$fit$objective
  })
}

logliks <- if (arguments[1] == "dynamic") dynamic() else mixed()
cat("\n", jsonlite::toJSON(logliks, digits = NA), "\n", sep = "")
