"""Cross a ridge by solving under another scaling of the factors.

As a marker's true loading passes through zero, its factor's other loadings pass through infinity.
Scaled by one of those others, the same point is an ordinary one.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from skpsem._typing import Bools, Floats
from skpsem.exceptions import SEMError
from skpsem.implied._units import natural_units, scale_factors
from skpsem.model._table import ParameterTable
from skpsem.optimize._problem import Problem
from skpsem.optimize.path._solver import PathSolver
from skpsem.optimize.starts._default import entries_of_totals, find_start
from skpsem.penalties._penalties import no_penalties

_WEAK = 3  # a marker is weak where another standardized loading is this many times its own


def solve_under_other_markers(
    solver: PathSolver, theta: Floats, at_zero: Bools
) -> Iterator[Floats]:
    """Yield the minimum near `theta` with strong markers for the weak, in the model's scaling."""
    problem, centring = solver.problem, solver.problem.centring
    table = centring.table
    totals = table.totals(centring.to_intercepts(theta[None])[0])
    weak, strong = _markers(table, totals, solver.start.sd)
    if not len(weak):
        return
    order = np.arange(len(totals))
    order[weak], order[strong] = strong, weak
    swapped = {name: getattr(table, name)[order] for name in ("status", "index", "value")}
    other_table = replace(table, **swapped, label=("",) * len(order), constraints=())
    try:
        other = Problem(other_table, problem.sample, problem.method)
        start = find_start(other)
    except SEMError:
        return
    there = _rescaled(other_table, totals, strong)
    helper = PathSolver(other, start, solver.options)
    helper.hold(at_zero)
    first = other.centring.to_solver(there[None])[0]
    found = helper.solve(no_penalties(len(theta)), first, restart=False)
    back = _rescaled(table, other_table.totals(other.centring.to_model(found.theta)[0]), weak)
    if np.isfinite(back).all():
        yield centring.to_centred(back[None])[0]


def _markers(table: ParameterTable, totals: Floats, sd: Floats) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows of the weak markers, and of the loadings to replace them, in every group."""
    size = np.abs(totals / natural_units(table, sd))
    is_main = table.is_path & (table.group == max(table.schema.reference, 0))
    pairs = []
    for factor in range(len(table.observed), len(table.variables)):
        is_out = table.is_path & (table.right == factor)
        markers = np.flatnonzero(is_main & is_out & (table.fixed_values != 0))
        free = np.flatnonzero(is_main & is_out & table.is_free)
        if len(markers) == 1 and len(free) and size[free].max() > _WEAK * size[markers[0]]:
            items = table.left[[markers[0], free[size[free].argmax()]]]
            pairs.append([np.flatnonzero(is_out & (table.left == item)) for item in items])
    weak, strong = np.hstack(pairs) if pairs else np.zeros((2, 0), dtype=int)
    return weak, strong


def _rescaled(table: ParameterTable, totals: Floats, markers: np.ndarray) -> Floats:
    """Return theta for these totals, with factors scaled to give `markers` their fixed values."""
    markers = markers[table.fixed_totals[markers] != 0]
    stretch = np.ones((table.n_groups, len(table.variables)))
    with np.errstate(all="ignore"):
        stretch[table.group[markers], table.right[markers]] = (
            totals[markers] / table.fixed_totals[markers]
        )
        return entries_of_totals(table, totals * scale_factors(table, stretch))
