# Fit the jobs of lavaan_models.py, and write lavaan's figures under skpsem's names.
# Usage: Rscript lavaan_models.R jobs.json figures.json
invisible(compiler::enableJIT(0))  # compiling lavaan would take longer than running it
suppressMessages(library(lavaan))
if (packageVersion("lavaan") < "0.7") stop("This needs lavaan 0.7. Put its library in R_LIBS.")
paths <- commandArgs(trailingOnly = TRUE)

# The measures that leave the covariates' moments out.
WITHOUT_COVARIATES <- c(
  "npar", "logl", "unrestricted_logl", "aic", "bic", "bic2", "ecvi", "gfi_lisrel", "agfi_lisrel", "pgfi"
)

fit <- function(job, more = list()) {
  arguments <- modifyList(c(list(job$text, data = read.csv(job$data)), job$arguments), more)
  set.seed(0)  # for the starts of a rotation
  suppressWarnings(do.call(job$call, arguments))
}

named <- function(values, names) as.list(setNames(as.numeric(values), names))

in_group <- function(job, group) {
  labels <- job$arguments$group.label
  if (is.null(labels)) "" else paste0("/", labels[pmax(group, 1)])
}

# One column of a table of parameters.
column <- function(job, table, name) {
  lhs <- table$lhs
  rhs <- table$rhs
  names <- paste0(lhs, table$op, rhs)
  names[table$op == "=~"] <- paste0(rhs, "<-", lhs)[table$op == "=~"]
  names[table$op %in% c("~", "<~")] <- paste0(lhs, "<-", rhs)[table$op %in% c("~", "<~")]
  names[table$op == "~~"] <- paste0(lhs, "<->", rhs)[table$op == "~~"]
  names[table$op == "~1"] <- paste0(lhs, "<-1")[table$op == "~1"]
  names <- ifelse(table$op == ":=", lhs, paste0(names, in_group(job, table$group)))
  kept <- !table$op %in% c("==", "<", ">") & !(table$op == "=~" & lhs == rhs)
  named(table[[name]][kept], names[kept])
}

by_group <- function(job, parts, flatten) {
  if (is.null(job$arguments$group)) parts <- list(parts)
  do.call(c, lapply(seq_along(parts), function(g) {
    values <- flatten(parts[[g]])
    named(values, paste0(names(values), in_group(job, g)))
  }))
}

moments <- function(part) {
  cov <- part[[intersect(c("cov", "cov.z"), names(part))[1]]]
  lower <- lower.tri(cov, diag = TRUE)
  names <- outer(rownames(cov), colnames(cov), paste, sep = "<->")
  c(setNames(cov[lower], names[lower]), unclass(part$mean), unclass(part$th))
}

measures <- function(fitted) {
  values <- fitMeasures(fitted)
  named(values, gsub(".", "_", names(values), fixed = TRUE))
}

figures <- function(job) {
  found <- list()
  # What lavaan itself cannot compute is left out.
  add <- function(name, value) {
    found[[name]] <<- tryCatch(suppressWarnings(value), error = function(e) NULL)
  }
  first <- NULL
  if (job$counts_as_fixed_x) {
    fixed <- fit(job, modifyList(job$runs[[1]]$arguments, list(fixed.x = TRUE)))
    counted <- measures(fixed)
  }
  for (run in job$runs) {
    fitted <- fit(job, run$arguments)
    stopifnot(lavInspect(fitted, "converged"))
    if (is.null(first)) first <- fitted
    add(paste("se", run$se), column(job, parTable(fitted), "se"))
    name <- paste("measures", run$test)
    if (!is.null(found[[name]])) next
    add(name, measures(fitted))
    if (job$counts_as_fixed_x) {
      found[[name]][c("scaling_factor_h0", "scaling_factor_h1")] <- NULL
      for (what in intersect(WITHOUT_COVARIATES, names(counted))) {
        found[[name]][[what]] <- counted[[what]]
      }
    }
    if (!is.null(job$larger)) add(paste("difference", run$test), {
      row <- lavTestLRT(fit(job$larger, run$arguments), fitted)[2, ]
      named(row[c("Chisq diff", "Df diff", "Pr(>Chisq)")], c("chisq_diff", "df_diff", "pvalue"))
    })
  }
  add("estimate", column(job, parTable(first), "est"))
  # Only fixed covariates count as such for std.nox, and then the errors are not comparable.
  with_x <- if (job$counts_as_fixed_x) fixed else first
  for (scale in c("lv", "all", "nox")) {
    source <- if (scale == "nox") with_x else first
    table <- suppressWarnings(standardizedSolution(source, paste0("std.", scale)))
    add(paste0("std_", scale), column(job, table, "est.std"))
    if (scale != "nox" || !job$counts_as_fixed_x) add(paste0("std_", scale, "_se"), column(job, table, "se"))
  }
  for (kind in c("raw", "correlation", "normalized", "standardized")) {
    type <- if (kind == "correlation") "cor" else kind
    add(paste("residuals", kind), by_group(job, residuals(first, type), moments))
  }
  indices <- tryCatch(suppressWarnings(modindices(first)), error = function(e) NULL)
  for (name in intersect(c("mi", "epc", "sepc.lv", "sepc.all", if (!job$counts_as_fixed_x) "sepc.nox"), names(indices))) {
    add(sub(".", "_", name, fixed = TRUE), column(job, indices, name))
  }
  add("r_squared", by_group(job, lavInspect(first, "r2"), identity))
  add("score", {
    test <- lavTestScore(first)
    named(c(test$test$X2[1], sort(test$uni$X2)), c("total", seq_along(sort(test$uni$X2))))
  })
  if (nzchar(job$wald)) add("wald", {
    test <- lavTestWald(first, job$wald)
    named(c(test$stat, test$df, test$p.value), c("chisq", "df", "pvalue"))
  })
  found
}

exported <- function(job) measures(fit(job, list(se = "none", test = "standard")))[c("chisq", "df")]

jobs <- jsonlite::fromJSON(paths[1], simplifyDataFrame = FALSE)
results <- lapply(jobs, function(job) {
  tryCatch(
    if (is.null(job$runs)) list(export = exported(job)) else figures(job),
    error = function(e) list(error = conditionMessage(e))
  )
})
jsonlite::write_json(results, paths[2], auto_unbox = TRUE, digits = NA, na = "null")
