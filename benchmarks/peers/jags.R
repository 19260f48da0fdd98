# Runs the model that a JSON request names, and writes its draws beside the request.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(rjags))
request <- jsonlite::fromJSON(arguments[2])
if (request$glm) load.module("glm", quiet = TRUE)

shaped <- function(entry) {
  values <- as.numeric(entry$values)
  if (length(entry$shape) > 1) array(values, entry$shape) else values
}
inits <- lapply(seq_len(request$chains), function(chain) {
  c(lapply(request$inits, shaped), .RNG.name = "base::Mersenne-Twister", .RNG.seed = chain)
})
model <- jags.model(
  file.path(arguments[1], request$model), lapply(request$data, shaped), inits,
  n.chains = request$chains, n.adapt = 0, quiet = TRUE
)
seconds <- system.time({
  before <- model$iter()
  adapt(model, request$warmup, end.adaptation = TRUE, progress.bar = "none")
  # adapt() takes no steps if no sampler tunes itself.
  left <- request$warmup - (model$iter() - before)
  if (left > 0) update(model, left, progress.bar = "none")
  draws <- coda.samples(model, request$monitor, request$draws, progress.bar = "none")
})[["elapsed"]]
writeBin(as.numeric(unlist(draws)), paste0(arguments[2], ".draws"))
answer <- list(names = I(varnames(draws)), seconds = seconds)
cat(jsonlite::toJSON(answer, auto_unbox = TRUE), "\n")
