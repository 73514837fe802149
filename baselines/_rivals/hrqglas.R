# /// solver
# needs = ["hrqglas"]
# losses = ["quantile", "huber"]
# penalties = ["group lasso"]
# tolerances = [1e-2, 1e-6, 1e-8]
# ///
# Without lambda.discard it would end the path early. Its Huber loss is half of ours.
fit <- function(X, y, model, lambdas, tol = 1e-4) {
  solve <- function(...) hrq_glasso(X, y, model$groups, ..., scalex = FALSE, lambda.discard = FALSE, epsilon = tol)
  timed(
    if (model$loss == "huber") {
      solve(lambda = lambdas / 2, method = "mean", gamma = model$parameter)
    } else {
      solve(lambda = lambdas, tau = model$parameter)
    },
    function(fit) fit$beta
  )
}
