"""Close the routes by which a penalty is escaped through the factors' scales and correlations.

Loadings that are all tiny cost almost nothing, and fit as well as before if a variance or a
covariance grows to match. So where a penalty pulls that way, a wall limits the growth.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from skpsem._typing import Bools, Floats, Ints
from skpsem.implied._cells import links_of
from skpsem.model._table import ParameterTable
from skpsem.optimize.constraints._kernels.guards import CollinearityGuard, ScaleGuard

# How far a factor's variance may move from that in the fit that the path starts from. Where only
# some groups scale it, the penalty on all the others outweighs their fit at once. Where all do,
# an escape must give up a marker, and true changes can be large.
_GROWTH_IF_PARTLY_SCALED, _GROWTH_IF_SCALED = 1.25, 9.0


class ScaleLimit(NamedTuple):
    """The sum over `rows` of linear * total + square * total^2 is to stay at 1 or less."""

    variable: int
    rows: Ints
    linear: Floats
    square: Floats

    def guard(self, table: ParameterTable, size: float) -> ScaleGuard:
        return ScaleGuard(links_of(table, self.rows), size, self.linear, self.square)


def collinearity_guards(table: ParameterTable, sd: Floats, size: float) -> list[CollinearityGuard]:
    """Guard each group's factors that a variance scales, if some have penalized loadings."""
    p, is_scaled = len(table.observed), np.zeros(len(table.variables), dtype=bool)
    is_scaled[table.left[table.is_variance & (table.fixed_values > 0)]] = True
    is_scaled[:p] = False
    with_penalty = table.right[table.is_path & table.is_shrunk]
    if np.count_nonzero(is_scaled) < 2 or not is_scaled[with_penalty].any():
        return []
    is_among = table.is_covariance & is_scaled[table.left] & is_scaled[table.other_variable]
    place, guards = is_scaled.cumsum(dtype=np.intc) - 1, []
    for group in range(table.n_groups):
        rows = np.flatnonzero(is_among & (table.group == group))
        links, variances = links_of(table, rows), sd[is_scaled] ** 2
        if len(links[1]) and not table.is_variance[rows].all():
            ends = place[table.left[rows]], place[table.right[rows]]
            guards.append(CollinearityGuard(links, size, *ends, variances))
    return guards


def escaping_variances(table: ParameterTable) -> Ints:
    """Return the entries that are variances of factors with penalized paths, or of their items.

    A lone anchor's loading can grow without end, and the penalized ones shrink to match, if its
    residual variance falls as fast.
    """
    paths = table.is_path & (table.right >= len(table.observed))
    is_marked = np.zeros(len(table.variables), dtype=bool)
    is_marked[table.right[paths & table.is_shrunk]] = True
    is_marked[table.left[paths & is_marked[table.other_variable]]] = True
    rows = table.is_variance & is_marked[table.left] & (table.index >= 0) & (table.base_index < 0)
    return np.bincount(table.index[rows & (table.fixed_totals == 0)]).nonzero()[0]


def scale_limits(
    table: ParameterTable, theta: Floats, sd: Floats, shares: Floats
) -> list[ScaleLimit]:
    """Set limits around `theta` on the variables whose scale a penalty pulls on."""
    totals, is_open = table.totals(theta), table.by_row(~table.is_penalized)
    is_open |= table.is_increment & is_open[table.base]
    share, own = shares[table.group], sd[table.left]
    origin = np.where(table.is_path, sd[table.other_variable], 1)
    linear = np.where(table.is_variance, share / own**2, 0)
    square = np.where(table.is_variance, 0, share * (origin / own) ** 2)
    slopes, limits = linear + square * totals, []
    for variable, grows, is_scaled in _routes(table, is_open):
        rows = grows.nonzero()[0]
        level = slopes[rows] @ totals[rows]
        if level > 0 and np.count_nonzero(is_open[rows]):
            level *= _GROWTH_IF_SCALED if is_scaled else _GROWTH_IF_PARTLY_SCALED
            limits.append(ScaleLimit(variable, rows, linear[rows] / level, square[rows] / level))
    return limits


def _routes(table: ParameterTable, is_open: Bools) -> Iterator[tuple[int, Bools, bool]]:
    """Yield each variable, the rows that grow as it escapes, and whether every group scales it."""
    is_set, is_shrunk = ~table.is_estimated & (table.fixed_totals != 0), table.is_shrunk
    left, other, is_variance = table.left, table.other_variable, table.is_variance
    is_outward, is_inward = (is_open | is_set) & table.is_path, is_open | is_set
    is_inward &= is_variance | table.is_path

    def variables(ends: Ints, rows: Bools) -> set[int]:
        return set(ends[rows].tolist())

    scales = is_set & (table.is_path | is_variance)
    scales |= table.is_increment & scales[table.base] & table.has_common_values
    scaled = [variables(other, scales & (table.group == g)) for g in range(table.n_groups)]
    for group, factor in (*table.effect_coded, *table.absent):
        scaled[group].add(factor)
    pulled_up = variables(other, is_shrunk & table.is_path)
    pulled_down = variables(left, is_shrunk) | variables(other, is_shrunk & table.is_covariance)
    pulled_down &= variables(left, is_variance & ~is_set)
    # An ordinal item's residual variance is derived, so no floor limits its loading.
    floorless = variables(left, is_variance & is_set) if table.is_derived_variance.any() else set()
    for factor in range(len(table.observed), len(table.variables)):
        is_scaled = all(factor in of_group for of_group in scaled)
        if factor in pulled_up:
            yield factor, is_inward & (left == factor), is_scaled
            if factor in floorless:
                yield factor, is_outward & (other == factor), is_scaled
        if factor in pulled_down:
            yield factor, is_outward & (other == factor), is_scaled
    for item in sorted(variables(left, table.is_scale & is_open) & variables(left, is_shrunk)):
        yield item, table.is_scale & (left == item), True
