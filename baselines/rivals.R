# Fit one problem with one R package, timing only the fit. Called by r_rivals.py.
arguments <- commandArgs(trailingOnly = TRUE)
folder <- arguments[1]
package <- arguments[2]
loss <- arguments[3]
numbers <- as.numeric(arguments[-(1:3)])
n <- numbers[1]; p <- numbers[2]; k <- numbers[3]
parameter <- numbers[4]; alpha <- numbers[5]; runs <- numbers[6]; patience <- numbers[7]

read <- function(name, count) readBin(file.path(folder, name), "double", count)
X <- matrix(read("X", n * p), n, p)
y <- read("y", n)
lambdas <- read("lambdas", k)
suppressMessages(library(package, character.only = TRUE))

fit <- switch(package,
  hqreg = function(X, y, lambdas) {
    method <- if (loss == "squared") "ls" else loss
    hqreg(X, y, method = method, gamma = if (loss == "huber") parameter else 1,
          tau = if (loss == "quantile") parameter else 0.5, alpha = alpha, lambda = lambdas)
  },
  glmnet = function(X, y, lambdas) glmnet(X, y, alpha = alpha, lambda = lambdas),
  # quantreg has no 1/n on the loss and a 1/2 on the penalty (section 5.1 of the paper).
  quantreg = function(X, y, lambda) {
    rq.fit.lasso(cbind(1, X), y, tau = parameter, lambda = c(0, rep(2 * nrow(X) * lambda, ncol(X))))
  }
)
pieces <- if (package == "quantreg") as.list(lambdas) else list(lambdas)

invisible(fit(X[seq_len(min(n, 50)), seq_len(min(p, 5))], y[seq_len(min(n, 50))], head(pieces[[1]], 3)))
best <- Inf
spent <- 0
for (run in seq_len(runs)) {
  fits <- vector("list", length(pieces))
  seconds <- numeric(length(pieces))
  invisible(gc())
  for (piece in seq_along(pieces)) {
    started <- Sys.time()
    fits[[piece]] <- fit(X, y, pieces[[piece]])
    seconds[piece] <- as.numeric(Sys.time() - started, units = "secs")
  }
  if (sum(seconds) < sum(best)) best <- seconds
  spent <- spent + sum(seconds)
  if (spent > patience) break
}
if (package == "glmnet" && fits[[1]]$jerr != 0) stop("glmnet returned error code ", fits[[1]]$jerr)
writeBin(as.numeric(unlist(lapply(fits, function(one) as.matrix(coef(one))))), file.path(folder, "coefs"))
writeBin(best, file.path(folder, "seconds"))
