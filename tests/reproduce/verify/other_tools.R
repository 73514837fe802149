# Fit survey.csv in the current folder as users do, and write each fit as they do.
data <- read.csv("survey.csv"); n <- nrow(data); w <- read.csv("weighted.csv")$w
X <- model.matrix(y ~ ., data)[, -1, drop = FALSE]; p <- ncol(X)
path <- function(fit, name) write.csv(rbind(lambda = fit$lambda, as.matrix(coef(fit))), name)
net <- function(x = X, ...) glmnet::glmnet(x, data$y, nlambda = 4, lambda.min.ratio = 0.02, thresh = 1e-20, maxit = 1e8, ...)

try(write.csv(coef(quantreg::rq(y ~ ., 0.3, data)), "rq.csv"))
try(write.csv(data.frame(lambda = 3, t(coef(quantreg::rq(y ~ ., 0.5, data, method = "lasso", lambda = 3)))), "rq_lasso.csv"))
path(net(alpha = 0.5), "glmnet.csv")
whole <- model.matrix(y ~ ., read.csv("survey.csv", check.names = FALSE))
path(net(whole, alpha = 0.3, weights = w, penalty.factor = c(1, 0, rep(2, p - 1))), "glmnet_weighted.csv")
path(net(model.matrix(y ~ . - 1, data), alpha = 0.7, intercept = FALSE, lower.limits = 0), "glmnet_origin.csv")
fit <- hqreg::hqreg(X, data$y, nlambda = 30, alpha = 0.8, eps = 1e-13, max.iter = 2e4)
write.csv(rbind(lambda = fit$lambda, coef(fit))[, c(5, 15, 25)], "hqreg.csv")
write.csv(X, "design.csv", row.names = FALSE)
