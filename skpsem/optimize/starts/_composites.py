"""Rough weights of a composite, from its components' relations to the other columns."""

import numpy as np

from skpsem._typing import Floats, Ints

_RIDGE = 0.05
_LEAST_MARKER = 0.2  # of the largest weight; a smaller one would blow the others up


def rough_weights(correlation: Floats, components: Ints, others: Ints, fixed: Floats) -> Floats:
    """Return the weights of the standardized components, given those that are fixed, or NaN.

    They are those of the first canonical variate with the `others`, scaled to the fixed ones.
    """
    among = correlation[np.ix_(components, components)] + _RIDGE * np.eye(len(components))
    cross = correlation[np.ix_(components, others)]
    # Pairwise or rough correlations need not be definite.
    among += 2 * max(-np.linalg.eigvalsh(among)[0], 0) * np.eye(len(among))
    root = np.linalg.cholesky(among)
    weights = np.ones(len(components))
    if cross.any():
        weights = np.linalg.solve(root.T, np.linalg.svd(np.linalg.solve(root, cross))[0][:, 0])
    weights /= weights[np.abs(weights).argmax()]
    if (sizes := np.abs(np.nan_to_num(fixed))).any():
        own = weights[marker := sizes.argmax()]
        weights *= fixed[marker] / np.copysign(max(abs(own), _LEAST_MARKER), own)
    return np.where(np.isnan(fixed), weights, fixed)
