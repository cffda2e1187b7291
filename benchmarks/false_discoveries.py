"""Errors of `selector="fdr"` and of `average()`: `python benchmarks/false_discoveries.py`.

For each population and N: the false discovery rate and the wrong decisions (kept zeros plus
dropped effects) beside those of the criteria, the averaged estimates' squared error over BIC's,
and then how often a parameter of a given inclusion is truly nonzero.
"""

import argparse
import sys
from functools import partial

import pandas as pd
from populations import as_markdown, factorial, incomplete, mixed, ordinal, skewed, structural
from replications import replicate

from skpsem import PenalizedSEM

POPULATIONS = {
    "structural": structural,
    "equal": partial(factorial, 20, 4),
    "mixed": mixed,
    "skewed": partial(mixed, distort=skewed),
    "ordinal": partial(mixed, distort=ordinal),
    "incomplete": partial(mixed, distort=incomplete),
    "tiny": partial(mixed, 0.04),
}
CRITERIA = {"bic": 0, "ebic .5": 0.5, "ebic 1": 1}
BINS = [0, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 1]


def replication(population, n, seed):
    X = population.draw(n, seed)
    fit = PenalizedSEM(population.model, selector="fdr").fit(X)
    truth, found = population.true_values, {}
    estimates = {"fdr": fit.coef_[truth.index]}
    for name, gamma in CRITERIA.items():
        estimates[name] = fit.set_params(ebic_gamma=gamma).select("ebic").coef_[truth.index]
    for name, values in estimates.items():
        is_kept = values != 0
        found[f"{name} false"] = (is_kept & (truth == 0)).sum() / max(is_kept.sum(), 1)
        found[f"{name} wrong"] = (is_kept != (truth != 0)).sum()
    average = fit.average(seed)
    estimates["average"] = average.estimates()["estimate"][truth.index]
    zeros = truth.index[truth == 0]
    model = population.model.fix(zeros) if len(zeros) else population.model
    oracle = PenalizedSEM(model, penalty="none").fit(X)
    estimates["oracle"] = oracle.coef_.reindex(truth.index).fillna(0)
    found |= {f"{name} error": ((values - truth) ** 2).sum() for name, values in estimates.items()}
    return found, pd.DataFrame({"inclusion": average.inclusion, "nonzero": truth != 0})


def cell(name, n, n_replications):
    population = POPULATIONS[name]()
    results = replicate(partial(replication, population, n), n_replications)
    found = pd.DataFrame([measures for measures, _ in results])
    mean, has_zeros = found.mean(), (population.true_values == 0).any()
    best = min(mean[f"{criterion} wrong"] for criterion in CRITERIA)
    row = {"population": name, "N": n}
    row["FDR"] = f"{mean['fdr false']:.3f} ({found['fdr false'].sem():.3f})"
    row["BIC's FDR"] = f"{mean['bic false']:.3f}"
    row["wrong decisions"], row["best criterion's"] = f"{mean['fdr wrong']:.2f}", f"{best:.2f}"
    if not has_zeros:
        row |= dict.fromkeys(list(row)[2:], "")
    row["squared error / BIC's"] = f"{mean['average error'] / mean['bic error']:.2f}"
    row["the true model's"] = f"{mean['oracle error'] / mean['bic error']:.2f}" * int(has_zeros)
    print(*row.values(), file=sys.stderr)
    return row, [frame for _, frame in results if has_zeros]


def calibration(frames):
    pooled = pd.concat(frames)
    bins = pooled.groupby(pd.cut(pooled["inclusion"], BINS, include_lowest=True), observed=True)
    table = bins.agg(mean=("inclusion", "mean"), nonzero=("nonzero", "mean"), n=("nonzero", "size"))
    return table.round(3).astype(object).rename(index=lambda at: f"to {at.right:g}").reset_index()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("populations", nargs="*", default=POPULATIONS)
    parser.add_argument("--sizes", type=int, nargs="+", default=[100, 400, 1600])
    parser.add_argument("--replications", type=int, default=100)
    arguments = parser.parse_args()
    cells = [
        cell(name, n, arguments.replications)
        for name in arguments.populations
        for n in arguments.sizes
    ]
    print(as_markdown(pd.DataFrame([row for row, _ in cells])), end="\n\n")
    print(as_markdown(calibration([frame for _, frames in cells for frame in frames])))
