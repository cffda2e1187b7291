"""Convergence in small samples: the simulation of Ernst, Peikert, Brandmaier and Rosseel (2023).

Every method fits the true two-factor model to the same normal samples, without bounds. A fit
counts if it reports convergence and no estimate has run off: where the loss only levels out
toward infinity, its gradient vanishes too.

    python benchmarks/small_samples.py --replications 200
"""

import argparse
import io
import shutil
import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from skpsem import PenalizedSEM
from skpsem.methods._registry import make_method
from skpsem.optimize._problem import Problem
from skpsem.optimize.path._solver import PathSolver
from skpsem.optimize.solvers._registry import SolverOptions
from skpsem.optimize.starts._default import find_start
from skpsem.penalties._penalties import no_penalties

MODEL = "f1 =~ x1 + x2 + x3; f2 =~ x4 + x5 + x6; f2 ~ f1"
COLUMNS = [f"x{number}" for number in range(1, 7)]
SIZES = (10, 20, 30, 40, 60, 100)
RUN_OFF = 100  # no true value is above 1
# Each is a solver, and whether a failed fit is tried again from other starts, as in `fit`.
METHODS = {
    "snlls": ("snlls", False),
    "bfgs": ("bfgs", False),
    "newton": ("newton", False),
    "newton, restarts": ("newton", True),
}
# One start and 500 iterations, as for the others; lavaan's defaults are 4 starts and 10,000.
LAVAAN = """
arguments <- commandArgs(TRUE)
rows <- read.csv(arguments[1])
cat("n,replication,converged,largest,n_iter\\n")
for (one in split(rows, list(rows$n, rows$replication))) {
    fit <- try(silent = TRUE, suppressWarnings(lavaan::sem(
        arguments[2], one, estimator = arguments[3], optim.attempts = 1,
        control = list(iter.max = 500), se = "none", test = "none", baseline = FALSE,
        h1 = FALSE, check.post = FALSE
    )))
    result <- if (inherits(fit, "try-error")) c(0, NA, NA) else c(
        lavaan::lavInspect(fit, "converged"), max(abs(lavaan::coef(fit))),
        lavaan::lavInspect(fit, "iterations")
    )
    cat(paste(c(one$n[1], one$replication[1], result), collapse = ","), "\\n", sep = "")
}
"""


def draw(n, replication, seed):
    random = np.random.default_rng([seed, n, replication])
    factors = random.standard_normal((n, 2)) @ np.array([[1, 0.25], [0, 1]])
    loadings = np.kron(np.eye(2), [1, 0.8, 0.6])
    return pd.DataFrame(factors @ loadings + random.standard_normal((n, 6)), columns=COLUMNS)


def as_problem(X, loss):
    """`fit` has no switch for its restarts, so the solvers are run beneath it."""
    with warnings.catch_warnings(action="ignore"):
        fit = PenalizedSEM(MODEL, max_iter=1).fit(X)._fit
    return Problem(fit.table, fit.sample, make_method(loss, fit.sample))


def fit_skpsem(samples, loss):
    records = []
    for (n, replication), X in samples.items():
        problem = as_problem(X, loss)
        start = find_start(problem)
        for method, (solver, restart) in METHODS.items():
            walker = PathSolver(problem, start, SolverOptions(solver), np.empty(0, dtype=int))
            found = walker.solve(no_penalties(len(start.theta)), start.theta, restart=restart)
            outcome = found.outcome[0] == 0, np.abs(found.theta).max(), found.n_iter[0]
            records.append((method, n, replication, *outcome))
    names = "method", "n", "replication", "converged", "largest", "n_iter"
    return pd.DataFrame(records, columns=names)


def fit_lavaan(samples, loss):
    with tempfile.TemporaryDirectory() as folder:
        script, rows = Path(folder, "fit.R"), Path(folder, "rows.csv")
        script.write_text(LAVAAN)
        pd.concat(samples, names=["n", "replication", "row"]).to_csv(rows)
        command = ["Rscript", script, rows, MODEL, loss.upper()]
        output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return pd.read_csv(io.StringIO(output)).assign(method="lavaan")


def has_lavaan():
    probe = ["Rscript", "-e", "library(lavaan)"]
    return (
        bool(shutil.which("Rscript")) and not subprocess.run(probe, capture_output=True).returncode
    )


def print_table(fits):
    """By N and method: the share that converged, and in brackets their median iterations."""
    fits = fits.assign(counts=fits["converged"].astype(bool) & (fits["largest"] < RUN_OFF))
    methods = fits["method"].unique()
    print("| N |", " | ".join(methods), "|\n|" + "--:|" * (len(methods) + 1))
    for n, of_size in fits.groupby("n"):
        cells = [
            f"{one['counts'].mean():.1%} ({one.loc[one['counts'], 'n_iter'].median():.0f})"
            for _, one in of_size.groupby("method", sort=False)
        ]
        print(f"| {n} |", " | ".join(cells), "|")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replications", type=int, default=200)
    parser.add_argument("--loss", choices=("gls", "ml"), default="gls")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--without-lavaan", action="store_true")
    options = parser.parse_args()
    samples = {(n, r): draw(n, r, options.seed) for n in SIZES for r in range(options.replications)}
    with threadpool_limits(1):
        fits = [fit_skpsem(samples, options.loss)]
    if not options.without_lavaan and has_lavaan():
        fits.append(fit_lavaan(samples, options.loss))
    elif not options.without_lavaan:
        print("Rscript with lavaan was not found, so the table leaves it out.\n")
    print_table(pd.concat(fits, ignore_index=True))


if __name__ == "__main__":
    main()
