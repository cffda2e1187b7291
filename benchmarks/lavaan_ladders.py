"""Compare `invariance_table` with the models of semTools' measEq.syntax, fitted by lavaan.

    python benchmarks/lavaan_ladders.py            # print the largest differences
    python benchmarks/lavaan_ladders.py --record   # also rewrite tests/lavaan/ladders.json

It needs Rscript, with the packages lavaan, semTools and jsonlite.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

from skpsem import invariance_table

TESTS = Path(__file__).parent.parent / "tests"
sys.path.insert(0, str(TESTS))

from lavaan.ladders import LADDERS, OCCASIONS  # noqa: E402

SCRIPT = """
suppressMessages({library(lavaan); library(semTools)})
paths <- commandArgs(trailingOnly = TRUE)
steps <- c("thresholds", "loadings", "intercepts", "residuals")
names(steps) <- c("thresholds", "metric", "scalar", "strict")
ladder <- function(job) {
  shared <- c(list(data = read.csv(job$data), parameterization = "theta"), job$arguments)
  rows <- list()
  for (level in job$levels) {
    equal <- unname(steps[seq_len(match(level, names(steps), 0))])
    equal <- setdiff(c("", equal), if (is.null(job$arguments$ordered)) "thresholds")
    how <- list(group.equal = equal)
    if (!is.null(job$factors)) how <- list(long.equal = equal, longFacNames = list(f = job$factors))
    text <- as.character(do.call(measEq.syntax, c(list(job$text, ID.fac = "std.lv"), how, shared)))
    fit <- do.call(cfa, c(list(text), shared))
    stopifnot(lavInspect(fit, "converged"))
    names <- c("df", "chisq", "cfi", "rmsea", "srmr", "chisq.scaled", "cfi.scaled", "rmsea.scaled")
    row <- setNames(as.list(as.numeric(fitMeasures(fit, names))), chartr(".", "_", names))
    if (length(rows)) row$chisq_diff <- lavTestLRT(above, fit)[2, "Chisq diff"]
    rows[[level]] <- row
    above <- fit
  }
  rows
}
jobs <- jsonlite::fromJSON(paths[1], simplifyDataFrame = FALSE)
found <- suppressWarnings(lapply(jobs, ladder))
jsonlite::write_json(found, paths[2], auto_unbox = TRUE, digits = 5)
"""


def job(text, X, options, levels, file):
    if "group" in options:
        X = X.sort_values(options["group"], kind="stable")
    X.to_csv(file, index=False)
    arguments = {name: options[name] for name in ("group", "ordered", "missing") if name in options}
    if "ordered" not in options:
        arguments |= {"estimator": "MLR" if "missing" in options else "MLM", "meanstructure": True}
    found = {"text": text, "data": str(file), "arguments": arguments, "levels": levels}
    if "occasions" in options:
        found["factors"] = [f"f{t}" for t in OCCASIONS]
        found["text"] = "\n".join(f"f{t} =~ {' + '.join(c.values())}" for t, c in OCCASIONS.items())
    return found


def main():
    ours, jobs = {}, {}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for name, (text, rows, options) in LADDERS.items():
            table = ours[name] = invariance_table(text, rows(), **options)
            levels = table.index[table["df_diff"] != 0].tolist()
            jobs[name] = job(text, rows(), options, levels, folder / f"{name}.csv")
        files = folder / "ladders.R", folder / "jobs.json", folder / "figures.json"
        files[0].write_text(SCRIPT)
        files[1].write_text(json.dumps(jobs))
        subprocess.run(["Rscript", *files], check=True)
        theirs = json.loads(files[2].read_text())
    differences = {
        name: (pd.DataFrame(rows).T - ours[name])[list(rows["strict"])].abs().max()
        for name, rows in theirs.items()
    }
    print(pd.DataFrame(differences).T.round(4).to_string())
    if "--record" in sys.argv:
        lines = [f"{json.dumps(name)}: {json.dumps(rows)}" for name, rows in theirs.items()]
        (TESTS / "lavaan" / "ladders.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
