# /// solver
# needs = ["conquer"]
# losses = ["quantile"]
# penalties = ["none", "lasso", "elastic net", "group lasso"]
# full_rank = true
# tolerances = [1e-2, 1e-3, 1e-4, 1e-5, 1e-7]
# shortfall = "It minimizes a smoothed loss by design, which is another estimator. Its variant narrow shrinks the bandwidth with the tolerance. At its default, a path also ends at its limit of 500 iterations"
# variants = { "" = {}, narrow = { narrows = true, tolerances = [1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8] } }
# ///
# With no `tol` it runs at its own defaults. With one, its limit on iterations is lifted.
settings <- function(tol, narrows, name) {
  if (is.null(tol) && !narrows) return(list())
  if (is.null(tol)) tol <- 1e-4
  setNames(list(tol, 1e6, if (narrows) sqrt(tol) else 0), c(name, "iteMax", "h"))
}

fit <- function(X, y, model, lambdas, tol = NULL, narrows = FALSE) {
  if (all(lambdas == 0)) {
    solve <- function(...) conquer(X, y, model$parameter, ...)
    return(timed(do.call(solve, settings(tol, narrows, "tol")), function(fit) fit$coeff))
  }
  # Its ridge term has no 1/2, and it takes and returns λ in rising order.
  stretch <- (1 + model$l1_ratio) / 2
  penalty <- if (!is.null(model$groups)) "group" else if (model$l1_ratio < 1) "elastic" else "lasso"
  solve <- function(...) conquer.reg(
    X, y, rev(lambdas) * stretch, model$parameter, penalty = penalty,
    para.elastic = model$l1_ratio / stretch, group = model$groups, ...
  )
  timed(
    do.call(solve, settings(tol, narrows, "epsilon")),
    function(fit) as.matrix(fit$coeff)[, rev(seq_along(lambdas)), drop = FALSE]
  )
}

fit_many <- function(X, y, model, lambdas, parts, tol = NULL, narrows = FALSE) {
  if (all(lambdas == 0) && nrow(unique(parts[, 1:2, drop = FALSE])) == 1) {
    solve <- function(...) conquer.process(X, y, parts[, "parameter"], ...)
    return(timed(do.call(solve, settings(tol, narrows, "tol")), function(fit) fit$coeff))
  }
  each <- lapply(seq_len(nrow(parts)), function(k) {
    rows <- parts[k, "first"]:parts[k, "last"]
    model$parameter <- parts[[k, "parameter"]]
    sample <- list(X[rows, , drop = FALSE], y[rows])
    fit(sample[[1]], sample[[2]], model, lambdas, tol, narrows)
  })
  lapply(1:3, function(part) do.call(if (part == 2) rbind else c, lapply(each, `[[`, part)))
}
