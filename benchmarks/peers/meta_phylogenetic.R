# The phylogenetic multilevel model in metafor, with the faster of its dense and sparse algebra.
arguments <- commandArgs(trailingOnly = TRUE)
source(file.path(arguments[1], "common.R"))
suppressMessages(library(metafor))

data <- read.csv(arguments[2])
data$phylogeny <- data$species.id
relatedness <- as.matrix(read.csv(arguments[3], row.names = 1, check.names = FALSE))
fit <- function(...) {
  rma.mv(yi, vi, data = data, R = list(phylogeny = relatedness), ...,
         random = list(~ 1 | study.id, ~ 1 | effect.size.id, ~ 1 | species.id, ~ 1 | phylogeny))
}
seconds <- function(work) system.time(work)[["elapsed"]]

pilots <- sapply(c(dense = FALSE, sparse = TRUE), function(sparse) {
  seconds(fit(sigma2 = rep(0.03, 4), sparse = sparse))
})
elapsed <- seconds(result <- fit(sparse = pilots[["sparse"]] < pilots[["dense"]]))
square <- matrix(runif(1e6), 1000)
print_json(list(
  version = as.character(packageVersion("metafor")), seconds = elapsed, pilots = as.list(pilots),
  gigaflops = 2 / seconds(crossprod(square, square + 1)), loglik = as.numeric(logLik(result)),
  coef = c(unname(coef(result)), result$sigma2), se = result$se
))
