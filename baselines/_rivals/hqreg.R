# /// solver
# needs = ["hqreg"]
# penalties = ["lasso", "elastic net"]
# tasks = ["path"]
# tolerances = [1e-3, 1e-5, 1e-9, 1e-11, 1e-13]
# shortfall = "For a quantile it minimizes a smoothed loss, whose width has no setting. For the other losses, coordinate descent needs many cycles among correlated columns"
# ///
fit <- function(X, y, model, lambdas, tol = 1e-7, screen = "ASR") {
  limit <- if (tol < 1e-7) 1e6 else 1e4  # its default, which would end a tighter fit early
  timed(
    hqreg(
      X, y, method = if (model$loss == "squared") "ls" else model$loss,
      gamma = if (model$loss == "huber") model$parameter else 1,
      tau = if (model$loss == "quantile") model$parameter else 0.5,
      alpha = model$l1_ratio, lambda = lambdas, screen = screen, eps = tol, max.iter = limit
    ),
    facts = function(fit) list(n_iter = fit$iter, n_violations = fit$nv, converged = fit$iter < limit)
  )
}
