"""Settle what the loss and the penalty leave open: factors' signs, and the order of like ones."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
from scipy.optimize import linear_sum_assignment

from skpsem._typing import Bools, Floats, Ints
from skpsem.implied.rotation._rotate import align_rotated
from skpsem.model._constraints import Functions, general_constraints, slack
from skpsem.model._table import ParameterTable


def fix_signs(
    table: ParameterTable, theta: Floats, like: Floats | None = None, *, by_majority: bool = False
) -> None:
    """In a stack of vectors, make first or most loadings positive, or like those of `like`."""
    p, is_estimated = len(table.observed), table.index >= 0
    is_marker = table.is_path & ~is_estimated & (table.value != 0)
    open_factors = set(range(p, len(table.variables))) - set(table.right[is_marker].tolist())
    if not open_factors:
        return
    is_own = table.is_path & is_estimated & ~table.is_increment
    is_free = is_own & table.is_loading & table.is_free
    if like is None and (theta.take(table.index[is_free], 1) > 0).all():  # usual, and quick to see
        open_factors -= set(table.right[is_free].tolist())
    for factor, group, rows in _deciding_rows(table, open_factors, is_own):
        at = table.index[rows]
        values, are_free = theta.take(at, 1), table.is_free[rows]
        agreement = _leading(values, are_free) if like is None else values @ like[at]
        if by_majority:
            votes = np.sign(values[:, are_free] if are_free.any() else values).sum(axis=1)
            agreement = np.where(votes == 0, agreement, votes)
        if len(negative := (agreement < 0).nonzero()[0]):
            touches = (table.left == factor) != (table.other_variable == factor)
            flips = _entries_to_flip(table, touches & (table.group == group))
            if not len(flips) and group <= max(table.schema.reference, 0):
                flips = _entries_to_flip(table, touches)
            # Subtracting from 0.0 keeps zeros unsigned.
            theta[negative[:, None], flips] = 0.0 - theta[negative[:, None], flips]


def _deciding_rows(
    table: ParameterTable, factors: set[int], is_own: Bools
) -> Iterator[tuple[int, int, Ints]]:
    """Yield each factor and group with its marked loadings, or its marked paths if it has none."""
    if not factors:
        return
    # A higher-order factor's first loading changes sign with its indicator, so it comes later.
    higher = set(table.right[table.is_loading & (table.left >= len(table.observed))].tolist())
    for factor in sorted(factors, key=lambda factor: (factor in higher, factor)):
        rows = (is_own & (table.right == factor)).nonzero()[0]
        if len(loadings := rows[table.is_loading[rows]]):
            rows = loadings
        for group in range(table.n_groups):
            if len(own := rows[table.group[rows] == group]):
                yield factor, group, own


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


def _leading(loadings: Floats, are_free: Bools) -> Floats:
    """Return the first free loading at each point, or else the largest."""
    if are_free[first := are_free.argmax()]:
        return loadings[:, first]
    return loadings[np.arange(len(loadings)), np.abs(loadings).argmax(axis=1)]


def _entries_to_flip(table: ParameterTable, rows: Bools) -> Ints:
    """Return the entries of the marked rows, or none if flipping them would change the model."""
    flips = np.zeros(table.n_parameters + 1, dtype=bool)
    flips[table.index[rows]] = True
    flips[-1] = False
    is_constrained = (table.lower != -table.upper) | (table.target != 0)
    if table.constraints:
        is_constrained |= np.array(table.label) != ""
    is_changed = rows & np.where(table.index >= 0, is_constrained, table.value != 0)
    is_changed |= flips[table.index] & ~rows
    if table.has_increments:
        is_changed |= table.is_increment & (rows != rows[table.base])
    changes = np.count_nonzero(is_changed) or any(
        np.ptp(rows[list(one.rows)].astype(int)) for one in table.differences
    )
    return (flips & (not changes)).nonzero()[0]
