# /// solver
# needs = ["hdqr"]
# losses = ["quantile"]
# penalties = ["lasso"]
# tolerances = [1e-4, 1e-6, 1e-10, 1e-12]
# shortfall = "It smooths the loss, and removes the smoothing only in its variant exact, at much more cost. It is made for wide data"
# variants = { "" = {}, exact = { is_exact = true }, narrow = { narrows = true } }
# ///
fit <- function(X, y, model, lambdas, tol = 1e-8, is_exact = FALSE, narrows = FALSE) timed(
  hdqr(X, y, tau = model$parameter, lambda = lambdas, lam2 = 0, standardize = FALSE, eps = tol, is_exact = is_exact, maxit = 1e9,
       hval = if (narrows) min(0.125, 10 * tol^0.4) else 0.125)
)
