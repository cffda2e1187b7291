"""Where penalized increments over a reference group blame the wrong items."""

from collections.abc import Iterator
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy import special

from skpsem._messages import listing, warn
from skpsem._typing import Bools, Floats, Ints
from skpsem.exceptions import IdentificationWarning, ModelWarning
from skpsem.implied._units import natural_units
from skpsem.inference._fit import Fit
from skpsem.inference.tests._one_group import OneGroupScores
from skpsem.model._table import ParameterTable, Status

_LEVEL = 0.01  # of all the score tests together
_NOTABLE = 0.1  # a difference on the standardized scale
_MOST_SCALING = 4  # what scaling may multiply a modification index by


class _Family(NamedTuple):
    """In one group, a factor's loadings, or its items' intercepts and thresholds."""

    rows: Ints
    sign: Floats  # of each row's change when the factor is stretched, or shifted


def warn_of_freed_origins(fit: Fit) -> None:
    """Warn of factor means that are free in every group, as `free(block="f<-1")` leaves them."""
    table = fit.table
    if table.n_groups < 2 or table.constraints or table.has_common_values:
        return
    is_open = table.is_free & (table.left[np.append(table.first_row, 0)[table.index]] == table.left)
    is_held = _is_location(table) & ~table.is_increment & ~is_open
    is_set = np.isin(np.arange(len(table.variables)), table.left[is_held])
    is_set[table.right[table.is_path & is_set[table.left]]] = True
    if factors := list(compress(table.latent, ~is_set[len(table.observed) :])):
        base = max(table.schema.reference, 0)
        later = [label for at, label in enumerate(table.schema.groups) if at != base]
        shown = repr(later) if len(later) <= 6 else f"[{listing(later[:3])}, ...]"
        warn(
            f"The means of {listing(factors)} are free in every group, and so are their items' "
            "intercepts or thresholds. Nothing sets those factors' origins: that was the mean of "
            f"0 in group {table.schema.groups[base]!r}. Free only the other groups' means, as "
            f"with free(block='f<-1', group={shown}).",
            IdentificationWarning,
        )


def warn_of_fixed_scales(fit: Fit) -> None:
    """Warn of ordinal items whose total variance is held equal, though their factor's is not."""
    table = fit.table
    if table.schema.reference < 0 or not table.is_scale.any() or not fit.is_selectable.any():
        return

    def by_variable(rows: Bools) -> Bools:
        marks = np.zeros((table.n_groups, len(table.variables)), dtype=bool)
        marks[table.group[rows], table.left[rows]] = True
        return marks

    is_shrunk = table.is_increment & table.is_shrunk & (table.is_loading | table.is_threshold)
    varies = by_variable(table.is_variance & table.is_increment & (table.index >= 0))
    has_other_variance = table.is_loading & varies[table.group, table.other_variable]
    is_hit = by_variable(table.is_scale & table.is_increment & table.is_fixed)
    is_hit &= by_variable(is_shrunk) & by_variable(has_other_variance)
    if is_hit.any():
        items = [table.variables[at] for at in np.flatnonzero(is_hit.any(axis=0))]
        warn(
            f"The scale factors of the ordinal items {listing(items)} are fixed in every group. "
            "Where a factor's variance differs, the loadings and thresholds of invariant items "
            "must then differ too, and the penalty flags them. Use MeasurementInvariance, or "
            "Model(text, parameterization='theta'), which holds the residual variances equal.",
            ModelWarning,
        )


def warn_of_anchors(fit: Fit) -> None:
    """Warn of what is held equal, or belongs to the reference group, and yet seems to deviate."""
    table = fit.table
    if table.schema.reference < 0 or not fit.path.converged[fit.index] or table.rotations:
        return
    if not (families := list(_families(fit))):
        return
    rows = np.unique(np.concatenate([family.rows for family in families]))
    is_tested = np.isin(np.arange(len(table.kind)), [rows, table.base[rows]])
    scores, blamed = OneGroupScores(fit, is_tested), []
    index, size = np.nan_to_num(scores.index), np.abs(np.nan_to_num(scores.change))
    # With two groups, the reference group's deviation is the other's.
    bases = np.unique(table.base[rows]) if table.n_groups > 2 else rows[:0]
    critical = special.chdtri(1, _LEVEL / (np.count_nonzero(table.is_fixed[rows]) + len(bases) + 1))

    def deviates(row: int) -> bool:
        is_likely = size[row] > _NOTABLE and index[row] > critical / _MOST_SCALING
        return is_likely and scores.chi_square(row) > critical

    for family in families:
        # Another item's misfit spills over, so only the worst one counts.
        worst = family.rows[index[family.rows].argmax()]
        if table.is_fixed[worst] and deviates(worst):
            blamed.append(worst)
        elif _is_outvoted(fit, family):
            blamed += family.rows[table.is_fixed[family.rows]].tolist()
    if blamed:
        warn(
            f"The model holds {listing(dict.fromkeys(table.names[row] for row in blamed))} equal "
            "to the reference group's, but the data suggest that it is what differs: by its score "
            "test, or because most of the factor's other items deviate in one direction. Those "
            "items then take the blame, and the factor's mean or variance is biased. Use "
            "MeasurementInvariance, which needs no marker item, or make another item the marker.",
            ModelWarning,
        )
    largest = np.zeros(len(size))
    np.maximum.at(largest, table.base[rows], index[rows])
    if hidden := [row for row in bases if index[row] > largest[row] and deviates(row)]:
        warn(
            f"By their score tests, {listing(table.names[row] for row in hidden)} of the reference "
            "group differ from the other groups'. That takes an increment in each of those, so "
            "the penalty misses it, and the factors' means or variances are biased. Use "
            "MeasurementInvariance, which needs no reference group, or another reference_group.",
            ModelWarning,
        )


def _families(fit: Fit) -> Iterator[_Family]:
    """Yield those in which two or more items are penalized, and the factor may differ."""
    table = fit.table
    is_selectable = table.by_row(fit.is_selectable)
    base_totals = table.totals(fit.theta)[table.base]
    is_location = _is_location(table)
    is_held = table.is_increment & (is_selectable | (table.is_fixed & (table.value == 0)))
    is_main = table.is_loading & (table.status[table.base] != Status.PENALIZED) & (base_totals != 0)
    for row in _free_moments_of_factors(table).tolist():
        is_own = table.group == table.group[row]
        rows = np.flatnonzero(is_own & is_main & (table.right == table.left[row]))
        sign = np.zeros(len(table.variables))
        sign[table.left[rows]] = np.sign(base_totals[rows])
        if table.is_intercept[row]:
            rows = np.flatnonzero(is_own & is_location & (sign[table.left] != 0))
        rows = rows[is_held[rows]]
        if len(np.unique(table.left[rows[is_selectable[rows]]])) > 1:
            yield _Family(rows, sign[table.left[rows]] * np.where(table.is_threshold[rows], -1, 1))


def _is_location(table: ParameterTable) -> Bools:
    """Mark the thresholds, and the intercepts of variables that have none."""
    is_ordinal = np.isin(table.left, table.left[table.is_threshold])
    return table.is_threshold | (table.is_intercept & ~is_ordinal)


def _free_moments_of_factors(table: ParameterTable) -> Ints:
    is_moment = (table.is_variance | table.is_intercept) & (table.left >= len(table.observed))
    return np.flatnonzero(is_moment & table.is_increment & (table.index >= 0))


def _is_outvoted(fit: Fit, family: _Family) -> bool:
    """Tell whether more items deviate in one direction than agree with those held equal."""
    table, rows = fit.table, family.rows
    if fit.request.penalty == "ridge":  # which drops nothing, so that no item agrees
        return False
    increments = (table.own_values(fit.theta) / natural_units(table, fit.path.sd))[rows]
    item = np.unique(table.left[rows], return_inverse=True)[1]
    shifts = np.bincount(item, family.sign * increments) / np.bincount(item)
    n_alike = max(np.count_nonzero(shifts > _NOTABLE), np.count_nonzero(shifts < -_NOTABLE))
    return bool(n_alike > np.count_nonzero(np.abs(shifts) <= _NOTABLE))
