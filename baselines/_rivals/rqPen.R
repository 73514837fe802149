# /// solver
# needs = ["rqPen"]
# losses = ["quantile"]
# penalties = ["group lasso"]
# tolerances = [1e-2, 1e-6, 1e-8]
# ///
fit <- function(X, y, model, lambdas, tol = 1e-4) timed(
  rq.group.pen(X, y, model$parameter, model$groups, lambda = lambdas, scalex = FALSE, lambda.discard = FALSE, converge.eps = tol),
  function(fit) fit$models[[1]]$coefficients
)
