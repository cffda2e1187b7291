"""Rough slopes of a regression, from rough correlations."""

import numpy as np

from skpsem._typing import Floats

# The correlations of factors are rough, and need more of it.
_RIDGE, _RIDGE_WITH_FACTORS = 1e-3, 0.2


def rough_slopes(
    correlation: Floats, outcome: int, predictors: list[int], n_observed: int
) -> Floats:
    """Return the standardized slopes of a ridge regression."""
    ridge = _RIDGE if max(outcome, *predictors) < n_observed else _RIDGE_WITH_FACTORS
    among = correlation.take(predictors, 0).take(predictors, 1) + ridge * np.eye(len(predictors))
    return np.asarray(
        np.linalg.lstsq(among, correlation[predictors, outcome], rcond=None)[0], float
    )
