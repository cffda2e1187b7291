"""Coverage of the intervals for reliability and validity: `python benchmarks/reliability.py`.

Two factors correlate .5. Each has four items with loadings from .5 to .8, one of them reversed.
The truth is what a fit to 400,000 rows gives.
"""

import argparse
from functools import partial

import numpy as np
import pandas as pd
from populations import as_markdown
from replications import replicate

from skpsem import PenalizedSEM

MODEL = "f =~ y1 + y2 + y3 + y4; g =~ y5 + y6 + y7 + y8"
LOADINGS = np.kron(np.eye(2), [0.8, 0.7, -0.6, 0.5])
KINDS = "normal", "skewed", "ordinal"


def coefficients(kind, n, seed, intervals=True):
    random = np.random.default_rng(seed)
    if kind == "skewed":
        parts = (random.chisquare(4, (n, 11)) - 4) / np.sqrt(8)
    else:
        parts = random.normal(size=(n, 11))
    factors = (parts[:, :2] + parts[:, 2:3]) / np.sqrt(2)
    values = factors @ LOADINGS + parts[:, 3:] * np.sqrt(1 - (LOADINGS**2).sum(axis=0))
    if kind == "ordinal":
        values = np.digitize(values, [-0.5, 0.4, 1.2])
    X = pd.DataFrame(values, columns=[f"y{item + 1}" for item in range(8)])
    fit = PenalizedSEM(MODEL, ordered=list(X) if kind == "ordinal" else None).fit(X)
    frames = fit.reliability(intervals=intervals), fit.discriminant_validity(intervals=intervals)
    return pd.concat([frame.iloc[0] for frame in frames])


def covers(kind, n, truth, seed):
    found = coefficients(kind, n, seed)
    return [found[f"{name}_lower"] <= truth[name] <= found[f"{name}_upper"] for name in truth.index]


def main(n, n_replications):
    rates = {}
    for kind in KINDS:
        truth = coefficients(kind, 400_000, n_replications, intervals=False)
        truth = truth[["alpha", "omega", "ave", "correlation", "htmt"]]
        found = replicate(partial(covers, kind, n, truth), n_replications)
        rates[kind] = pd.Series(np.mean(found, axis=0), truth.index)
    print(as_markdown(pd.DataFrame(rates).T.round(3).reset_index(names="items")))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=200)
    parser.add_argument("--replications", type=int, default=500)
    arguments = parser.parse_args()
    main(arguments.rows, arguments.replications)
