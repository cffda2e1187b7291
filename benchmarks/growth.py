"""Each feature at its usual size and at ten times that: `python benchmarks/growth.py [word ...]`.

A job grows along one dimension. Beside the ratios of CPU time and of peak memory stand those that
its work and its result need. A small job has fixed costs, so its ratios may well be lower.
"""

import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from invariance import standard
from populations import as_markdown, factorial
from scale import rounded
from speed import peak_megabytes
from threadpoolctl import threadpool_limits

from skpsem import (
    MeasurementInvariance,
    Model,
    PenalizedSEM,
    SemiConfirmatoryFA,
    invariance_table,
    plot,
    read_data,
)

FOLDER = tempfile.TemporaryDirectory()
SHORT = {"n_lams": 10, "n_deltas": 2, "random_state": 0}
ONE = "f =~ y1 + y2 + y3 + y4 + y5"


def noise(n, p, stem="y", seed=0):
    values = np.random.default_rng(seed).normal(size=(n, p))
    return pd.DataFrame(values, columns=[f"{stem}{at + 1}" for at in range(p)])


def items(n, p=5, seed=0):
    """Items of one factor."""
    return noise(n, p, seed=seed) + noise(n, 1, seed=seed + 1).to_numpy()


def one_factor(X):
    return "f =~ " + " + ".join(name for name in X if name[0] == "y")


def fitting(model, X, make=PenalizedSEM, then=lambda fit: fit, **options):
    return lambda: then(make(model, **SHORT | options).fit(X))


def cross_loadings(p, **options):
    population = factorial(p, 4)
    return fitting(population.model, population.draw(2000, 0), **options)


def after(report):
    return lambda p: partial(report, cross_loadings(p)())


def summary(fit):
    return str(fit.summary())


def counted_factors(p):
    return fitting("auto", factorial(p, 4).draw(2000, 0), SemiConfirmatoryFA)


def rotation(p):
    X = factorial(p, 4).draw(2000, 0)
    text = " + ".join(f"efa(e)*f{at}" for at in range(4)) + " =~ " + " + ".join(X)
    return fitting(text, X, then=PenalizedSEM.estimates)


def coupled(k, edit):
    X = noise(2000, k, "x")
    X["y"] = X @ (np.arange(k) % 3 / 4) + noise(2000, 1, seed=1)["y1"]
    model = Model("y ~ " + " + ".join(X.columns[:-1]))
    return fitting(edit(model, [f"y<-{x}" for x in X.columns[:-1]]), X, covariates="conditional")


def fused(k, pairs):
    return coupled(k, lambda model, names: model.penalize_differences(names, pairs=pairs))


def grouped(k):
    def in_fives(model, names):
        for at in range(0, k, 5):
            model = model.penalize(names[at : at + 5], together=True)
        return model

    return coupled(k, in_fives)


def covariates(q, n=200):
    X = noise(n, q, "x")
    model = Model("y ~ " + " + ".join(f"pen()*{x}" for x in X))
    X["y"] = X.iloc[:, :5].sum(axis=1) + noise(n, 1, seed=1)["y1"]
    return fitting(model, X, covariates="conditional", penalty="lasso")


def probit(n=1000, q=3, p=5, se="auto"):
    X, given = items(n, p), noise(n, q, "x", 2)
    ordered = list(X)[: p - (se != "auto")]
    X[ordered] = np.digitize(X[ordered], [-1, 0, 1])
    text = f"{one_factor(X)}; f ~ " + " + ".join(given)
    return fitting(text, X.join(given), then=lambda fit: fit.estimates(se), ordered=ordered)


def mediators(k):
    X, x = noise(2000, k, "m"), noise(2000, 2, "x", 1)
    X.iloc[:, :3] += 0.5 * x[["x1"]].to_numpy()
    model = Model.mediation("x", list(X), "y")
    X = X.assign(x=x["x1"], y=X.iloc[:, :3].sum(axis=1) / 2 + x["x2"])
    return fitting(model, X, then=lambda fit: fit.effects(specific=True))


def composite(k):
    X = noise(2000, k, "x", 2)
    text = f"c <~ {' + '.join(X)}; {ONE}; f ~ c"
    return fitting(text, X.join(items(2000) + X.sum(axis=1).to_numpy()[:, None] / k**0.5))


def groups(count, make=MeasurementInvariance, model=ONE, **options):
    X = standard(count, 200).draw(0)
    return fitting(model, X, make, summary, group="g", **options)


def group_blocks(count):
    return groups(count, PenalizedSEM, "\n".join(f"group: {g}\n{ONE}" for g in range(count)))


def across_groups(count):
    model = Model(ONE).penalize_differences(block="y<-f", across="groups")
    return groups(count, PenalizedSEM, model)


def invariance_items(p):
    X = items(1200, p).assign(g=np.arange(1200) % 3)
    return fitting(one_factor(X), X, MeasurementInvariance, summary, group="g")


def occasions(count):
    X = items(2000, 3 * count) + noise(2000, count, seed=2).to_numpy().repeat(3, axis=1)
    waves = dict(
        enumerate(dict(zip("abc", own, strict=True)) for own in X.columns.to_numpy().reshape(-1, 3))
    )
    return fitting("f =~ a + b + c", X, MeasurementInvariance, occasions=waves)


def ladder(count):
    return partial(invariance_table, ONE, standard(count, 200).draw(0), group="g")


def clusters(count=200, p=5, size=15, levels=1, gaps=0.0, **options):
    random = np.random.default_rng(0)
    c = np.repeat(np.arange(count), random.integers(size // 3, 5 * size // 3, count))
    X = items(len(c), p) + 0.5 * items(count, p, 2).to_numpy()[c]
    X, text = X.mask(random.random(X.shape) < gaps).assign(c=c, s=c // 4), one_factor(X)
    text = f"level: 1\n{text}\nlevel: 2\n{text}" if levels == 2 else text
    return fitting(text, X, then=summary, cluster="c", missing="fiml", **options)


two_levels = partial(clusters, levels=2)


def coded(n):
    X = items(n).mask(noise(n, 5, seed=2) > 2, -99)
    return fitting(
        ONE + "; f ~ y6 + y7 + y6:y7", X.join(noise(n, 7, seed=3).iloc[:, 5:]), missing_values=[-99]
    )


def pasted(p):
    X = items(2000, p)
    rows = X.corr().to_numpy()
    text = "\n".join(
        f"y{i + 1} " + " ".join(f"{r:.3f}" for r in rows[i, : i + 1]) for i in range(p)
    )
    return partial(PenalizedSEM(one_factor(X)).fit_moments, text, 2000)


def file(n=10_000, p=20, suffix="csv"):
    X, path = items(n, p).round(), Path(FOLDER.name, f"rows.{suffix}")
    {"csv": partial(X.to_csv, index=False), "dta": X.to_stata}[suffix](path)
    return partial(read_data, path)


# What ten times the size needs, of time and of memory. With p items there are p² moments, and
# factorizing their covariance matrix takes p³ multiplications.
LINEAR, SQUARE, CUBE = (10, 10), (100, 100), (1000, 100)
REPORTS = {
    "`average()`": (lambda fit: fit.average().estimates(), SQUARE),
    "Decorrelated errors": (lambda fit: fit.estimates(inference="decorrelated"), CUBE),
    "`reliability`": (lambda fit: fit.reliability(level=0.95), CUBE),
    "`discriminant_validity`": (lambda fit: fit.discriminant_validity(level=0.95), CUBE),
    "`fit_measures`": (PenalizedSEM.fit_measures, CUBE),
    "A table of loadings": (lambda fit: fit.table("loadings").as_latex(), LINEAR),
    "The path diagram": (plot.diagram, LINEAR),
}
# The feature, what grows, its usual size, the job of a size, and its need.
JOBS = [
    ('`selector="fdr"`', "items", 20, partial(cross_loadings, selector="fdr"), CUBE),
    ("`refine=True`", "items", 20, partial(cross_loadings, refine=True), CUBE),
    ("`log_sum`", "items", 20, partial(cross_loadings, penalty="log_sum"), CUBE),
    ("`capped_l1`", "items", 20, partial(cross_loadings, penalty="capped_l1"), CUBE),
    *((name, "items", 20, after(report), need) for name, (report, need) in REPORTS.items()),
    ('`SemiConfirmatoryFA("auto")`', "items", 20, counted_factors, CUBE),
    ("`efa()`, with errors", "items", 20, rotation, CUBE),
    ("`together=`", "parameters", 20, grouped, SQUARE),
    ("Adjacent differences", "parameters", 20, partial(fused, pairs="adjacent"), SQUARE),
    ("All differences", "parameters", 10, partial(fused, pairs="all"), CUBE),
    ("Differences across groups", "groups", 3, across_groups, CUBE),
    ("Conditional covariates", "covariates", 200, covariates, LINEAR),
    ("Ordinal given covariates", "rows", 2000, probit, LINEAR),
    ("Ordinal given covariates", "covariates", 3, lambda q: probit(q=q), SQUARE),
    ("Ordinal given covariates", "items", 5, lambda p: probit(p=p), CUBE),
    ("Mixed columns' sandwich", "rows", 2000, partial(probit, se="sandwich"), LINEAR),
    ("Mediation and its routes", "mediators", 8, mediators, CUBE),
    ("A composite", "components", 5, composite, CUBE),
    ("`MeasurementInvariance`", "groups", 15, groups, LINEAR),
    ("`MeasurementInvariance`", "items", 5, invariance_items, CUBE),
    ("`MeasurementInvariance`", "occasions", 2, occasions, CUBE),
    ("Alignment", "groups", 15, partial(groups, method="alignment"), SQUARE),
    ("`invariance_table`", "groups", 15, ladder, LINEAR),
    ("`group:` blocks", "groups", 15, group_blocks, LINEAR),
    ("Clusters in strata", "clusters", 2000, partial(clusters, strata="s"), LINEAR),
    ("Two levels", "clusters", 2000, two_levels, LINEAR),
    ("Two levels", "rows a cluster", 15, lambda size: two_levels(size=size), LINEAR),
    ("Two levels", "items", 4, lambda p: two_levels(p=p), CUBE),
    ("Two levels with gaps", "clusters", 200, partial(two_levels, gaps=0.1), LINEAR),
    ("Two levels with gaps", "items", 3, lambda p: two_levels(100, p, gaps=0.02), CUBE),
    ("`missing_values` and `a:b`", "rows", 50_000, coded, LINEAR),
    ("A pasted matrix", "items", 15, pasted, SQUARE),
    ("`read_data`, text", "rows", 10_000, file, LINEAR),
    ("`read_data`, text", "columns", 100, lambda p: file(1000, p), LINEAR),
    ("`read_data`, Stata", "rows", 10_000, partial(file, suffix="dta"), LINEAR),
]


def measure(run):
    """Return the mean CPU seconds, over enough runs for a coarse clock, and the peak megabytes."""
    megabytes, start, n_runs = peak_megabytes(run), time.process_time(), 0
    while (seconds := time.process_time() - start) < 0.2:
        run()
        n_runs += 1
    return np.array([seconds / n_runs, megabytes])


def row(feature, dimension, size, job, needs):
    job(size)()  # for the imports
    usual, large = measure(job(size)), measure(job(10 * size))
    found = {"Feature": feature, "Grows": f"{size:,} → {10 * size:,} {dimension}"}
    for at, (unit, need) in enumerate(zip(["Seconds", "MB"], needs, strict=True)):
        found[unit] = f"{rounded(usual[at])} → {rounded(large[at])}"
        found[f"{unit}: ratio (need)"] = f"{rounded(large[at] / usual[at])} ({need:,})"
    print(*found.values(), sep=" | ", file=sys.stderr)
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    chosen = [job for job in JOBS if all(word in " ".join(job[:2]) for word in sys.argv[1:])]
    with threadpool_limits(1):
        print(as_markdown(pd.DataFrame([row(*job) for job in chosen])))
