# The process that runs one R solver, timing it inside R. worker.py describes the exchange.
local({
  folder <- commandArgs(TRUE)[1]
  job <- dget(file.path(folder, "job"))

  reply <- function(status, number, message) {
    text <- enc2utf8(gsub("\\s+", " ", paste(message, collapse = "; ")))
    writeLines(c(status, sprintf("%.17g", number), text), file.path(folder, "draft"), useBytes = TRUE)
    invisible(file.rename(file.path(folder, "draft"), file.path(folder, "reply")))
  }
  signal <- function(class, ...) stop(errorCondition(paste0(...), class = class))
  seconds_since <- function(started) as.numeric(Sys.time() - started, units = "secs")

  # What a solver's file may use.
  helpers <- new.env(parent = globalenv())
  helpers$cannot_solve <- function(reason) signal("cannot_solve", reason)
  # Time `fit` alone. `extract` gives its coefficients with a column for each λ, the intercept first.
  helpers$timed <- function(fit, extract = coef) {
    started <- Sys.time()
    force(fit)
    seconds <- seconds_since(started)
    table <- as.matrix(extract(fit))
    list(table[1, ], t(table[-1, , drop = FALSE]), seconds)
  }

  read_problem <- function(place) {
    read <- function(name, type = "double") {
      file <- file.path(place, name)
      if (file.exists(file)) readBin(file, type, file.size(file) / if (type == "double") 8 else 4)
    }
    facts <- lapply(read.dcf(file.path(place, "facts"))[1, ], type.convert, as.is = TRUE)
    rows <- read("rows", "integer")
    X <- if (is.null(rows)) {
      matrix(read("X"), facts$n, facts$p, byrow = TRUE)
    } else {
      Matrix::sparseMatrix(rows, p = read("pointers", "integer"), x = read("X"), dims = c(facts$n, facts$p), index1 = FALSE)
    }
    groups <- read("groups", "integer")
    model <- list(
      loss = facts$loss, parameter = as.double(facts$parameter), l1_ratio = as.double(facts$l1_ratio),
      fit_intercept = facts$fit_intercept == 1, lower_bounds = if (facts$nonnegative == 1) 0,
      groups = if (!is.null(groups)) groups + 1L
    )
    parts <- matrix(read("parts"), ncol = 3, byrow = TRUE, dimnames = list(NULL, c("first", "last", "parameter")))
    parts[, "first"] <- parts[, "first"] + 1
    list(place = place, X = X, y = read("y"), model = model, lambdas = read("lambdas"), parts = parts)
  }

  call_once <- function(solve, n_answers, X, ...) {
    given <- list(X, ...)  # evaluated before the clock starts
    started <- Sys.time()
    answer <- solve(X, ...)
    seconds <- seconds_since(started)
    if (!is.list(answer) || length(answer) < 2) signal("bad_answer", "did not return list(intercepts, coefs)")
    coefs <- if (is.null(dim(answer[[2]])) && n_answers == 1) t(answer[[2]]) else as.matrix(answer[[2]])
    if (length(answer[[1]]) != n_answers || any(dim(coefs) != c(n_answers, ncol(X)))) signal(
      "bad_answer", "returned ", length(answer[[1]]), " intercepts and coefs of shape ", nrow(coefs), " x ", ncol(coefs),
      ", not ", n_answers, " and ", n_answers, " x ", ncol(X)
    )
    list(values = as.double(t(cbind(as.vector(answer[[1]]), coefs))), seconds = if (length(answer) > 2) sum(answer[[3]]) else seconds)
  }
  run_once <- function(fit, many, problem) with(problem, {
    if (nrow(parts) == 0) return(call_once(fit, length(lambdas), X, y, model, lambdas))
    if (!is.null(many)) return(call_once(many, nrow(parts) * length(lambdas), X, y, model, lambdas, parts))
    each <- lapply(seq_len(nrow(parts)), function(k) {
      rows <- parts[k, "first"]:parts[k, "last"]
      model$parameter <- parts[[k, "parameter"]]
      call_once(fit, length(lambdas), X[rows, , drop = FALSE], y[rows], model, lambdas)
    })
    list(values = unlist(lapply(each, `[[`, "values")), seconds = sum(sapply(each, `[[`, "seconds")))
  })
  with_parameters <- function(solve, parameters) if (!is.null(solve)) {
    formals(solve)[names(parameters)] <- parameters
    solve
  }

  lacking <- Filter(function(name) !nzchar(system.file(package = name)), job$needs)
  if (length(lacking)) return(reply("not installed", 0, paste("the R package", lacking[[1]], "is not installed")))
  own <- new.env(parent = helpers)
  fit <- tryCatch({
    for (name in job$needs) suppressMessages(library(name, character.only = TRUE))
    source(job$source, own, encoding = "UTF-8")
    found <- get(job$name, own, mode = "function", inherits = FALSE)
    for (name in setdiff(names(job$parameters), names(formals(found)))) stop("it has no parameter ", name)
    found
  }, error = function(error) reply("failed", 0, paste("raised an error:", conditionMessage(error))))
  if (!is.function(fit)) return(invisible())
  tol_use <- if ("tol" %in% names(formals(fit))) 1 + identical(formals(fit)$tol, quote(expr = )) else 0
  reply("ok", tol_use, vapply(job$needs, function(name) paste(name, packageVersion(name)), ""))

  commands <- file("stdin", "r")
  problem <- NULL
  while (length(line <- readLines(commands, 1, encoding = "UTF-8"))) {
    words <- strsplit(line, "\t")[[1]]
    if (!identical(problem$place, words[1])) problem <- read_problem(words[1])
    parameters <- job$parameters
    if (words[2] != "default") parameters$tol <- as.numeric(words[2])
    functions <- lapply(list(fit, own[[paste0(job$name, "_many")]]), with_parameters, parameters)
    said <- character()
    best <- NULL
    invisible(gc())
    set.seed(1)
    tryCatch(
      {
        began <- Sys.time()
        for (run in seq_len(as.numeric(words[3]))) {
          found <- withCallingHandlers(run_once(functions[[1]], functions[[2]], problem), warning = function(warning) {
            said <<- union(said, conditionMessage(warning))
            invokeRestart("muffleWarning")
          })
          if (is.null(best) || isTRUE(found$seconds < best$seconds)) best <- found
          if (seconds_since(began) > as.numeric(words[4])) break
        }
        writeBin(best$values, file.path(folder, "answer"))
        reply("ok", best$seconds, head(said, 3))
      },
      cannot_solve = function(error) reply("cannot solve", 0, conditionMessage(error)),
      bad_answer = function(error) reply("failed", 0, conditionMessage(error)),
      error = function(error) reply("failed", 0, paste("raised an error:", conditionMessage(error)))
    )
  }
})
