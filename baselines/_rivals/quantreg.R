# /// solver
# needs = ["quantreg"]
# losses = ["quantile"]
# penalties = ["none", "lasso"]
# intercept = [true, false]
# full_rank = true
# tolerances = [1e-2, 1e-4, 1e-9]
# shortfall = "It is exact, but has no warm start, so each λ or sample is a new linear program. Only sfn keeps X sparse, and br is meant for some thousands of rows"
# [variants]
# lasso = { method = "lasso", penalties = ["lasso"], tasks = ["path"], intercept = [true] }
# br = { method = "br", penalties = ["none"], tolerances = [] }
# fn = { method = "fn", tasks = ["one fit", "many samples", "many quantiles"] }
# pfn = { method = "pfn", tasks = ["one fit"] }
# sfn = { method = "sfn", tasks = ["one fit"], storage = ["sparse"] }
# ///
fit <- function(X, y, model, lambdas, tol = 1e-6, method = "fn") {
  tau <- model$parameter
  n <- nrow(X)
  p <- ncol(X)
  if (model$fit_intercept) X <- cbind(1, X)
  if (method == "lasso") {  # it has no 1/n on the loss, and a 1/2 on the penalty (section 5.1 of the paper)
    each <- lapply(lambdas, function(lambda) timed(rq.fit.lasso(X, y, tau, c(0, rep(2 * n * lambda, p)), eps = tol)))
    return(lapply(1:3, function(part) do.call(if (part == 2) rbind else c, lapply(each, `[[`, part))))
  }
  if (lambdas > 0) {  # the penalty, as added rows
    rows <- Matrix::sparseMatrix(1:p, 1:p + model$fit_intercept, x = n * lambdas)
    added <- if (tau == 0.5) 2 * rows else rbind(rows, -rows)
    X <- rbind(X, if (method == "sfn") added else as.matrix(added))
    y <- c(y, numeric(nrow(added)))
  }
  if (method == "sfn") {
    by_rows <- Matrix::t(X)
    X <- new("matrix.csr", ra = by_rows@x, ja = by_rows@i + 1L, ia = by_rows@p + 1L, dimension = dim(X))
  }
  size <- (p + 1)^2 / 2 + p + 1  # sfn's default workspace is too small for a factor with a dense block
  timed(
    switch(method,
      br = rq.fit.br(X, y, tau),
      fn = rq.fit.fnb(X, y, tau, eps = tol),
      pfn = rq.fit.pfn(X, y, tau, eps = tol),
      sfn = rq.fit.sfn(X, y, tau, control = list(tmpmax = size, nnzlmax = size, small = tol))
    ),
    function(fit) c(if (!model$fit_intercept) 0, coef(fit))
  )
}
