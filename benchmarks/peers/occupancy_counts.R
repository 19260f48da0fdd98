# Fit an N-mixture model to a long table with unmarked's pcount, and time it.
# Arguments: the table, the formula, the mixture, the engine, the bound on N (0 for its own),
# and how many times to fit.
arguments <- commandArgs(trailingOnly = TRUE)
source(file.path(arguments[1], "common.R"))
suppressMessages(library(unmarked))

visits <- read.csv(arguments[2]) # in order of site and visit
sites <- visits[visits$visit == 1, ]
frame <- unmarkedFramePCount(
  y = matrix(visits$y, nrow(sites), byrow = TRUE),
  siteCovs = sites[c("elev", "length", "forest")],
  obsCovs = visits[c("ivel", "date")]
)
options <- list(as.formula(arguments[3]), frame, mixture = arguments[4], engine = arguments[5])
if (arguments[6] != "0") options$K <- as.integer(arguments[6])

seconds <- Inf
for (run in seq_len(as.integer(arguments[7]))) {
  took <- system.time(fit <- suppressWarnings(do.call(pcount, options)), gcFirst = FALSE)
  seconds <- min(seconds, took[["elapsed"]])
}
print_json(list(
  seconds = seconds, version = format(packageVersion("unmarked")), loglik = -fit@negLogLike,
  bound = fit@K
))
