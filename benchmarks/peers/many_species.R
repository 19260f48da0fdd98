# A loop of dynamic occupancy fits, one for each species. Only the fits are timed.
suppressMessages(library(unmarked))
data <- read.csv(commandArgs(TRUE)[1])
by_site <- function(values) matrix(values, nrow = length(unique(data$site)), byrow = TRUE)
frames <- lapply(names(data)[-(1:5)], function(name) {
  unmarkedMultFrame(
    y = by_site(data[[name]]),
    siteCovs = data[!duplicated(data$site), "habitat", drop = FALSE],
    obsCovs = list(effort = by_site(data$effort)),
    numPrimary = length(unique(data$season))
  )
})
seconds <- system.time(
  fits <- lapply(frames, function(frame) colext(~habitat, ~habitat, ~habitat, ~effort, frame))
)[["elapsed"]]
results <- list(
  seconds = seconds,
  loglik = sapply(fits, function(fit) -fit@negLogLike),
  se = sapply(fits, function(fit) unname(tail(SE(fit), 1)))
)
cat("\n", jsonlite::toJSON(results, digits = NA, auto_unbox = TRUE), "\n", sep = "")
