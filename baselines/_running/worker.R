# The process that runs one R solver, timing it inside R. worker.py describes the exchange.
local({
  folder <- commandArgs(TRUE)[1]
  job <- dget(file.path(folder, "job"))

  reply <- function(status, number, message, facts = list()) {
    text <- enc2utf8(gsub("\\s+", " ", paste(message, collapse = "; ")))
    lines <- vapply(names(facts), function(name) paste(c(name, sprintf("%.17g", as.double(facts[[name]]))), collapse = " "), "")
    writeLines(c(status, sprintf("%.17g", number), text, lines), file.path(folder, "draft"), useBytes = TRUE)
    invisible(file.rename(file.path(folder, "draft"), file.path(folder, "reply")))
  }
  signal <- function(class, ...) stop(errorCondition(paste0(...), class = class))
  now <- function() c(processor = sum(proc.time()[-3], na.rm = TRUE), wall = as.numeric(Sys.time()))
  # R counts processor time in milliseconds, so the wall clock supplies the digits below that.
  seconds_since <- function(started) {
    spent <- now() - started
    min(max(spent[["wall"]], spent[["processor"]] - 0.001), spent[["processor"]] + 0.001)
  }

  # What a solver's file may use.
  helpers <- new.env(parent = globalenv())
  helpers$cannot_solve <- function(reason) signal("cannot_solve", reason)
  # Time `fit` alone. `extract` gives its coefficients with a column for each λ, the intercept first.
  helpers$timed <- function(fit, extract = coef, facts = function(fit) list()) {
    started <- now()
    force(fit)
    seconds <- seconds_since(started)
    table <- as.matrix(extract(fit))
    list(table[1, ], t(table[-1, , drop = FALSE]), seconds, facts(fit))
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
      fit_intercept = facts$fit_intercept == 1, lower_bounds = read("lower_bounds"), upper_bounds = read("upper_bounds"),
      weights = read("weights"), penalty_factor = read("penalty_factor"),
      groups = if (!is.null(groups)) groups + 1L
    )
    parts <- matrix(read("parts"), ncol = 3, byrow = TRUE, dimnames = list(NULL, c("first", "last", "parameter")))
    parts[, "first"] <- parts[, "first"] + 1
    list(place = place, X = X, y = read("y"), model = model, lambdas = read("lambdas"), parts = parts)
  }

  call_once <- function(solve, n_answers, X, ...) {
    given <- list(X, ...)  # evaluated before the clock starts
    started <- now()
    answer <- solve(X, ...)
    seconds <- seconds_since(started)
    if (!is.list(answer) || length(answer) < 2) signal("bad_answer", "did not return list(intercepts, coefs)")
    coefs <- if (is.null(dim(answer[[2]])) && n_answers == 1) t(answer[[2]]) else as.matrix(answer[[2]])
    if (length(answer[[1]]) != n_answers || any(dim(coefs) != c(n_answers, ncol(X)))) signal(
      "bad_answer", "returned ", length(answer[[1]]), " intercepts and coefs of shape ", nrow(coefs), " x ", ncol(coefs),
      ", not ", n_answers, " and ", n_answers, " x ", ncol(X)
    )
    own <- if (length(answer) > 2) answer[[3]]
    facts <- c(if (length(answer) > 3) answer[[4]], list(seconds = if (is.null(own)) seconds else own))
    list(table = cbind(as.vector(answer[[1]]), coefs), seconds = sum(facts$seconds), facts = facts)
  }
  solve_all <- function(fit, many, problem) with(problem, {
    if (nrow(parts) == 0) return(call_once(fit, length(lambdas), X, y, model, lambdas))
    if (!is.null(many)) return(call_once(many, nrow(parts) * length(lambdas), X, y, model, lambdas, parts))
    each <- lapply(seq_len(nrow(parts)), function(k) {
      rows <- parts[k, "first"]:parts[k, "last"]
      model$parameter <- parts[[k, "parameter"]]
      call_once(fit, length(lambdas), X[rows, , drop = FALSE], y[rows], model, lambdas)
    })
    list(table = do.call(rbind, lapply(each, `[[`, "table")), seconds = sum(sapply(each, `[[`, "seconds")))
  })
  # The problem is rearranged as by `Problem.rearranged`.
  run_once <- function(functions, problem, seed) {
    set.seed(seed)
    rotated <- function(count, is_rotated) (seq_len(count) - 1 + is_rotated * sample.int(count, 1)) %% count + 1
    is_bounded <- !is.null(problem$model$lower_bounds)
    rows <- rotated(nrow(problem$X), seed > 0 && nrow(problem$parts) == 0)
    columns <- rotated(ncol(problem$X), seed > 0 && is_bounded)
    signs <- if (seed > 0 && !is_bounded) sample(c(-1, 1), length(columns), TRUE) else rep(1, length(columns))
    X <- problem$X[rows, columns, drop = FALSE]
    problem$X <- if (is.matrix(X)) X * rep(signs, each = nrow(X)) else X %*% Matrix::Diagonal(x = signs)
    problem$y <- problem$y[rows]
    set.seed(1)
    found <- solve_all(functions[[1]], functions[[2]], problem)
    found$table[, columns + 1] <- found$table[, -1] * rep(signs, each = nrow(found$table))
    found
  }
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
    times <- numeric()
    invisible(gc(full = FALSE))
    tryCatch(
      {
        began <- Sys.time()
        while (!length(times) || difftime(Sys.time(), began, units = "secs") < as.numeric(words[4])) {
          found <- withCallingHandlers(run_once(functions, problem, as.numeric(words[3]) + length(times)), warning = function(warning) {
            said <<- union(said, conditionMessage(warning))
            invokeRestart("muffleWarning")
          })
          times <- c(times, found$seconds)
        }
        writeBin(as.double(t(found$table)), file.path(folder, "answer"))
        reply("ok", median(times), head(said, 3), found$facts)
      },
      cannot_solve = function(error) reply("cannot solve", 0, conditionMessage(error)),
      bad_answer = function(error) reply("failed", 0, conditionMessage(error)),
      error = function(error) reply("failed", 0, paste("raised an error:", conditionMessage(error)))
    )
  }
})
