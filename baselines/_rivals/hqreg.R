# /// solver
# needs = ["hqreg"]
# penalties = ["lasso", "elastic net"]
# tasks = ["path"]
# tolerances = [1e-3, 1e-5, 1e-9, 1e-11, 1e-13]
# ///
fit <- function(X, y, model, lambdas, tol = 1e-7, screen = "ASR") timed(hqreg(
  X, y, method = if (model$loss == "squared") "ls" else model$loss,
  gamma = if (model$loss == "huber") model$parameter else 1,
  tau = if (model$loss == "quantile") model$parameter else 0.5,
  alpha = model$l1_ratio, lambda = lambdas, screen = screen, eps = tol
))
