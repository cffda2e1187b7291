"""Rough weights of a composite, from its components' relations to the other columns."""

from typing import TYPE_CHECKING

import numpy as np

from skpsem._typing import Floats, Ints

if TYPE_CHECKING:
    from skpsem.optimize.starts._factors import RoughFactors

_RIDGE = 0.05
_LEAST_MARKER = 0.2  # of the largest weight; a smaller one would blow the others up


def estimate_composite(rough: "RoughFactors", composite: int, total: int, components: Ints) -> None:
    """Its weights take the place of loadings: `rough.loadings[c, i]` is a standardized weight."""
    table, p = rough.table, len(rough.table.observed)
    is_main = table.group == table.main_group[total]
    rows = np.flatnonzero(table.is_weight & (table.left == total) & is_main)
    given = np.full(len(rough.sd), np.nan)
    given[table.right[rows]] = table.value[rows] * rough.sd[table.right[rows]]
    if not np.nan_to_num(given).any() and table.is_loading[table.right == composite].any():
        return  # a loading scales it
    others = np.setdiff1d(np.arange(p), components)
    weights = rough_weights(rough.correlation, components, others, given[components])
    _set_sum(rough, [composite, total], components, weights)
    if total != composite:  # the hidden sum of all but the marker follows the total
        is_rest = np.isin(components, table.right[table.is_path & (table.left == total + 1)])
        _set_sum(rough, [total + 1], components[is_rest], weights[is_rest])
        rough.loadings[components, composite] = rough.correlation[components, composite]


def _set_sum(rough: "RoughFactors", variables: list[int], parts: Ints, weights: Floats) -> None:
    """Make the variables all one sum, whose weights lead into the last of them."""
    with_all = weights @ rough.correlation[parts]
    sd = max(float(weights @ with_all[parts]), 0) ** 0.5 or 1
    rough.sd[variables], rough.loadings[variables[-1], parts] = sd, weights / sd
    rough.correlation[variables] = (with_all / sd).clip(-0.99, 0.99)
    rough.correlation[:, variables] = rough.correlation[variables].T
    rough.correlation[np.ix_(variables, variables)] = 1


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
