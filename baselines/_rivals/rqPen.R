# /// solver
# needs = ["rqPen"]
# losses = ["quantile"]
# penalties = ["group lasso"]
# tolerances = [1e-2, 1e-6, 1e-8]
# shortfall = "It calls hrqglas, and so minimizes a smoothed loss by design"
# ///
fit <- function(X, y, model, lambdas, tol = 1e-4) timed(
  rq.group.pen(X, y, model$parameter, model$groups, lambda = lambdas, scalex = FALSE, lambda.discard = FALSE, converge.eps = tol,
               max.iter = if (tol < 1e-4) 1e5 else 5000),
  function(fit) fit$models[[1]]$coefficients
)
