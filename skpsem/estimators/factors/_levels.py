"""Give the factors of two levels one order, where no anchors do."""

from dataclasses import replace

import numpy as np

from skpsem.implied._symmetries import factor_orders, loose_factors
from skpsem.inference._fit import Fit


def with_levels_in_order(fit: Fit) -> Fit:
    """At each point, name the factors between clusters after the most similar ones within."""
    table, path = fit.table, fit.path
    if not loose_factors(table):
        return fit
    rows = np.flatnonzero(table.is_loading)
    rows = rows[np.lexsort((table.left[rows], table.right[rows], table.group[rows]))]
    is_between = table.is_between[table.left[rows]]
    within, between = table.index[rows[~is_between]], table.index[rows[is_between]]
    targets = path.theta.copy()
    targets[:, between] = path.theta[:, within] / fit.unit[within] * fit.unit[between]
    orders = factor_orders(table, path.theta, targets, fit.unit)
    # Adaptive weights and inclusion probabilities belong to the loadings, and move with them.
    penalties = replace(path.penalties, weight=path.penalties.weight[orders[fit.index]])
    path = replace(path, theta=np.take_along_axis(path.theta, orders, axis=1), penalties=penalties)
    inclusion = None if fit.inclusion is None else fit.inclusion[orders[-1]]
    return replace(fit, path=path, inclusion=inclusion)
