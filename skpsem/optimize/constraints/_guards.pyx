"""Close the routes by which a penalty is escaped through the factors' scales and correlations.

Loadings that are all tiny cost almost nothing, and fit as well as before if a variance or a
covariance grows to match. So where a penalty pulls that way, a wall limits the growth.
"""

from typing import NamedTuple

import numpy as np

from skpsem.implied._cells import links_of
from skpsem.optimize.constraints._kernels.guards import CollinearityGuard, ScaleGuard

from skpsem.model._records cimport (
    COVARIANCE, DERIVED, PATH, SCALE, Records, Row, is_shrunk
)

# How far a factor's variance may move from that in the fit that the path starts from. Where only
# some groups scale it, the penalty on all the others outweighs their fit at once. Where all do,
# an escape must give up a marker, and true changes can be large.
cdef double GROWTH_IF_PARTLY_SCALED = 1.25, GROWTH_IF_SCALED = 9

cdef enum Route:  # the rows that grow as a variable escapes
    INWARD, OUTWARD, OWN_SCALE


class ScaleLimit(NamedTuple):
    """The sum over `rows` of linear * total + square * total^2 is to stay at 1 or less."""

    variable: int
    rows: np.ndarray
    linear: np.ndarray
    square: np.ndarray

    def guard(self, table, size):
        return ScaleGuard(links_of(table, self.rows), size, self.linear, self.square)


def collinearity_guards(table, sd, double size):
    """Guard each group's factors that a variance scales, if some have penalized loadings."""
    cdef Records records = table.records
    cdef const Row* row
    cdef int at
    cdef set scaled = set(), with_penalty = set()
    for row in records.rows[:records.n_rows]:
        if row.is_variance and row.fixed_value > 0 and row.left >= records.n_observed:
            scaled.add(row.left)
        elif row.kind == PATH and is_shrunk(row):
            with_penalty.add(row.right)
    if len(scaled) < 2 or scaled.isdisjoint(with_penalty):
        return []
    cdef dict place = {factor: at for at, factor in enumerate(sorted(scaled))}
    cdef list cells = [[] for _ in range(records.n_groups)], guards = []
    for at in range(records.n_rows):
        row = records.rows + at
        if row.kind == COVARIANCE and row.group >= 0 and row.left in place and row.right in place:
            cells[row.group].append((at, place[row.left], place[row.right]))
    for own in cells:
        if [left for _, left, right in own if left != right]:
            rows, lefts, rights = zip(*own)
            links = links_of(table, np.array(rows, np.intp))
            if len(links[1]):
                ends = np.array(lefts, np.intc), np.array(rights, np.intc)
                guards.append(CollinearityGuard(links, size, *ends, sd.take(list(place)) ** 2))
    return guards


def escaping_variances(table):
    """Return the entries that are variances of factors with penalized paths, or of their items.

    A lone anchor's loading can grow without end, and the penalized ones shrink to match, if its
    residual variance falls as fast.
    """
    cdef Records records = table.records
    cdef const Row* row
    cdef set factors = set(), items = set(), entries = set()
    for row in records.rows[:records.n_rows]:
        if row.kind == PATH and row.right >= records.n_observed and is_shrunk(row):
            factors.add(row.right)
    for row in records.rows[:records.n_rows]:
        if row.kind == PATH and row.right in factors:
            items.add(row.left)
    for row in records.rows[:records.n_rows]:
        if row.is_variance and row.index >= 0 and row.base_index < 0 and row.fixed_total == 0:
            if row.left in factors or row.left in items:
                entries.add(row.index)
    return np.array(sorted(entries), np.intp)


def scale_limits(table, theta, sd, shares):
    """Set limits around `theta` on the variables whose scale a penalty pulls on."""
    limits, totals = [], None
    for variable, route, is_scaled in find_routes(table):
        rows = growing_rows(table.records, variable, route)
        if rows is None:
            continue
        totals = table.totals(theta) if totals is None else totals
        share, own, is_variance = shares[table.group[rows]], sd[table.left[rows]], (
            table.is_variance[rows]
        )
        origin = np.where(table.is_path[rows], sd[table.other_variable[rows]], 1)
        linear = np.where(is_variance, share / own**2, 0)
        square = np.where(is_variance, 0, share * (origin / own) ** 2)
        level = (linear + square * totals[rows]) @ totals[rows]
        if level > 0:
            level *= GROWTH_IF_SCALED if is_scaled else GROWTH_IF_PARTLY_SCALED
            limits.append(ScaleLimit(variable, rows, linear / level, square / level))
    return limits


cdef inline bint is_open(Records records, const Row* row) noexcept:
    """Whether a row's total can move without a penalty of its own."""
    if row.index >= 0 and not row.is_penalized:
        return True
    return row.base_index >= 0 and not records.rows[row.base].is_penalized


cdef inline bint is_set(const Row* row) noexcept:
    return not row.is_estimated and row.fixed_total != 0


cdef inline bint sets_scale(const Row* row) noexcept:
    return is_set(row) and (row.kind == PATH or row.is_variance)


cdef list find_routes(table):
    """List each variable that a penalty pulls on, its route, and whether every group scales it."""
    cdef Records records = table.records
    cdef const Row* row
    cdef bint has_common_values = table.has_common_values, has_derived = False
    cdef set pulled_up = set(), pulled_down = set(), shrunk = set()
    cdef set with_set_variance = set(), with_loose_variance = set(), with_open_scale = set()
    cdef set scaled = {*table.effect_coded, *table.absent}
    for row in records.rows[:records.n_rows]:
        if sets_scale(row) or (
            has_common_values and row.base >= 0 and sets_scale(records.rows + row.base)
        ):
            scaled.add((row.group, row.other_variable))
        if is_shrunk(row):
            shrunk.add(row.left)
            (pulled_up if row.kind == PATH else pulled_down).add(row.other_variable)
        if row.is_variance:
            (with_set_variance if is_set(row) else with_loose_variance).add(row.left)
        elif row.kind == SCALE and is_open(records, row):
            with_open_scale.add(row.left)
        has_derived |= row.kind == COVARIANCE and row.status == DERIVED
    pulled_down = (pulled_down | shrunk) & with_loose_variance
    routes = []
    for factor in range(records.n_observed, records.n_variables):
        is_scaled = scaled.issuperset([(group, factor) for group in range(records.n_groups)])
        if factor in pulled_up:
            routes.append((factor, INWARD, is_scaled))
            # An ordinal item's residual variance is derived, so no floor limits its loading.
            if has_derived and factor in with_set_variance:
                routes.append((factor, OUTWARD, is_scaled))
        if factor in pulled_down:
            routes.append((factor, OUTWARD, is_scaled))
    return routes + [(item, OWN_SCALE, True) for item in sorted(with_open_scale & shrunk)]


cdef growing_rows(Records records, int variable, Route route):
    """Return the rows of a route, or None if none of them can move."""
    cdef const Row* row
    cdef bint is_on_route, can_move = False
    cdef int at
    rows = []
    for at in range(records.n_rows):
        row = records.rows + at
        if route == INWARD:
            is_on_route = row.left == variable and (row.is_variance or row.kind == PATH)
        elif route == OUTWARD:
            is_on_route = row.right == variable and row.kind == PATH
        else:
            is_on_route = row.left == variable and row.kind == SCALE
        if is_on_route and (route == OWN_SCALE or is_open(records, row) or is_set(row)):
            rows.append(at)
            can_move |= is_open(records, row)
    return np.array(rows, np.intp) if can_move else None
