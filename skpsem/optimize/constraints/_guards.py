"""Close the routes by which a penalty is escaped through the factors' scales and correlations.

Loadings that are all tiny cost almost nothing, and fit as well as before if a variance or a
covariance grows to match. So where a penalty pulls that way, a wall limits the growth.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from skpsem._typing import Bools, Floats, Ints
from skpsem.implied._cells import links_of
from skpsem.model._table import Kind, ParameterTable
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
    """By group, a guard of the factors that a variance scales, if some have penalized loadings."""
    p, is_scaled = len(table.observed), np.zeros(len(table.variables), dtype=bool)
    is_scaled[table.left[table.is_variance & (table.fixed_values > 0)]] = True
    is_scaled[:p] = False
    if (
        is_scaled.sum() < 2
        or not is_scaled[
            table.right[table.is_path & table.by_row(table.is_penalized | table.is_differenced)]
        ].any()
    ):
        return []
    is_among = table.is_covariance & is_scaled[table.left] & is_scaled[table.other_variable]
    place, guards = (np.cumsum(is_scaled) - 1).astype(np.intc), []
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
    is_marked[table.right[paths & table.by_row(table.is_penalized | table.is_differenced)]] = True
    is_marked[table.left[paths & is_marked[table.other_variable]]] = True
    rows = table.is_variance & is_marked[table.left] & (table.index >= 0) & (table.base_index < 0)
    return np.unique(table.index[rows & (table.fixed_totals == 0)])


def scale_limits(
    table: ParameterTable, theta: Floats, sd: Floats, shares: Floats
) -> list[ScaleLimit]:
    """The limits around `theta` for the variables whose scale a penalty pulls on."""
    totals, is_penalized = (
        table.totals(theta),
        table.by_row(table.is_penalized | table.is_differenced),
    )
    is_open = table.by_row(~table.is_penalized)
    is_open |= (table.base >= 0) & is_open[table.base]
    limits = []
    for variable, grows, is_scaled in _routes(table, is_penalized, is_open):
        rows = np.flatnonzero(grows)
        linear, square = table.is_variance[rows] * 1.0, ~table.is_variance[rows] * 1.0
        origin = np.where(table.is_path[rows], sd[table.other_variable[rows]], 1)
        linear *= shares[table.group[rows]] / sd[table.left[rows]] ** 2
        square *= shares[table.group[rows]] * (origin / sd[table.left[rows]]) ** 2
        level = (linear + square * totals[rows]) @ totals[rows]
        if is_open[rows].any() and level > 0:
            level *= _GROWTH_IF_SCALED if is_scaled else _GROWTH_IF_PARTLY_SCALED
            limits.append(ScaleLimit(variable, rows, linear / level, square / level))
    return limits


def _routes(
    table: ParameterTable, is_penalized: Bools, is_open: Bools
) -> Iterator[tuple[int, Bools, bool]]:
    """Each variable, the rows that grow as it escapes, and whether every group scales it."""
    is_set = ~table.is_estimated & (table.fixed_totals != 0)
    counts, other = is_open | is_set, table.other_variable
    for factor in range(len(table.observed), len(table.variables)):
        is_own, is_out = table.left == factor, table.is_path & (other == factor)
        is_variance = is_own & table.is_variance
        groups = table.group[is_set & (is_out | is_variance)]
        is_scaled = len(set(groups.tolist())) == table.n_groups
        if is_penalized[is_out].any():
            yield factor, counts & (is_variance | (is_own & table.is_path)), is_scaled
            # An ordinal item's residual variance is derived, so no floor limits its loading.
            if table.is_derived.any() and is_set[is_variance].any():
                yield factor, counts & is_out, is_scaled
        shrinks_with_it = is_own | (table.is_covariance & (other == factor))
        if is_penalized[shrinks_with_it].any() and not is_set[is_variance].all():
            yield factor, counts & is_out, is_scaled
    is_scale = table.kind == Kind.SCALE
    for item in np.intersect1d(table.left[is_scale & is_open], table.left[is_penalized]).tolist():
        yield item, is_scale & (table.left == item), True
