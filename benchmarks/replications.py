"""Seeded replications on all cores."""

import warnings

from joblib import Parallel, delayed


def replicate(function, n_replications):
    """What `function(seed)` returns for each seed. Its warnings are dropped."""
    return Parallel(-1)(delayed(_quietly)(function, seed) for seed in range(int(n_replications)))


def _quietly(function, seed):
    with warnings.catch_warnings(action="ignore"):
        return function(seed)
