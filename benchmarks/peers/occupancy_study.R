# Fit the replicates in a JSON file with one TMB tape, in several ways, and time each way.
arguments <- commandArgs(trailingOnly = TRUE)
source(file.path(arguments[1], "common.R"))
compile_seconds <- load_template(arguments[1], "occupancy_dynamic")
if (length(arguments) == 1) {
  print_json(list(compile = compile_seconds))
  quit()
}

input <- jsonlite::fromJSON(arguments[2])
shape <- input$shape # visits, seasons, sites
truth <- input$truth
observed <- function(y) {
  y <- array(as.numeric(y), shape)
  list(sign = 1 - 2 * y, unseen = 1 * (colSums(y) == 0))
}
data <- c(
  list(site_covariate = input$site, visit_covariate = array(input$visit, shape)),
  observed(input$y[1, ])
)
objective <- TMB::MakeADFun(data, list(beta = truth), DLL = "occupancy_dynamic", silent = TRUE)

# Every way starts at the truth. The last also works in the coordinates of a pilot Hessian.
root <- solve(chol(objective$he(truth)))
search <- list(
  nlminb = function() nlminb(truth, objective$fn, objective$gr)$par,
  newton = function() nlminb(truth, objective$fn, objective$gr, objective$he)$par,
  preconditioned = function() {
    at <- function(x) drop(truth + root %*% x)
    found <- optim(
      0 * truth, function(x) objective$fn(at(x)), function(x) drop(objective$gr(at(x)) %*% root),
      method = "BFGS", control = list(reltol = 1e-10)
    )
    at(found$par)
  }
)

run <- function(find) {
  replicate_fit <- function(k) {
    objective$env$data[c("sign", "unseen")] <- observed(input$y[k, ])
    estimate <- find()
    c(estimate, sqrt(diag(solve(objective$he(estimate)))))
  }
  count <- nrow(input$y)
  seconds <- system.time(fits <- t(sapply(seq_len(count), replicate_fit)))[["elapsed"]]
  list(seconds = seconds / count, fits = unname(fits))
}
print_json(list(compile = compile_seconds, ways = lapply(search, run)))
