"""State a configural model as common values, which belong to no group, plus deviations.

Every group has a free factor mean and variance, and the penalty on the deviations places them.
What is held here only gives the common values a scale and keeps their origin near the data.
"""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from skpsem._typing import Bools, Floats
from skpsem.invariance._copies import Copies, ungiven_rows
from skpsem.model._table import COMMON, Kind, ParameterTable, Status
from skpsem.optimize._problem import Problem
from skpsem.optimize.starts._default import find_start


def with_common_values(configural: Problem, copies: Copies) -> tuple[ParameterTable, Copies]:
    """Return the model with penalized deviations, and where the copies stand in that.

    Bounds keep each factor's origin within one standard deviation of the grand mean.
    """
    table, p = configural.table, len(copies.items)
    starts, common = _starts(configural, copies)
    status, value = table.status.copy(), np.where(table.index >= 0, starts, table.value)
    # Two thresholds are needed to tell a latent response's scale from its item's loading.
    has_scale = copies.n_thresholds != 1
    status[copies.rows[np.append(copies.intercepts[p:], copies.variances[has_scale])]] = Status.FREE
    is_idle = ungiven_rows(table, configural.sample) & table.is_covariance
    status[is_idle], value[is_idle & ~table.is_variance] = Status.FIXED, 0

    shared = np.flatnonzero(copies.may_deviate | copies.is_item_intercept)
    rows, base = copies.rows[shared], np.full(len(status), -1)
    exists = rows >= 0
    base[rows[exists]], value[rows[exists]] = np.nonzero(exists)[0], 0
    deviates = _can_deviate(configural, copies)[shared]
    status[rows[exists]] = np.where(deviates, Status.PENALIZED, Status.FIXED)[exists]

    is_held, reach = _pins(copies, common, _unsteadiness(configural, copies, common))
    status = np.append(np.where(is_held, Status.FIXED, Status.FREE)[shared], status)
    is_estimated = (status == Status.FREE) | (status == Status.PENALIZED)
    columns: dict[str, Any] = _with_rows(table, rows.max(axis=1)) | {
        "group": np.append(np.full(len(shared), COMMON), table.group),
        "status": status,
        "value": np.append(common[shared], value),
        "index": np.where(is_estimated, np.cumsum(is_estimated) - 1, -1),
        "base": np.append(np.full(len(shared), -1), base),
        "lower": np.append((common - reach)[shared], table.lower),
        "upper": np.append((common + reach)[shared], table.upper),
        "states_means": True,
    }
    moved = np.where(copies.rows >= 0, copies.rows + len(shared), -1)
    return replace(table, **columns), replace(copies, rows=moved)


def _starts(configural: Problem, copies: Copies) -> tuple[Floats, Floats]:
    """Return a start for each row of the table, and their mean for each parameter."""
    table, p = configural.table, len(copies.items)
    theta = configural.centring.to_model(find_start(configural).theta[None])[0]
    starts = table.totals(theta)
    weights = copies.is_seen * copies.shares(table, configural.sample) + 1e-12 * (copies.rows >= 0)
    common = np.average(starts[copies.rows], axis=1, weights=weights)
    # Most of a factor's weight is to load positively, whichever item is listed first.
    standardized = _standardized_loadings(copies, common)
    signs = np.where(
        np.bincount(copies.right[copies.is_loading], standardized[copies.is_loading]) < 0, -1, 1
    )
    common[copies.is_loading] *= signs[copies.right[copies.is_loading]]
    is_among_factors = (table.kind == Kind.COVARIANCE) & (table.left >= len(table.observed))
    starts[is_among_factors & ~table.is_variance] = 0
    starts[copies.rows[copies.variances[:p]]] = common[copies.variances[:p], None]
    return starts, common


def _standardized_loadings(copies: Copies, common: Floats) -> Floats:
    loadings = np.where(copies.is_loading, common, 0)
    variances = np.bincount(copies.left, loadings**2) + common[copies.variances]
    return loadings / np.sqrt(variances[copies.left])


def _can_deviate(configural: Problem, copies: Copies) -> Bools:
    """Mark the copies that get a deviation. Of only two, one stands for the common value."""
    groups = configural.sample.groups
    # The choice must not hang on the labels, though it hardly matters.
    sizes = [(group.n, np.linalg.slogdet(group.cov)[1]) for group in groups]
    order = (
        np.arange(len(copies.labels))
        if len(groups) == 1
        else np.lexsort(np.transpose(sizes)[::-1])[::-1]
    )
    # An intercept shifts all of an ordinal item's thresholds, for the price of one parameter.
    n_seen = ((copies.left == copies.left[:, None]) & copies.is_threshold) @ copies.is_seen.astype(
        int
    )
    shifts = copies.is_item_intercept[:, None] & (n_seen > 1)
    can_deviate = copies.is_seen & (copies.may_deviate[:, None] | shifts)
    few = np.flatnonzero(can_deviate.sum(axis=1) <= 2)
    can_deviate[few, order[can_deviate[few][:, order].argmax(axis=1)]] = False
    return can_deviate


def _unsteadiness(configural: Problem, copies: Copies, common: Floats) -> Floats:
    """By loading, how much it seems to vary over the groups beside the others of its factor."""
    table, found = configural.table, np.full(len(common), np.inf)
    rows = copies.rows[copies.intercepts[: len(copies.items)]]
    covs = np.array([
        configural.sample.groups[table.group[own[0]]].cov[np.ix_(*[table.left[own]] * 2)]
        for own in rows.T
    ])  # fmt: skip
    sd, loadings = np.sqrt(covs.mean(axis=0).diagonal()), _standardized_loadings(copies, common)
    covs = covs / sd / sd[:, None] * (1 - np.eye(len(sd)))
    for factor in np.unique(copies.right[copies.is_loading]):
        at = np.flatnonzero(copies.is_loading & (copies.right == factor))
        # An item's covariance with the rest of its scale is about proportional to its loading.
        with_rest = covs[:, copies.left[at, None], copies.left[at]] @ loadings[at]
        ratios = with_rest / (with_rest.mean(axis=0) + 1e-300)
        # Two invariant items keep their proportion, whatever the others and the factor do.
        changes = np.sort(np.arctan2(ratios[:, None], ratios[:, :, None]).var(axis=0), axis=1)
        found[at] = changes[:, 1 : 2 + len(at) // 6].mean(axis=1) + 1e-6
        found[at] /= loadings[at] ** 2 + 1e-12
    return found


def _pins(copies: Copies, common: Floats, unsteadiness: Floats) -> tuple[Bools, Floats]:
    """Mark the common values that stay at their starts, and say how far the others may move."""
    is_held, reach = np.zeros(len(common), dtype=bool), np.full(len(common), np.inf)
    # An ordinal item's outer thresholds give its latent response an origin and a scale.
    for item in np.flatnonzero(copies.n_thresholds):
        is_held[np.flatnonzero(copies.is_threshold & (copies.left == item))[[0, -1]]] = True
    # The penalty would rather put the common value on the larger side of a held loading, as that
    # shrinks all others. So the steadiest is held, of an item with the fewest other duties.
    n_duties = np.bincount(copies.left, copies.is_loading)
    for factor in np.unique(copies.right[copies.is_loading]):
        own = np.flatnonzero(copies.is_loading & (copies.right == factor))
        held = own[np.lexsort((unsteadiness[own], n_duties[copies.left[own]]))[0]]
        item = copies.left[held]
        is_held[held], n_duties[item] = True, np.inf
        size = np.abs(common[copies.is_loading & (copies.left == item)]).sum()
        reach[copies.intercepts[item]] = size
    return is_held, reach


def _with_rows(table: ParameterTable, rows: np.ndarray) -> dict[str, Any]:
    """Return the table's columns, with copies of these rows at the top."""
    names = [field.name for field in fields(table)]
    by_row = names[names.index("kind") : names.index("together") + 1]
    order = np.append(rows, np.arange(len(table.kind)))
    columns = {name: getattr(table, name) for name in by_row}
    return {
        name: tuple(column[at] for at in order) if isinstance(column, tuple) else column[order]
        for name, column in columns.items()
    }
