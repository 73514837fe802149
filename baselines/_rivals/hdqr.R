# /// solver
# needs = ["hdqr"]
# losses = ["quantile"]
# penalties = ["lasso"]
# tolerances = [1e-4, 1e-6, 1e-10, 1e-12]
# variants = { "" = {}, exact = { is_exact = true } }
# ///
fit <- function(X, y, model, lambdas, tol = 1e-8, is_exact = FALSE) timed(
  hdqr(X, y, tau = model$parameter, lambda = lambdas, lam2 = 0, standardize = FALSE, eps = tol, is_exact = is_exact)
)
