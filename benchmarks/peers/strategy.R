# The closed loop of benchmarks/strategy_speed.py around TMB, on the same random numbers. Every way
# starts each fit from the last that succeeded, and afresh if that fails or fits badly.
arguments <- commandArgs(trailingOnly = TRUE)
source(file.path(arguments[1], "common.R"))
compile_seconds <- load_template(arguments[1], "strategy")
given <- jsonlite::fromJSON(arguments[2])
steps <- ncol(given$survey_error)
states <- if (given$state_space) steps + 1 else 0
outer <- seq_len(if (states) 5 else 2)

taped <- function(theta, records, hold, ...) {
  parameters <- c(list(theta = theta), records, list(log_depletion = numeric(states)))
  map <- if (hold) lapply(records, function(values) factor(values * NA)) else list()
  TMB::MakeADFun(list(), parameters, map, DLL = "strategy", silent = TRUE, ...)
}

# ecojax takes no advice from an index with neither slow swings nor a quadratic trend.
trends <- lapply(seq_len(steps), function(t) if (t > 2) unclass(poly(1:t, 2)))
is_flat <- function(log_index, t) {
  values <- log_index[1:t] - sum(log_index[1:t]) / t
  total <- sum(values^2)
  ratio <- sum((values[-1] - values[-t])^2) / total
  pnorm((ratio - 2) / sqrt(4 * (t - 2) / (t^2 - 1))) > 0.025 &&
    (1 - sum((values %*% trends[[t]])^2) / total)^((t - 3) / 2) > 0.025
}

# One replicate. `fit` gives NULL, or the estimates with their objective and the current depletion.
closed_loop <- function(k, fit) {
  catches <- log_index <- seen <- numeric(steps)
  biomass <- given$K
  theta <- log(c(given$r, given$K, if (states) c(1, 0.15, 0.15)))
  survey <- given$survey_error[k, ]
  taken <- given$implementation_error[k, ]
  shocks <- exp(given$process_sd * given$process_noise[k, -1])
  failures <- 0
  misfit <- -Inf
  steady <- function(start, t) { # above an r of 2 the stock oscillates
    best <- fit(start, catches, log_index, seen, t)
    if (!is.null(best) && best$theta[1] <= log(2)) best
  }
  searched <- function(t) {
    best <- steady(theta, t)
    if (!states && (is.null(best) || best$value - t * misfit > 1)) {
      other <- steady(log(c(given$r / 2, given$K)), t)
      if (is.null(best) || isTRUE(other$value < best$value)) best <- other
    }
    best
  }
  for (t in seq_len(steps)) {
    log_index[t] <- log(biomass * survey[t])
    seen[t] <- 1
    if (t <= length(given$lead_in)) {
      advice <- given$lead_in[t]
    } else if (is.null(best <- searched(t))) {
      failures <- failures + 1
    } else {
      theta <- best$theta
      misfit <- best$value / t
      share <- min(1, max(0, (2 * best$depletion - 0.25) / 0.75))
      if (is_flat(log_index, t)) failures <- failures + 1
      else advice <- share * exp(theta[1] + theta[2]) / 2 * best$depletion
    }
    grown <- biomass * (1 + given$r * (1 - biomass / given$K))
    catches[t] <- min(advice * taken[t], 0.95 * grown)
    biomass <- (grown - catches[t]) * shocks[t]
  }
  c(failures, catches[-seq_along(given$lead_in)])
}

depletion_of <- function(theta, catches, t) {
  r <- exp(theta[1])
  catches <- catches / exp(theta[2])
  now <- 1
  for (i in seq_len(t - 1)) now <- now * (1 + r * (1 - now)) - catches[i]
  now
}

# Whether the logs of r and K have standard errors below 5.
determined <- function(h) {
  size <- h[1] * h[4] - h[2]^2
  isTRUE(h[1] > 0 && size > 0 && max(h[1], h[4]) < 25 * size)
}

by_nlminb <- function(theta, catches, t, value, gradient, hessian, exact) {
  while (!is.finite(value(theta))) theta[2] <- theta[2] + 0.02
  best <- nlminb(theta, value, gradient, if (exact) hessian)
  if (determined(hessian(best$par))) {
    list(theta = best$par, value = best$objective, depletion = depletion_of(best$par, catches, t))
  }
}

# Any plausible records will do to make a tape.
ones <- list(
  catches = rep(1, steps), log_index = log(given$K) + sin(1:steps) / 10, seen = rep(1, steps)
)
if (states) {
  usual <- log(c(given$r, given$K, 1, 0.15, 0.15))
  retape <- function() {
    shared <<- taped(usual, ones, FALSE, random = "log_depletion", intern = TRUE)
    # The internal Laplace approximation hides the mode, so a second tape finds the last one.
    modes <<- taped(usual, ones, FALSE, random = "log_depletion")
  }
  retape()
  with_states <- function(theta, catches, log_index, seen, t) tryCatch({
    data <- c(catches, log_index, seen)
    value <- function(theta) shared$fn(c(theta, data))
    gradient <- function(theta) shared$gr(c(theta, data))[outer]
    best <- nlminb(theta, value, gradient)
    modes$fn(c(best$par, data))
    if (all(diag(chol2inv(chol(optimHess(best$par, value, gradient))))[1:2] < 25)) {
      list(theta = best$par, depletion = exp(modes$env$last.par[[5 + 3 * steps + t]]))
    }
  }, error = function(error) NULL)
  twice <- function(theta, ...) {
    if (!is.null(best <- with_states(theta, ...))) return(best)
    retape() # a tape that has lost its mode starts every later search from there
    with_states(usual, ...)
  }
  ways <- list("one tape, intern=TRUE, nlminb" = twice)
} else {
  shared <- taped(log(c(given$r, given$K)), ones, FALSE)
  tape <- shared$env$ADFun$ptr
  # The tape is called directly, since obj$fn and its like cost more than the arithmetic.
  evaluate <- getNativeSymbolInfo("EvalADFunObject", "strategy")
  control <- function(order) list(
    order = order, hessiancols = integer(), hessianrows = integer(), sparsitypattern = 0L,
    rangecomponent = 1L, rangeweight = NULL, dumpstack = 0L, doforward = 1L, set_tail = 0L,
    keepx = integer(), keepy = integer(), data_changed = 0L
  )
  plain <- control(0L)
  first <- control(1L)
  value_at <- function(x) .Call(evaluate, tape, x, plain)
  gradient_at <- function(x) .Call(evaluate, tape, x, first)[outer]
  # Two more gradients cost a third of what the tape of the gradient does.
  hessian_at <- function(x, g = gradient_at(x)) {
    force(g)
    moved <- x
    moved[1] <- x[1] + 1e-7
    x[2] <- x[2] + 1e-7
    (c(gradient_at(moved), gradient_at(x)) - g) / 1e-7
  }

  retaped <- function(theta, catches, log_index, seen, t) {
    records <- list(catches = catches[1:t], log_index = log_index[1:t], seen = seen[1:t])
    with(taped(theta, records, TRUE), by_nlminb(theta, catches, t, fn, gr, he, TRUE))
  }
  one_tape <- function(exact) function(theta, catches, log_index, seen, t) {
    data <- c(catches, log_index, seen)
    by_nlminb(
      theta, catches, t, function(theta) value_at(c(theta, data)),
      function(theta) gradient_at(c(theta, data)),
      function(theta) matrix(hessian_at(c(theta, data)), 2), exact
    )
  }
  # The same steps as ecojax takes, written out for two parameters.
  newton <- function(theta, catches, log_index, seen, t) {
    x <- c(theta, catches, log_index, seen)
    least <- Inf
    step <- c(0, 0)
    for (evaluation in 1:300) {
      x[outer] <- theta + step
      value <- value_at(x)
      if (!is.finite(value) || value >= least) {
        step <- if (least < Inf) step / 3 else 2 * step + c(0, 0.01)
        next
      }
      theta <- theta + step
      least <- value
      g <- gradient_at(x)
      h <- hessian_at(x, g)
      ratio <- h[2] / abs(h[1])
      later <- (ratio * g[1] - g[2]) / abs(h[4] - ratio * h[2])
      step <- c(-g[1] / abs(h[1]) - ratio * later, later)
      if (-sum(step * g) <= 1e-7) {
        theta <- theta + step
        if (!determined(h)) return(NULL)
        return(list(theta = theta, value = value, depletion = depletion_of(theta, catches, t)))
      }
      step <- step / max(1, abs(step))
    }
  }
  ways <- list(
    "taped for each fit, nlminb" = retaped, "one tape, nlminb" = one_tape(FALSE),
    "one tape, nlminb with the Hessian" = one_tape(TRUE), "one tape, Newton's method" = newton
  )
}

results <- lapply(names(ways), function(name) {
  count <- nrow(given$survey_error)
  count <- if (startsWith(name, "taped")) ceiling(count / 10) else count
  run <- function(replicates) suppressWarnings(sapply(replicates, closed_loop, ways[[name]]))
  if (!states) run(c(1, 1)) # R compiles its functions as they run
  seconds <- system.time(runs <- run(seq_len(count)))[["elapsed"]]
  list(name = name, seconds = seconds / count, failures = I(runs[1, ]), catch = t(runs[-1, ]))
})
print_json(list(compile = compile_seconds, ways = results))
