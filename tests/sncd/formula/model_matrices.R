# For each line of the file of jobs (a table, a formula), write R's rows and model matrix.
# Each is written four times: as R has it, then with one more of the manual's differences undone.
library(splines)
folder <- commandArgs(TRUE)[1]
jobs <- read.delim(file.path(folder, "jobs"), header = FALSE, quote = "", encoding = "UTF-8")
lag <- function(x, k = 1) x[c(rep(NA, k), seq_len(length(x) - k))]  # dplyr's

read_table <- function(name) {
  classes <- readLines(file.path(folder, paste0(name, ".classes")))
  read.csv(file.path(folder, name), check.names = FALSE, na.strings = "", colClasses = classes, encoding = "UTF-8")
}
every_cell <- function(terms, frame) {
  each <- lapply(attr(terms, "term.labels"), function(label) {
    alone <- terms(reformulate(label, intercept = FALSE))
    model.matrix(alone, frame)
  })
  do.call(cbind, c(if (attr(terms, "intercept")) list(rep(1, nrow(frame))), each))
}
matrix_of <- function(text, data, undone) {
  formula <- as.formula(text)
  if (undone >= 1) formula <- formula(terms(formula, data = data, simplify = TRUE))
  frame <- model.frame(formula, data, drop.unused.levels = TRUE)
  terms <- attr(frame, "terms")
  if (undone >= 2) for (j in which(vapply(frame, is.logical, TRUE))) frame[[j]] <- as.numeric(frame[[j]])
  X <- if (undone >= 3) every_cell(terms, frame) else model.matrix(terms, frame)
  c(dim(X), as.numeric(rownames(frame)), model.response(frame), X)
}

for (job in seq_len(nrow(jobs))) {
  if (job == 1 || jobs[job, 1] != jobs[job - 1, 1]) data <- read_table(jobs[job, 1])
  for (undone in 0:3) {
    found <- try(suppressWarnings(matrix_of(jobs[job, 2], data, undone)), silent = TRUE)
    if (is.numeric(found)) writeBin(as.double(found), file.path(folder, paste0(job, "-", undone)))
  }
}
