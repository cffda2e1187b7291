"""`refine=True` beside the path and stepwise searches: `python benchmarks/refinement.py`.

The problems are half-samples of real data, and samples from the simulations' populations. Times
are of one process, so they stand as ratios. The last lines time `"fdr"` and `refine` against the
default fit.
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
from inventories import load_inventory
from populations import as_markdown, factorial, mediation, mixed, regression, structural
from threadpoolctl import threadpool_limits

from skpsem import Model, PenalizedSEM, SemiConfirmatoryFA
from skpsem.datasets import load_holzinger_swineford, load_political_democracy

HS = Model("f =~ x1 + x2 + x3; g =~ x4 + x5 + x6; h =~ x7 + x8 + x9", std_lv=True)
DEMOCRACY = Model(
    "ind =~ x1 + x2 + x3; d60 =~ y1 + y2 + y3 + y4; d65 =~ y5 + y6 + y7 + y8;"
    "d60 ~ ind; d65 ~ ind + d60"
)


def rows_of(X, n):
    return lambda seed: X.sample(n, random_state=seed)


def problems():
    """Each with its model, and a function from a seed to rows."""
    hs, crossed = load_holzinger_swineford(), HS.penalize(block="y<-f", status="fixed")
    yield "Holzinger-Swineford, loadings", crossed, rows_of(hs, 200)
    residuals = {"block": "y<->y", "status": "fixed"}
    yield "Holzinger-Swineford, residuals", HS.penalize(**residuals), rows_of(hs, 200)
    democracy = rows_of(load_political_democracy(), 65)
    yield "democracy, residuals", DEMOCRACY.penalize(**residuals), democracy
    if loaded := load_inventory("bfi"):
        X = loaded[0].rename(columns=lambda name: name[2:])
        text = "; ".join(f"{f} =~ " + " + ".join(X.filter(like=f)) for f in "AEN")
        model = Model(text, std_lv=True).penalize(block="y<-f", status="fixed")
        yield "bfi, 15 items", model, rows_of(X, 500)
    for make in regression, mediation, mixed, structural:
        yield make.__name__, make().model, lambda seed, make=make: make().draw(300, seed)


def timed(estimator, X):
    start = time.process_time()
    return estimator.fit(X), time.process_time() - start


def compare(model, X):
    options = {"path": {}, "refine": {"refine": True}}
    options |= {name: {"penalty": name} for name in ("forward", "backward")}
    found = {}
    for name, given in options.items():
        fit, found[name, "time"] = timed(PenalizedSEM(model, **given), X)
        found[name, "bic"] = (
            len(X) * fit.path_["bic"][fit.best_index_] if fit.converged_ else np.inf
        )
    return found


def row_of(name, found):
    bic, seconds = found.xs("bic", axis=1, level=1), found.xs("time", axis=1, level=1).sum()
    searched, extra = bic[["forward", "backward"]].min(axis=1), seconds["refine"] - seconds["path"]
    both = seconds["forward"] + seconds["backward"]
    return {
        "problem": name,
        "above the path": (bic["refine"] > bic["path"] + 1e-3).sum(),
        "path no higher than both searches": f"{(bic['path'] <= searched + 0.01).mean():.2f}",
        "refined no higher": f"{(bic['refine'] <= searched + 0.01).mean():.2f}",
        "whole fit's time / searches'": f"{seconds['refine'] / both:.2f}",
        "refinement's alone": f"{extra / both:.3f}",
    }


def overhead(name, estimator, X, runs):
    options = {"default": {}, "fdr": {"selector": "fdr"}, "refine": {"refine": True}}
    plain = estimator.get_params()
    seconds = {
        key: min(timed(type(estimator)(**plain | given), X)[1] for _ in range(runs))
        for key, given in options.items()
    }
    print(name, *(f"{key} {seconds[key] / seconds['default']:.2f}x" for key in ("fdr", "refine")))


def main(n_samples):
    frames = {}
    for name, model, draw in problems():
        frames[name] = pd.DataFrame([compare(model, draw(seed)) for seed in range(n_samples)])
        frames[name].columns = pd.MultiIndex.from_tuples(frames[name].columns)
    frames["all"] = pd.concat(frames.values(), ignore_index=True)
    print(as_markdown(pd.DataFrame([row_of(*item) for item in frames.items()])))
    if loaded := load_inventory("bfi"):
        overhead("bfi, 25 items:", SemiConfirmatoryFA(loaded[1]), loaded[0], 5)
    for size, runs in ((25, 5), 5), ((200, 10), 1):
        population = factorial(*size)
        overhead(
            f"{size[0]} items:", PenalizedSEM(population.model), population.draw(1000, 0), runs
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=20)
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        main(parser.parse_args().samples)
