# Fit the jobs of lavaan_levels.py, and write lavaan's figures under skpsem's names.
# Usage: Rscript lavaan_levels.R jobs.json figures.json
invisible(compiler::enableJIT(0))  # compiling lavaan would take longer than running it
suppressMessages(library(lavaan))
if (packageVersion("lavaan") < "0.7") stop("This needs lavaan 0.7. Put its library in R_LIBS.")
paths <- commandArgs(trailingOnly = TRUE)

LEVELS <- c("within", "between")
# The measures that leave the covariates' moments out.
WITHOUT_COVARIATES <- c("npar", "logl", "unrestricted_logl", "aic", "bic", "bic2")
# By default the saturated model's EM stops early enough to show in the chi-square.
TIGHT <- list(em.h1.args = list(tol = 1e-8, max_iter = 5000), fit.by.level = FALSE)
TIGHT$optim.fix.saturated <- FALSE  # else a saturated level is held at that model's estimates

fit <- function(job, ...) {
  arguments <- c(list(job$text, data = read.csv(job$data)), TIGHT, job$arguments)
  set.seed(0)  # for the starts of a rotation
  suppressWarnings(do.call("sem", modifyList(arguments, list(...))))
}

named <- function(values, names) as.list(setNames(as.numeric(values), names))

in_group <- function(job, group) {
  labels <- job$arguments$group.label
  if (is.null(labels)) "" else paste0("/", labels[pmax(group, 1)])
}

# A block is one level of one group.
in_block <- function(job, block) {
  paste0("@", LEVELS[2 - block %% 2], in_group(job, (block + 1) %/% 2))
}

column <- function(job, table, name, block = table$block) {
  if (is.null(block)) block <- 1
  lhs <- table$lhs
  rhs <- table$rhs
  names <- paste0(lhs, c("~" = "<-", "~~" = "<->", "~1" = "<-1")[table$op], rhs)
  names[table$op == "=~"] <- paste0(rhs, "<-", lhs)[table$op == "=~"]
  names <- ifelse(table$op == ":=", lhs, paste0(names, in_block(job, block)))
  kept <- table$op != "=="
  named(table[[name]][kept], names[kept])
}

measures <- function(fitted) {
  values <- fitMeasures(fitted)
  named(values, gsub(".", "_", names(values), fixed = TRUE))
}

by_part <- function(parts, suffix) {
  if (!is.list(parts)) parts <- list(parts)
  do.call(c, lapply(seq_along(parts), function(at) {
    if (length(parts[[at]])) named(parts[[at]], paste0(names(parts[[at]]), suffix(at)))
  }))
}

# Both levels' scores of some rows of the first group, which are numbered from 0.
# With groups, lavaan has none between clusters.
scores <- function(fitted) {
  if (!length(lavNames(fitted, "lv"))) return(NULL)
  first <- function(x) if (is.list(x)) x[[1]] else x
  rows <- first(lavInspect(fitted, "case.idx"))
  cluster <- first(lavInspect(fitted, "cluster.idx"))
  at <- seq(1, length(rows), length.out = 25) %/% 1
  do.call(c, lapply(if (lavInspect(fitted, "ngroups") == 1) 1:2 else 1, function(level) {
    values <- first(lavPredict(fitted, level = level))
    values <- values[if (level == 1) at else cluster[at], , drop = FALSE]
    if (ncol(values)) named(values, t(outer(paste0(colnames(values), "@", LEVELS[level]), rows[at] - 1, paste)))
  }))
}

figures <- function(job) {
  found <- list()
  # What lavaan itself cannot compute is left out.
  add <- function(name, value) {
    found[[name]] <<- tryCatch(suppressWarnings(value), error = function(e) {
      message(name, ": ", conditionMessage(e))
    })
  }
  plain <- fit(job, fixed.x = FALSE, baseline = FALSE)
  stopifnot(lavInspect(plain, "converged"))
  table <- parTable(plain)
  add("estimate", column(job, table, "est"))
  add("se", column(job, table, "se"))
  robust <- fit(job, fixed.x = FALSE, estimator = "MLR")
  add("sandwich", column(job, parTable(robust), "se"))
  add("measures", measures(robust))
  if (job$has_covariates) {
    fixed <- tryCatch(measures(fit(job, se = "none", baseline = FALSE)), error = function(e) list())
    found$measures[c(WITHOUT_COVARIATES, "scaling_factor_h0", "scaling_factor_h1")] <- NULL
    found$measures <- c(found$measures, fixed[intersect(WITHOUT_COVARIATES, names(fixed))])
  }
  for (scale in c("lv", "all")) {
    values <- suppressWarnings(standardizedSolution(plain, paste0("std.", scale), remove.eq = FALSE))
    add(paste0("std_", scale), column(job, values, "est.std", table$block))
  }
  add("std_all_se", column(job, values, "se", table$block))
  add("icc", by_part(lavInspect(plain, "icc"), function(group) in_group(job, group)))
  add("r_squared", by_part(lavInspect(plain, "r2"), function(block) in_block(job, block)))
  indices <- tryCatch(suppressWarnings(modindices(plain)), error = function(e) NULL)
  for (name in intersect(c("mi", "epc"), names(indices))) add(name, column(job, indices, name))
  add("scores", scores(plain))
  found
}

exported <- function(job) {
  list(export = measures(fit(job, se = "none", baseline = FALSE))[c("chisq", "df", "logl")])
}

jobs <- jsonlite::fromJSON(paths[1], simplifyDataFrame = FALSE)
results <- lapply(jobs, function(job) {
  tryCatch(
    if (job$is_export) exported(job) else figures(job),
    error = function(e) list(error = conditionMessage(e))
  )
})
jsonlite::write_json(results, paths[2], auto_unbox = TRUE, digits = NA, na = "null")
