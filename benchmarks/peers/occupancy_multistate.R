# Fit a dynamic three-state model to a long table with unmarked's occuMS, and time it.
arguments <- commandArgs(trailingOnly = TRUE)
source(file.path(arguments[1], "common.R"))
suppressMessages(library(unmarked))

visits <- read.csv(arguments[2]) # in order of site, season and visit
seasons <- visits[visits$visit == 1, ]
sites <- seasons[seasons$season == 1, ]
frame <- unmarkedFrameOccuMS(
  y = matrix(visits$y, nrow(sites), byrow = TRUE),
  siteCovs = sites["habitat"],
  yearlySiteCovs = seasons["rain"],
  obsCovs = visits["effort"],
  numPrimary = max(visits$season)
)

# It is given the C++ engine, and ecojax's own first start.
seconds <- system.time(fit <- occuMS(
  psiformulas = c("~habitat", "~habitat"),
  phiformulas = c("~rain", "~1", "~habitat", "~1", "~1", "~rain"),
  detformulas = c("~effort", "~1", "~effort"),
  data = frame, engine = "C", starts = as.numeric(arguments[-(1:2)])
))[["elapsed"]]
print_json(list(
  seconds = seconds, version = format(packageVersion("unmarked")), loglik = -fit@negLogLike,
  coef = unname(coef(fit)), se = unname(sqrt(diag(vcov(fit))))
))
