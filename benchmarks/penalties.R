# Fit one model over one grid with lessSEM, and write the estimates and objective of each point.
# Usage: Rscript penalties.R job.json out.csv
arguments <- commandArgs(trailingOnly = TRUE)
if (!requireNamespace("lessSEM", quietly = TRUE)) quit(status = 3)
job <- jsonlite::fromJSON(arguments[1])
start <- lavaan::lavaan(job$model, read.csv(job$data), do.fit = FALSE, fixed.x = FALSE)
penalty <- switch(job$penalty, log_sum = lessSEM::lsp, capped_l1 = lessSEM::cappedL1)
fit <- penalty(start, regularized = job$penalized, lambdas = job$lam, thetas = job$delta)
write.csv(cbind(fit@parameters, objective = fit@fits$regM2LL), arguments[2], row.names = FALSE)
