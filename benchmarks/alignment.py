"""`MeasurementInvariance` beside sirt's alignment: `python benchmarks/alignment.py`.

It prints how far our alignment is from sirt's on the same standardized rows. Then it times our
default fit, and our alignment, against sirt's configural fits by lavaan plus its alignment.
It needs Rscript, with the packages sirt, lavaan and jsonlite.
"""

import argparse
import json
import subprocess
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from invariance import standard, unequal
from populations import as_markdown
from speed import seconds
from threadpoolctl import threadpool_limits

from skpsem import MeasurementInvariance
from skpsem.invariance._simplicity import align

RECORD = Path(__file__).parent.parent / "tests" / "invariance" / "sirt.json"
SCRIPT = """
suppressMessages(library(sirt))
arguments <- commandArgs(trailingOnly = TRUE)
X <- read.csv(arguments[1])
items <- X[names(X) != "g"]
weights <- matrix(sqrt(table(X$g)), length(unique(X$g)), ncol(items))
run <- function() {
  configural <- invariance_alignment_cfa_config(items, X$g)
  found <- invariance.alignment(configural$lambda, configural$nu, weights, fixed = FALSE, meth = 3)
  list(loadings = unname(configural$lambda), intercepts = unname(configural$nu),
       means = found$pars$alpha0, sd = found$pars$psi0)
}
found <- run()
found$seconds <- vapply(seq_len(arguments[3]), function(i) system.time(run())[["elapsed"]], 0)
jsonlite::write_json(found, arguments[2], digits = 6)
"""


def sirt(X, n_timings=0):
    """Return sirt's figures for the rows, in the items' standard deviations within groups."""
    items = X.drop(columns="g")
    sd = (items - items.groupby(X["g"]).transform("mean")).std(ddof=0)
    with tempfile.TemporaryDirectory() as folder:
        script, data, result = (Path(folder, name) for name in ("run.R", "X.csv", "result.json"))
        script.write_text(SCRIPT)
        (items / sd).assign(g=X["g"]).to_csv(data, index=False)
        command = ["Rscript", script, data, result, str(n_timings)]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        return json.loads(result.read_text())


def agreement(design):
    """Return the largest differences, and sirt's figures. Its origin is in the first group."""
    X = design.draw(0)
    fit, theirs = MeasurementInvariance(design.text, group="g", method="alignment").fit(X), sirt(X)
    first = np.eye(len(design.sizes))[0]
    means, logs = align(replace(fit._solution.simplicity, shares=first, pull=1e4), 10, 0)[0][:, 0]
    scale = np.exp(np.log(theirs["sd"]).mean())
    their_means, their_sd = np.divide([theirs["means"], theirs["sd"]], scale)
    differences = {
        "means, sirt's origin": means - their_means,
        "SDs, sirt's origin": np.exp(logs) - their_sd,
        "means": fit.factor_means_["f"] - their_means + their_means.mean(),
        "SDs": np.sqrt(fit.factor_variances_["f"]) - their_sd,
    }
    row = {"groups": len(first), "rows": f"{len(X):,}"}
    row |= {name: f"{np.abs(values).max():.5f}" for name, values in differences.items()}
    del theirs["seconds"]
    return row, theirs | {"sizes": design.sizes.tolist()}


def timing(n):
    design = standard(30, n)
    X = design.draw(0)
    theirs = np.median(sirt(X, 3)["seconds"])
    row = {"groups × rows": f"30 × {n:,}", "lavaan and sirt": f"{theirs:.2f} s"}
    for method in "penalized", "alignment":
        fit = MeasurementInvariance(design.text, group="g", method=method).fit
        with threadpool_limits(1):
            ours = seconds(partial(fit, X))
        row[method] = f"{ours:.2f} s ({theirs / ours:.1f}×)"
    return row


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--record", action="store_true", help=f"only rewrite {RECORD.name}")
    is_recording = parser.parse_args().record
    designs = standard(3, 1000), standard(15, 500), unequal(12, 500)
    rows, figures = zip(*map(agreement, designs), strict=True)
    print(as_markdown(pd.DataFrame(rows)))
    if is_recording:
        RECORD.write_text("[\n" + ",\n".join(map(json.dumps, figures)) + "\n]\n")
    else:
        print(as_markdown(pd.DataFrame(map(timing, (200, 1000)))))
