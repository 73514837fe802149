# /// solver
# needs = ["hrqglas"]
# losses = ["quantile", "huber"]
# penalties = ["group lasso"]
# tolerances = [1e-2, 1e-6, 1e-8]
# shortfall = "For a quantile it minimizes a smoothed loss by design. Its steps are bounded by the curvature 1/γ, so little smoothing needs many of them"
# variants = { "" = {}, narrow = { narrows = true, losses = ["quantile"] } }
# ///
# Without lambda.discard it would end the path early. Its Huber loss is half of ours.
fit <- function(X, y, model, lambdas, tol = 1e-4, narrows = FALSE) {
  solve <- function(...) hrq_glasso(
    X, y, model$groups, ..., scalex = FALSE, lambda.discard = FALSE, epsilon = tol,
    max_iter = if (tol < 1e-4) 1e5 else 200
  )
  timed(
    if (model$loss == "huber") {
      solve(lambda = lambdas / 2, method = "mean", gamma = model$parameter)
    } else {
      solve(lambda = lambdas, tau = model$parameter, gamma = if (narrows) min(0.2, sqrt(tol)) else 0.2)
    },
    function(fit) fit$beta
  )
}
