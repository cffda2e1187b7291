"""Time and peak memory against the number of groups: `python benchmarks/groups.py [job ...]`.

One factor, in groups of three kinds, each with an odd loading and an odd intercept. Each job runs
from the data frame to the estimates with their errors and the fit measures, on one thread. Where
cost is linear in the groups, the columns "per group" are level.
"""

import argparse
import subprocess
import warnings
from functools import partial

import numpy as np
import pandas as pd
from populations import as_markdown
from scale import rounded
from speed import is_installed, peak_megabytes, peer_seconds, seconds
from threadpoolctl import threadpool_limits

from skpsem import MeasurementInvariance, Model, PenalizedSEM

# The factor's mean and variance, an item and its loading, an item and its intercept.
KINDS = (0, 1, 2, 1.4, 4, 0.5), (0.3, 1.5, 4, 0.5, 0, -0.5), (1, 1.2, 3, 0.3, 1, 0.5)
SCALAR = ["loadings", "intercepts"]


def draw(n_groups, items, n_rows):
    random, parts = np.random.default_rng(0), []
    for group in range(n_groups):
        mean, variance, weak, loading, biased, intercept = KINDS[group % 3]
        loadings, intercepts = np.ones(len(items)), np.zeros(len(items))
        loadings[weak], intercepts[biased] = loading, intercept
        factor = random.normal(mean, np.sqrt(variance), (n_rows, 1))
        values = random.normal(intercepts + factor * loadings)
        parts.append(pd.DataFrame(values, columns=items).assign(group=f"g{group:03}"))
    return pd.concat(parts, ignore_index=True)


def increments(text, X, items):
    first, *others = X["group"].unique()
    model = Model(text).penalize(block=["y<-f", "y<-1"], group=others, heterogeneity=True)
    model = model.free(block="f<-1", group=others)
    return PenalizedSEM(model, group="group", reference_group=first), X, None


def invariance(text, X, items):
    return MeasurementInvariance(text, group="group"), X, None


def equal(text, X, items):
    sem = PenalizedSEM(Model(text, group_equal=SCALAR), group="group")
    return sem, X, {"group.equal": SCALAR, "estimator": "MLR"}


def gaps(text, X, items):
    is_gap = np.random.default_rng(0).random((len(X), len(items))) < 0.03
    sem, _, options = equal(text, X, items)
    X = X.assign(**X[items].mask(is_gap))
    return sem.set_params(missing="fiml"), X, options | {"missing": "fiml"}


def ordinal(text, X, items):
    kinds = ["loadings", "thresholds"]
    sem = PenalizedSEM(Model(text, group_equal=kinds), group="group", ordered=items)
    X = X.assign(**{item: np.digitize(X[item], [-0.5, 0.5, 1.3]) for item in items})
    return sem, X, {"group.equal": kinds, "ordered": items}


JOBS = {job.__name__: job for job in (increments, invariance, equal, gaps, ordinal)}


def report(sem):
    return sem.estimates(), sem.fit_measures()


def measure(job, arguments):
    items = [f"y{item + 1}" for item in range(arguments.items)]
    text, rows = "f =~ " + " + ".join(items), []
    has_lavaan = arguments.patience > 0 and is_installed("lavaan")
    for n_groups in arguments.groups:
        sem, X, options = job(text, draw(n_groups, items, arguments.rows), items)
        fit, rest = (seconds(run, 1.0, 1) for run in (partial(sem.fit, X), partial(report, sem)))
        peak = peak_megabytes(lambda sem=sem, X=X: report(sem.fit(X)))
        row = {"job": job.__name__, "groups": n_groups, "fit (s)": fit, "report (s)": rest}
        row |= {"per group (ms)": 1000 * (fit + rest) / n_groups}
        row |= {"peak (MB)": peak, "per group (MB)": peak / n_groups, "lavaan's ratio": np.nan}
        if has_lavaan and options:
            task = {"task": "report", "model": text, "params": options | {"group": "group"}}
            try:
                theirs = peer_seconds("lavaan", task, X, arguments.patience)
                row["lavaan's ratio"] = theirs / (fit + rest)
            except subprocess.TimeoutExpired:
                has_lavaan = False
        rows.append(row)
    return pd.DataFrame(rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", help=f"default: {' '.join(JOBS)}")
    parser.add_argument("--groups", type=int, nargs="+", default=[15, 30, 60, 120, 200])
    parser.add_argument("--items", type=int, default=5, help="at least 5")
    parser.add_argument("--rows", type=int, default=200, help="in each group")
    parser.add_argument("--patience", type=float, default=120, help="lavaan's seconds; 0 for none")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in arguments.jobs or JOBS:
        with threadpool_limits(1):
            table = measure(JOBS[name], arguments)
        print(as_markdown(table.astype(object).map(rounded)), end="\n\n", flush=True)
