# The A and B study in TMB: one tape for every replicate, started at the truth.
# Arguments: this folder, a JSON file of constants and of one survey to check, and the replicates.
arguments <- commandArgs(TRUE)
source(file.path(arguments[1], "common.R"))
compile_seconds <- load_template(arguments[1], "distance_hazard")
given <- jsonlite::fromJSON(arguments[2])
replicates <- as.integer(arguments[3])
truth <- list(log_sigma = log(1.5), logit_mu = qlogis(0.7), log_rate = log(5), log_gamma = log(2))

safe_log <- function(d) ifelse(d > 0, log(d), -1e6)
padded <- function(x, y1, y2) {
  stopifnot(length(x) <= given$capacity)
  rows <- c(seq_along(x), rep(1, given$capacity - length(x)))
  columns <- list(
    log_x = log(x), y1 = y1, log_y1 = safe_log(y1), y2 = y2, log_y2 = safe_log(y2),
    missed = as.numeric(y2 < y1), second = as.numeric(y2 > 0)
  )
  c(lapply(columns, `[`, rows), list(weight = as.numeric(seq_along(rows) <= length(x))))
}

simulate <- function() {
  x <- runif(1000, 0, 4)
  animal <- sample.int(1000, rpois(1, 1000 * 0.5 * 6), replace = TRUE)
  y <- cumsum(rexp(length(animal) + 1))
  y <- (y / y[length(y)] * 6)[-length(y)]  # sorted, so the last one assigned is the farthest
  q <- 0.7 * exp(-(x[animal]^2 + y^2) / 1.5^2)
  farthest <- function() {
    seen <- runif(length(q)) < q
    replace(numeric(1000), animal[seen], y[seen])
  }
  a <- farthest()
  b <- farthest()
  seen <- which(a > 0 | b > 0)
  list(data = padded(x[seen], pmax(a, b)[seen], pmin(a, b)[seen]), counts = tabulate((seen + 99) %/% 100, 10))
}

checked <- padded(given$x, given$y1, given$y2)
constants <- given[c("economised", "log_nodes", "node_weights", "speed")]
tape <- function(...) TMB::MakeADFun(c(checked, constants), truth, DLL = "distance_hazard", silent = TRUE, ...)
objective <- tape()
width <- tape(ADreport = TRUE)
start <- unlist(truth)
# Searching on the scale of a pilot Hessian halves the evaluations.
root <- solve(chol(optimHess(start, objective$fn, objective$gr)))

fit <- function(data, counts) {
  objective$env$data[names(data)] <- data
  at <- function(u) start + drop(root %*% u)
  fn <- function(u) objective$fn(at(u))
  gr <- function(u) drop(objective$gr(at(u)) %*% root)
  found <- nlminb(numeric(4), fn, gr, control = list(rel.tol = 1e-9))
  here <- gr(found$par)
  hessian <- sapply(1:4, function(j) (gr(found$par + 1e-5 * (1:4 == j)) - here) / 1e-5)
  w <- width$fn(at(found$par))
  slope <- drop(width$gr(at(found$par)) %*% root) / w
  density <- sum(counts) / (2 * 1000 * w)
  cv2 <- tryCatch(slope %*% solve(hessian, slope), error = function(e) NA) + var(counts) / 10 / mean(counts)^2
  c(loglik = -found$objective, density = unname(density), se = unname(density * sqrt(cv2)))
}

same <- fit(checked, given$counts)
set.seed(1)
seconds <- system.time(results <- replicate(replicates, do.call(fit, simulate())))[["elapsed"]]
print_json(list(
  seconds = seconds, compile_seconds = compile_seconds, same = as.list(same),
  density = mean(results["density", ])
))
