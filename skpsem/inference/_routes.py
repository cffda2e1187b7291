"""Specific indirect effects: one for each route from a cause, through mediators, to an outcome."""

from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from skpsem._limits import check_limit
from skpsem._messages import listing
from skpsem._typing import Bools, Floats, Ints
from skpsem.exceptions import ModelError
from skpsem.inference._effects import EffectOptions, effect_inference
from skpsem.inference._parts import ModelPart, parts_of
from skpsem.inference._point import Point

Route = tuple[int, ...]  # variables, from the cause to the outcome


def specific_effects(point: Point, options: EffectOptions) -> pd.DataFrame:
    graphs = {part: _Graph(point, part, options) for part in parts_of(point.table)}
    remedy = "Name the cause= and the outcome= that matter, or leave out specific=True."
    check_limit("routes", sum(graph.count() for graph in graphs.values()), remedy, ModelError)
    return pd.concat([_of_part(point, part, graph, options) for part, graph in graphs.items()])


class _Graph:
    """A part's nonzero paths that lie on some way from a chosen cause to a chosen outcome."""

    def __init__(self, point: Point, part: ModelPart, options: EffectOptions) -> None:
        self.table = table = point.table
        self.is_cause, self.is_outcome = options.is_cause, options.is_outcome
        is_step = table.is_path & part.has_row & (point.fit.implied[part.group].totals != 0)
        rows = np.flatnonzero(is_step)
        ends, size = (table.right[rows], table.left[rows]), len(table.variables)
        steps = sparse.csr_matrix((np.ones(len(rows)), ends), (size, size))
        is_on_way = _downstream(steps, self.is_cause) & _downstream(steps.T, self.is_outcome)
        # By variable, those that it leads to, and the row of each such path.
        self.onward: dict[int, dict[int, int]] = {at: {} for at in range(size)}
        for row in rows[is_on_way[ends[0]] & is_on_way[ends[1]]].tolist():
            self.onward[table.right.item(row)][table.left.item(row)] = row

    def count(self) -> int:
        """Count the routes without listing them."""
        try:
            order = list(TopologicalSorter(self.onward).static_order())
        except CycleError as error:
            loop = listing(self.table.variables[at] for at in sorted(set(error.args[1])))
            raise ModelError(
                f"The paths among {loop} form a loop, and each turn around it is another route. "
                "Leave out specific=True for their sum, or name a cause= and an outcome= that have "
                "no loop between them."
            ) from None
        ways: dict[int, int] = {}  # to an outcome, in one step or more
        for at in order:
            ways[at] = sum(ways[to] + int(self.is_outcome[to]) for to in self.onward[at])
        return sum(ways[to] for at in order if self.is_cause[at] for to in self.onward[at])

    def routes(self) -> list[Route]:
        found: list[Route] = []
        unfinished: list[Route] = [(at,) for at in np.flatnonzero(self.is_cause).tolist()]
        while unfinished:
            route = unfinished.pop()
            if len(route) > 2 and self.is_outcome[route[-1]]:
                found.append(route)
            unfinished += [(*route, to) for to in self.onward[route[-1]]]

        def place(route: Route) -> tuple:
            ends_in_loading = self.table.is_loading[self.onward[route[-2]][route[-1]]]
            return ends_in_loading, route[0], route[-1], len(route), route

        return sorted(found, key=place)


def _downstream(steps: sparse.spmatrix, is_start: Bools) -> Bools:
    return np.isfinite(dijkstra(steps, indices=np.flatnonzero(is_start), min_only=True))


def _of_part(point: Point, part: ModelPart, graph: _Graph, options: EffectOptions) -> pd.DataFrame:
    table, implied, names = point.table, point.fit.implied[part.group], point.table.plain_variables
    n_shown = len(table.observed) + len(table.factors)
    # A path into a restated composite passes a hidden variable, which is no mediator.
    routes = [route for route in graph.routes() if any(at < n_shown for at in route[1:-1])]
    # By route, the rows of its paths; -1 pads the shorter ones, and stands for a factor of 1.
    rows = np.full((len(routes), max(map(len, routes), default=2) - 1), -1)
    for own, route in zip(rows, routes, strict=True):
        own[: len(route) - 1] = [graph.onward[at][to] for at, to in pairwise(route)]

    def effects_at(theta: Floats) -> Floats:
        return np.append(table.totals(theta), 1)[rows].prod(axis=1)

    values = effects_at(point.fit.theta)
    right, left = ([route[end] for route in routes] for end in (0, -1))
    via = [tuple(names[at] for at in route[1:-1] if at < n_shown) for route in routes]
    lhs, rhs = [names[at] for at in left], [names[at] for at in right]
    columns = {"lhs": lhs, "rhs": rhs, "via": via, **part.columns(len(routes))}
    columns["estimate"] = values
    if options.draws is None:
        errors = options.errors_of(_gradient(point, rows, values))
        columns |= effect_inference(values, errors, options.level, point.sample.error_df)
    else:
        columns |= options.from_draws(np.array([effects_at(theta) for theta in options.draws]))
    sd = np.sqrt(np.where(implied.variances > 0, implied.variances, np.nan))
    columns["std_all"] = values * sd[right] / sd[left]
    chains = zip(lhs, via, rhs, strict=True)
    return pd.DataFrame(columns, part.index("<-".join([a, *m[::-1], b]) for a, m, b in chains))


def _gradient(point: Point, rows: Ints, values: Floats) -> sparse.csr_array:
    """A product's slope in one of its paths is the product of the others."""
    table, (route, step) = point.table, np.nonzero(rows >= 0)
    used = rows[route, step]
    slopes = np.tile(values[route] / table.totals(point.fit.theta)[used], 2)
    position = np.append(np.where(point.active, np.cumsum(point.active) - 1, -1), -1)
    columns = position[np.append(table.index[used], table.base_index[used])]
    is_active = columns >= 0
    at = np.tile(route, 2)[is_active], columns[is_active]
    return sparse.csr_array((slopes[is_active], at), (len(rows), point.active.sum()))
