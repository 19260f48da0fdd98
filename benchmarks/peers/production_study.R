# Fit the replicates in a JSON file with TMB, from the truth, with standard errors.
arguments <- commandArgs(trailingOnly = TRUE)
source(file.path(arguments[1], "common.R"))
compile_seconds <- load_template(arguments[1], "production")
given <- jsonlite::fromJSON(arguments[2])
truth <- log(given$truth)
outer <- seq_along(truth)

taped <- function(k, intern, hold) {
  parameters <- list(
    theta = truth, catches = given$catch[k, ], log_index = given$log_index[k, ],
    log_depletion = given$log_depletion[k, ]
  )
  map <- if (hold) lapply(parameters[2:3], function(values) factor(values * NA)) else list()
  TMB::MakeADFun(
    list(), parameters, map, random = "log_depletion", intern = intern,
    DLL = "production", silent = TRUE
  )
}

fitted <- function(value, gradient) {
  tryCatch({
    best <- nlminb(truth, value, gradient)
    hessian <- optimHess(best$par, value, gradient)
    c(best$objective, exp(best$par[2]), sqrt(solve(hessian)[2, 2]))
  }, error = function(error) rep(NA_real_, 3))
}

shared_tape <- taped(1, TRUE, FALSE)
ways <- list(
  "intern=TRUE, one tape" = function(k) {
    data <- c(given$catch[k, ], given$log_index[k, ])
    fitted(
      function(theta) shared_tape$fn(c(theta, data)),
      function(theta) shared_tape$gr(c(theta, data))[outer]
    )
  },
  "intern=TRUE, taped for each" = function(k) with(taped(k, TRUE, TRUE), fitted(fn, gr)),
  "default" = function(k) with(taped(k, FALSE, TRUE), fitted(fn, gr))
)
count <- nrow(given$catch)
results <- lapply(ways, function(way) {
  seconds <- system.time(fits <- suppressWarnings(sapply(seq_len(count), way)))[["elapsed"]]
  list(seconds = seconds / count, objective = fits[1, ], K = fits[2, ], log_K_se = fits[3, ])
})
print_json(list(compile = compile_seconds, ways = results))
