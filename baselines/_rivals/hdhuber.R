# /// solver
# needs = ["hdhuber"]
# losses = ["huber"]
# penalties = ["lasso"]
# tolerances = [1e-4, 1e-6, 1e-10, 1e-12, 1e-14, 1e-16]
# shortfall = "Each coordinate step is bounded by the curvature 1/γ, so a small γ needs many of them. It is made for wide data"
# ///
# Its loss is γ times ours.
fit <- function(X, y, model, lambdas, tol = 1e-8) timed(
  hdhuber(X, y, lambda = lambdas * model$parameter, lam2 = 0, delta = model$parameter, standardize = FALSE, eps = tol, maxit = 1e9)
)
