# /// solver
# needs = ["conquer"]
# losses = ["quantile"]
# penalties = ["lasso", "elastic net", "group lasso"]
# tolerances = [1e-2, 1e-5, 1e-7]
# ///
# It smooths the loss. Its ridge term has no 1/2, and it takes and returns λ in rising order.
fit <- function(X, y, model, lambdas, tol = 1e-3) {
  stretch <- (1 + model$l1_ratio) / 2
  penalty <- if (!is.null(model$groups)) "group" else if (model$l1_ratio < 1) "elastic" else "lasso"
  timed(
    conquer.reg(
      X, y, lambda = rev(lambdas) * stretch, tau = model$parameter, penalty = penalty,
      para.elastic = model$l1_ratio / stretch, group = model$groups, epsilon = tol
    ),
    function(fit) as.matrix(fit$coeff)[, rev(seq_along(lambdas)), drop = FALSE]
  )
}
