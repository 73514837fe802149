# Fit one problem with one R package, timing only the fit. Called by r_rivals.py.
arguments <- commandArgs(trailingOnly = TRUE)
folder <- arguments[1]
package <- arguments[2]
method <- arguments[3]
loss <- arguments[4]
numbers <- as.numeric(arguments[-(1:4)])
n <- numbers[1]; p <- numbers[2]; k <- numbers[3]; stored <- numbers[4]
parameter <- numbers[5]; alpha <- numbers[6]; runs <- numbers[7]; patience <- numbers[8]

read <- function(name, count, type = "double") readBin(file.path(folder, name), type, count)
suppressMessages(library(package, character.only = TRUE))
by_rows <- function(values, columns, pointers, dims) if (package == "quantreg") {
  new("matrix.csr", ra = values, ja = columns + 1L, ia = pointers + 1L, dimension = as.integer(dims))
} else {
  Matrix::sparseMatrix(j = columns, p = pointers, x = values, dims = dims, index1 = FALSE)
}
X <- if (stored < 0) {
  matrix(read("X", n * p), n, p)
} else {
  by_rows(read("X", stored), read("columns", stored, "integer"), read("pointers", n + 1, "integer"), c(n, p))
}
groups <- if (file.exists(file.path(folder, "groups"))) read("groups", p, "integer") + 1L
y <- read("y", n)
lambdas <- read("lambdas", k)
set.seed(1)

# Each returns a function that extracts the coefficients, so that doing so is not timed.
lazily <- function(fit, extract = coef) { force(fit); function() as.matrix(extract(fit)) }
hqreg_with <- function(screen) function(X, y, lambdas) lazily(
  hqreg(X, y, method = if (loss == "squared") "ls" else loss, gamma = if (loss == "huber") parameter else 1,
        tau = if (loss == "quantile") parameter else 0.5, alpha = alpha, lambda = lambdas, screen = screen)
)
each_tau <- function(solve) function(X, y, taus) lazily(
  lapply(taus, function(tau) solve(X, y, tau)), function(fits) sapply(fits, coef)
)
fit <- switch(method,
  hqreg = hqreg_with("ASR"),
  `hqreg SR` = hqreg_with("SR"),
  `hqreg NVS` = hqreg_with("none"),
  glmnet = function(X, y, lambdas) lazily(glmnet(X, y, alpha = alpha, lambda = lambdas), function(fit) {
    if (fit$jerr != 0) stop("glmnet returned error code ", fit$jerr)
    coef(fit)
  }),
  # quantreg has no 1/n on the loss and a 1/2 on the penalty (section 5.1 of the paper).
  quantreg = function(X, y, lambda) lazily(
    rq.fit.lasso(cbind(1, X), y, tau = parameter, lambda = c(0, rep(2 * nrow(X) * lambda, ncol(X))))
  ),
  fn = function(X, y, lambda) lazily(rq.fit.fnb(X, y, tau = parameter)),
  pfn = function(X, y, lambda) lazily(rq.fit.pfn(X, y, tau = parameter)),
  # Its default workspace is too small for a factor with a dense block.
  sfn = function(X, y, lambda) lazily(
    rq.fit.sfn(X, y, tau = parameter, control = list(tmpmax = p * p / 2 + p, nnzlmax = p * p / 2 + p))
  ),
  # These four take the quantiles in the place of λ.
  `br by tau` = each_tau(rq.fit.br),
  `fn by tau` = each_tau(rq.fit.fnb),
  `pfnb by tau` = function(X, y, taus) lazily(rq.fit.pfnb(X, y, taus)),
  `qfnb by tau` = function(X, y, taus) lazily(rq.fit.qfnb(X, y, taus)),
  hdqr = function(X, y, lambdas) lazily(hdqr(X, y, tau = parameter, lambda = lambdas, lam2 = 0)),
  # Both would otherwise end the path early. hrqglas's Huber loss is half the paper's.
  hrqglas = function(X, y, lambdas) lazily(
    if (loss == "huber") {
      hrq_glasso(X, y, head(groups, ncol(X)), lambda = lambdas / 2, method = "mean", gamma = parameter, scalex = FALSE, lambda.discard = FALSE)
    } else {
      hrq_glasso(X, y, head(groups, ncol(X)), tau = parameter, lambda = lambdas, scalex = FALSE, lambda.discard = FALSE)
    }, function(fit) fit$beta
  ),
  rqPen = function(X, y, lambdas) lazily(
    rq.group.pen(X, y, parameter, head(groups, ncol(X)), lambda = lambdas, scalex = FALSE, lambda.discard = FALSE),
    function(fit) fit$models[[1]]$coefficients
  ),
  # conquer takes and returns λ in rising order.
  conquer = function(X, y, lambdas) lazily(
    conquer.reg(X, y, lambda = rev(lambdas), tau = parameter), function(fit) as.matrix(fit$coeff)[, rev(seq_along(lambdas))]
  )
)
pieces <- if (method == "quantreg") as.list(lambdas) else list(lambdas)

# The same untimed warm-up for every method, dense or sparse. It has a time limit too, since a rival may never return.
warm_up <- function() {
  file.create(file.path(folder, "started"))
  rows <- min(n, 2000)
  width <- min(p, 12)
  values <- rnorm(rows * width)
  small <- if (stored < 0) matrix(values, rows) else by_rows(values, rep(seq_len(width) - 1L, rows), as.integer(0:rows * width), c(rows, width))
  middle <- pieces[[1]][ceiling(length(pieces[[1]]) / 2):length(pieces[[1]])] # pfnb can loop at extreme quantiles
  suppressWarnings(try(fit(small, rnorm(rows), head(middle, 3)), silent = TRUE))
}

measure <- function() {
  best <- Inf
  spent <- 0
  for (run in seq_len(runs)) {
    fits <- vector("list", length(pieces))
    seconds <- numeric(length(pieces))
    invisible(gc())
    file.create(file.path(folder, "started"))
    for (piece in seq_along(pieces)) {
      started <- Sys.time()
      fits[[piece]] <- fit(X, y, pieces[[piece]])
      seconds[piece] <- as.numeric(Sys.time() - started, units = "secs")
    }
    if (sum(seconds) < sum(best)) best <- seconds
    spent <- spent + sum(seconds)
    if (spent > patience) break
  }
  writeBin(as.numeric(unlist(lapply(fits, function(extract) extract()))), file.path(folder, "coefs"))
  writeBin(best, file.path(folder, "seconds"))
}

said <- character()
invisible(warm_up())
tryCatch(
  withCallingHandlers(measure(), warning = function(condition) {
    said <<- union(said, gsub("\\s+", " ", conditionMessage(condition)))
    invokeRestart("muffleWarning")
  }),
  error = function(condition) writeLines(conditionMessage(condition), file.path(folder, "error"))
)
writeLines(said, file.path(folder, "warnings"))
