# Time one job in one R peer, from data frame to result, and print the median in seconds.
# Usage: Rscript peers.R job.json
job <- jsonlite::fromJSON(commandArgs(trailingOnly = TRUE)[1])
suppressMessages(library(job$peer, character.only = TRUE))
X <- read.csv(job$data)
lam <- as.numeric(job$params$lam)

run <- switch(job$task,
  lslx = function() {
    fit <- lslx$new(job$model, X, verbose = FALSE)
    delta <- if (is.null(job$params$delta)) "default" else as.numeric(job$params$delta)
    fit$fit(penalty_method = job$params$penalty, lambda_grid = lam, delta_grid = delta, verbose = FALSE)
    fit$extract_coefficient(selector = "bic")
  },
  lessSEM = function() {
    start <- lavaan::sem(job$model, X, do.fit = FALSE)
    # Its objective is N times ours and it multiplies lambda by N, so the grids agree.
    fit <- lasso(start, regularized = job$regularized, lambdas = lam)
    coef(fit, criterion = "BIC")
  },
  report = function() {
    fit <- do.call("cfa", c(list(job$model, X), job$params))
    list(parameterEstimates(fit), fitMeasures(fit))
  },
  estimates = function() coef(cfa(job$model, X, se = "none", test = "none")),
  bootstrap = function() cfa(job$model, X, se = "bootstrap", bootstrap = 1000)
)

timed <- function() {
  start <- Sys.time()
  invisible(capture.output(suppressWarnings(suppressMessages(run()))))
  as.numeric(Sys.time() - start, units = "secs")
}
# A short job's first run also compiles the peer's R code, and is left out.
first <- timed()
cat("\n", if (first > 5) first else median(replicate(if (first > 1) 3 else 9, timed())), "\n")
