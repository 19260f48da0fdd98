# Rota and others' carnivores with pairwise interactions. The fit is timed alone, at its best.
suppressMessages(library(unmarked))
arguments <- commandArgs(TRUE)
data <- read.csv(arguments[1])
data <- data[order(data$species, data$site, data$visit), ]
frame <- unmarkedFrameOccuMulti(
  y = lapply(split(data$y, data$species), matrix, ncol = max(data$visit), byrow = TRUE),
  siteCovs = data[!duplicated(data$site), c("HDens_5km", "Trail")],
  maxOrder = 2
)
seconds <- Inf
for (run in seq_len(as.integer(arguments[2]))) {
  seconds <- min(seconds, system.time(
    fit <- occuMulti(rep("~Trail", 3), rep(c("~HDens_5km", "~1"), each = 3), frame, maxOrder = 2)
  )[["elapsed"]])
}
results <- list(seconds = seconds, loglik = -fit@negLogLike, se = unname(SE(fit)))
cat("\n", jsonlite::toJSON(results, digits = NA, auto_unbox = TRUE), "\n", sep = "")
