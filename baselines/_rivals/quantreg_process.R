# /// solver
# name = "quantreg"
# needs = ["quantreg"]
# losses = ["quantile"]
# penalties = ["none"]
# tasks = ["many quantiles"]
# intercept = [true, false]
# full_rank = true
# shortfall = "It is exact, but makes X dense, and its preprocessing can fail on a subsample that lacks a rare dummy"
# variants = { pfnb = { method = "pfnb" }, qfnb = { method = "qfnb" } }
# ///
fit_many <- function(X, y, model, lambdas, parts, method = "pfnb") {
  if (model$fit_intercept) X <- cbind(1, X)
  solve <- if (method == "pfnb") rq.fit.pfnb else rq.fit.qfnb
  timed(solve(X, y, parts[, "parameter"]), function(fit) rbind(if (!model$fit_intercept) 0, coef(fit)))
}
fit <- function(X, y, model, lambdas, method = "pfnb") cannot_solve("it fits a list of quantiles")
