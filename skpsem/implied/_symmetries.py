"""Settle what the loss and the penalty leave open: factors' signs, and the order of like ones."""

from itertools import combinations

import numpy as np
from scipy.optimize import linear_sum_assignment

from skpsem._typing import Bools, Floats, Ints
from skpsem.implied._kernels.signs import fix_signs
from skpsem.implied.rotation._rotate import align_rotated
from skpsem.model._constraints import Functions, general_constraints, slack
from skpsem.model._table import ParameterTable


def loose_factors(table: ParameterTable) -> list[int]:
    """Return those that have only penalized loadings."""
    anchored = table.right[
        table.is_loading & (table.is_free | (table.fixed_values != 0) | (table.target != 0))
    ]
    return np.setdiff1d(table.right[table.is_loading & (table.index >= 0)], anchored).tolist()


def align_factors(table: ParameterTable, theta: Floats, target: Floats, unit: Floats) -> None:
    """Give each vector of the stack the order and the signs of the factors in `target`."""
    if table.rotations:
        align_rotated(table, theta, target, unit)
    theta[:] = np.take_along_axis(theta, factor_orders(table, theta, target, unit), axis=1)
    fix_signs(table, theta, target / unit**2)


def factor_orders(table: ParameterTable, theta: Floats, targets: Floats, unit: Floats) -> Ints:
    """Return for each vector the order of its entries that sorts like factors as in its target."""
    is_loading, loose = table.is_loading & (table.index >= 0), loose_factors(table)
    orders = np.tile(np.arange(theta.shape[1]), (len(theta), 1))
    targets = np.broadcast_to(targets, theta.shape)
    # Groups that share no parameter each have an order of their own.
    by_group = [table.group == g for g in range(table.n_groups)] if table.n_groups > 1 else []
    for scope in [np.ones_like(is_loading), *by_group]:
        swaps = {pair: _swap(table, *pair, scope) for pair in combinations(loose, 2)}
        valid = {pair: swap for pair, swap in swaps.items() if swap is not None}
        for vector, target, order in zip(theta, targets, orders, strict=True) if valid else ():
            standardized = np.array([target, vector[order]]) / unit
            _reorder(table, order, standardized, valid, is_loading & scope)
    return orders


def _swap(table: ParameterTable, first: int, second: int, scope: Bools) -> Ints | None:
    """Return the order of theta that exchanges two like factors within the marked rows."""
    renamed = np.append(np.arange(len(table.variables)), -1)
    renamed[[first, second]] = second, first
    right = np.where(table.joins_variables, renamed[table.other_variable], table.right)
    moved = np.where(scope, [renamed[table.left], right], [table.left, table.right])
    orders, keys = [], []
    # A coupled parameter is like no other.
    is_coupled = (table.together >= 0) | table.by_row(table.is_differenced)
    coupled = np.where(is_coupled, np.arange(len(is_coupled)), -1)
    for ends in np.array([table.left, table.right]), moved:
        ends = np.where(table.is_covariance, np.sort(ends, axis=0), ends)
        numbers = table.group, table.kind, table.status, table.weight, table.lower, table.upper
        key = np.vstack([table.fixed_values, table.target, coupled, *numbers, ends])
        orders.append(np.lexsort(key))
        keys.append(key[:, orders[-1]])
    old, new = orders
    constrained = Functions(table, [slack(c) for c in general_constraints(table)]).rows
    labels = [label if label in constrained else "" for label in table.label]
    texts = np.array([labels, table.penalty, table.penalty_set])
    if not (np.array_equal(keys[0], keys[1]) and np.array_equal(texts[:, old], texts[:, new])):
        return None
    swap = np.full(table.n_parameters + 1, -1)
    swap[table.index[old]] = table.index[new]
    return swap[:-1] if np.array_equal(swap[table.index[old]], table.index[new]) else None


def _reorder(
    table: ParameterTable,
    entries: Ints,
    standardized: Floats,
    swaps: dict[tuple[int, int], Ints],
    rows: Bools,
) -> None:
    """Match a vector's factors to a target's by their loadings, and swap `entries` accordingly."""
    factors = sorted({factor for pair in swaps for factor in pair})
    rows = rows & np.isin(table.right, factors)
    at = np.searchsorted(factors, table.right[rows]), table.group[rows], table.left[rows]
    loadings = np.zeros((2, len(factors), table.n_groups, len(table.variables)))
    loadings[:, *at] = standardized[:, table.index[rows]]
    agreement = np.abs(np.einsum("agi,bgi->abg", *loadings)).sum(axis=2)
    is_allowed = [[a == b or (min(a, b), max(a, b)) in swaps for a in factors] for b in factors]
    wanted = linear_sum_assignment(np.where(is_allowed, -agreement, np.inf))[1].tolist()
    order = list(range(len(factors)))
    for place, factor in enumerate(wanted):
        if (now := order.index(factor)) != place:
            entries[:] = entries[swaps[factors[place], factors[now]]]
            order[place], order[now] = factor, order[place]
