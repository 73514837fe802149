# Estimates, standard errors and times from quantreg and MASS. Called by r_inference.py.
# Each line of the file of jobs is a CSV file, a formula and a task. Each answer is a line of numbers.
suppressMessages({library(quantreg); library(MASS)})
jobs <- read.delim(commandArgs(TRUE)[1], header = FALSE, quote = "", col.names = c("file", "formula", "task"))

weighted_rq <- function(formula, data, tau, weights) {
  data$.w <- if (weights == "none") rep(1, nrow(data)) else data[[weights]]
  do.call(rq, list(formula, as.numeric(tau), data, weights = data$.w))
}
errors <- function(formula, data, tau, se, weights) {
  tau <- as.numeric(tau)
  fit <- weighted_rq(formula, data, tau, weights)
  if (se == "nid") {  # its two refits must be unique too, and rq warns if they may not be
    h <- bandwidth.rq(tau, nrow(data))
    while (tau - h < 0 || tau + h > 1) h <- h / 2
    weighted_rq(formula, data, c(tau - h, tau + h), weights)
  }
  table <- withCallingHandlers(coef(summary(fit, se = se)), warning = function(w) {
    if (grepl("non-positive fis", conditionMessage(w))) invokeRestart("muffleWarning")
  })
  c(table[, 1:2])
}
ranks <- function(formula, data, tau, weights) {
  c(coef(summary(weighted_rq(formula, data, tau, weights), se = "rank", alpha = 0.05))[, 2:3])
}
after <- function(formula, data, tau, weights) {  # the test of the last term, R1, AIC and three predictions' intervals
  errors(formula, data, tau, "nid", weights)
  fit <- weighted_rq(formula, data, tau, weights)
  last <- tail(attr(terms(formula), "term.labels"), 1)
  suppressWarnings({
    null <- weighted_rq(update(formula, . ~ 1), data, tau, weights)
    test <- anova(fit, weighted_rq(update(formula, paste(". ~ . -", last)), data, tau, weights))
    ends <- predict(fit, data[1:3, ], interval = "confidence", se = "nid")
  })
  c(test$table$Tn, 1 - fit$rho / null$rho, AIC(fit), ends)
}
huber <- function(formula, data, weights) {
  data$.w <- if (weights == "none") rep(1, nrow(data)) else data[[weights]]
  c(coef(summary(rlm(formula, data, weights = .w, acc = 1e-13, maxit = 5000)))[, 1:2])
}
seconds <- function(formula, data, method, se, bsmethod = "xy") {
  options <- switch(se, boot = list(R = 200, bsmethod = bsmethod), rank = list(alpha = 0.05))
  times <- numeric()
  while (length(times) < 2 || (length(times) < 50 && sum(times) < 2)) {
    started <- c(sum(proc.time()[1:2]), as.numeric(Sys.time()))
    suppressWarnings(do.call(summary, c(list(rq(formula, 0.5, data, method = method), se = se), options)))
    spent <- c(sum(proc.time()[1:2]), as.numeric(Sys.time())) - started
    times <- c(times, min(spent[1] + 0.001, spent[2]))  # R counts processor time in milliseconds
  }
  min(times)
}

for (job in split(jobs, seq_len(nrow(jobs)))) {
  words <- strsplit(job$task, " ")[[1]]
  given <- c(list(as.formula(job$formula), read.csv(job$file, stringsAsFactors = TRUE)), as.list(words[-1]))
  said <- function(condition) paste("!", gsub("\\s+", " ", conditionMessage(condition)))
  cat(tryCatch(sprintf("%.17g", do.call(words[1], given)), warning = said, error = said), "\n")
}
