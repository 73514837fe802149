# /// solver
# needs = ["glmnet"]
# losses = ["squared"]
# storage = ["dense", "sparse"]
# tolerances = [1e-5, 1e-9, 1e-11, 1e-13, 1e-15]
# shortfall = "Its tolerance bounds the last change in the objective, and among nearly collinear dummies coordinate descent takes many small steps"
# ///
fit <- function(X, y, model, lambdas, tol = 1e-7) {
  # glmnet divides its ridge term by sd(y); this λ and α undo that.
  stretch <- model$l1_ratio + (1 - model$l1_ratio) * sqrt(mean((y - mean(y))^2))
  timed(glmnet(X, y, alpha = model$l1_ratio / stretch, lambda = lambdas * stretch, thresh = tol, maxit = 1e8), function(fit) {
    if (fit$jerr != 0) stop("glmnet returned error code ", fit$jerr)
    coef(fit)
  })
}
