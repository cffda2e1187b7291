"""Whether two random halves of a real inventory give one answer.

`python benchmarks/split_halves.py [inventory ...]` fits each half with the scales as anchors, and
compares the standardized loadings. It needs R with psychTools and qgraph, which hold the data.
"""

import argparse
from functools import partial

import numpy as np
import pandas as pd
from inventories import INVENTORIES, load_inventory
from populations import as_markdown
from replications import replicate
from scipy.optimize import linear_sum_assignment

from skpsem import SemiConfirmatoryFA


def standardized(fit):
    return fit.loadings_.div(np.sqrt(np.diag(fit.covariance_)), axis=0)


def solutions(X, anchors):
    default = SemiConfirmatoryFA(anchors).fit(X)
    return {
        "default": default,
        "`selector='fdr'`": default.select("fdr"),
        "EFA, rotated to the anchors": default.rotated(),
        "no anchors": SemiConfirmatoryFA(len(anchors)).fit(X),
    }


def matched(loadings, is_anchor):
    """The factors in the order of the scales that they load on most."""
    values = loadings.to_numpy()
    return values[:, linear_sum_assignment(-(is_anchor.T @ values**2))[1]]


def split(X, anchors, seed):
    order = np.random.default_rng(seed).permutation(len(X))
    halves = [solutions(X.iloc[rows], anchors) for rows in np.array_split(order, 2)]
    is_anchor = np.array([X.columns.isin(items) for items in anchors.values()]).T
    found = {}
    for name in halves[0]:
        first, second = (matched(standardized(h[name]).loc[X.columns], is_anchor) for h in halves)
        second = second * np.where((first * second).sum(axis=0) < 0, -1, 1)
        found[name, "rms"] = np.sqrt(np.mean((first - second) ** 2))
        found[name, "cross"] = np.abs([first, second])[:, ~is_anchor].max()
        found[name, "nonzero"] = np.count_nonzero([first, second]) / 2
    return found


def rows_of(name, n_splits):
    if (loaded := load_inventory(name)) is None:
        print(f"{name} is absent.")
        return
    found = pd.DataFrame(replicate(partial(split, *loaded), n_splits))
    for fit in dict.fromkeys(fit for fit, _ in found):
        rms, cross, nonzero = (found[fit, measure] for measure in ("rms", "cross", "nonzero"))
        yield {
            "inventory": "{}, {:,} by {}".format(name, *loaded[0].shape),
            "fit": fit,
            "RMS difference (worst split)": f"{rms.mean():.3f} ({rms.max():.3f})",
            "largest cross-loading (worst split)": f"{cross.mean():.2f} ({cross.max():.2f})",
            "nonzero": f"{nonzero.mean():.0f}",
        }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("inventories", nargs="*", default=INVENTORIES)
    parser.add_argument("--splits", type=int, default=12)
    arguments = parser.parse_args()
    rows = [row for name in arguments.inventories for row in rows_of(name, arguments.splits)]
    print(as_markdown(pd.DataFrame(rows)))
