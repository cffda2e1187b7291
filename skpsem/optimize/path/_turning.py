"""The path of a likelihood that is unbounded, because the covariates can fit an outcome exactly.

At a residual variance v, the penalty holds a slope at zero with the force lam v. Each slope that
enters lowers v and so lets others in, until below some lam nothing stops the fall: the path
*turns*. The useful minima lie just above that. With strong predictors they also lie above the lam
at which the first slope leaves zero, so a walk from the empty model would fall past them all. Each
point is therefore solved from a sparse fit, which a lasso with the variances held has found.
"""

from collections.abc import Callable

import numpy as np

from skpsem._parallel import progress
from skpsem._typing import Bools, Floats
from skpsem.exceptions import OptionError
from skpsem.model._table import ParameterTable
from skpsem.moments._sample import Sample
from skpsem.optimize.path._grids import Grid, GridRequest, Landscape, make_grid
from skpsem.optimize.path._pilot import landscape_at
from skpsem.optimize.path._solver import PathSolver, Solutions
from skpsem.optimize.solvers._kernels.solver import Outcome
from skpsem.penalties._distinct import distinct_values
from skpsem.penalties._penalties import Penalties, no_penalties

_PILOT_STEP, _PILOT_STEPS = 0.8, 40  # the ratio of the pilot's levels, and their most
_FALLEN = 0.25  # of a residual variance in the sparse fit: below it the path has turned
# The automatic grid, in units of the lam at which a further slope would enter the sparse fit.
_TOP, _BOTTOM = 3.0, 0.15


def falling_variances(table: ParameterTable, sample: Sample) -> Bools:
    """Mark the entries that are residual variances which penalized slopes can take to zero."""
    marks = np.zeros(table.n_parameters + 1, dtype=bool)
    if table.schema.omits_covariates and sample.is_singular:
        is_slope = table.is_path & table.is_shrunk & ~table.is_loading
        rows = table.is_variance & ~table.is_increment & np.isin(table.left, table.left[is_slope])
        marks[table.index[rows]] = True
    return marks[:-1] & ~table.is_penalized


def most_steps(sample: Sample, search: str) -> int:
    """Return how far a stepwise search may go before it fits noise: N / ln N (Fan and Lv 2008)."""
    if search == "backward":
        raise OptionError(
            "A backward search starts from all covariates, and those fit an outcome exactly. Use "
            "penalty='mcp', or penalty='forward'."
        )
    return int(sample.n / np.log(sample.n))


def walk_to_turn(
    solver: PathSolver,
    penalties: Penalties,
    null: Solutions,
    landscape: Landscape,
    request: GridRequest,
    verbose: bool,
) -> tuple[Grid, Solutions]:
    """Solve the grid's points as far as they have a minimum; the others are `SINGULAR`.

    `null` is the fit without the penalized parameters, and `landscape` has the scales there.
    """
    falling = falling_variances(solver.problem.table, solver.problem.sample)
    sparse = _sparse_fit(solver, penalties, null, falling, landscape.threshold.max())
    near = landscape_at(solver, penalties, landscape, sparse)
    threshold = np.maximum(_TOP * near.threshold, landscape.threshold)
    depth = _BOTTOM * near.threshold.max() / threshold.max()
    grid = make_grid(request, penalties, near._replace(threshold=threshold, depth=depth or None))
    with progress(len(grid.shown), "path", verbose) as tick:
        return grid, _solve_from(sparse, solver, penalties, null, grid, tick or (lambda: None))


def _solve_from(
    sparse: Floats,
    solver: PathSolver,
    penalties: Penalties,
    null: Solutions,
    grid: Grid,
    tick: Callable[[], object],
) -> Solutions:
    falling = falling_variances(solver.problem.table, solver.problem.sample)
    floors, lower = _FALLEN * sparse[falling], solver.lower.copy()
    is_floored = floors > lower[falling]
    solver.lower[falling] = solver.box[0][falling] = np.maximum(lower[falling], floors)
    found = Solutions._make(part[np.zeros_like(grid.parent)] for part in null)
    found.outcome[:], found.n_iter[:] = Outcome.SINGULAR, 0
    deltas = np.unique(np.nan_to_num(grid.delta), axis=0, return_inverse=True)[1].ravel()
    turned: list[int] = []
    for point in grid.shown.tolist():
        tick()
        lam, delta = grid.lam[point], grid.delta[point]
        if any(deltas[at] == deltas[point] and (lam <= grid.lam[at]).all() for at in turned):
            continue
        start = null.theta[0] if grid.keeps_first and point == grid.shown[0] else sparse
        again = solver.solve(penalties, start, lam, delta, restart=False)
        if (is_floored & (again.theta[0, falling] <= floors)).any():
            again.outcome[0] = Outcome.SINGULAR
        found.put(point, again)
        turned += [point] * int(again.outcome[0] == Outcome.SINGULAR)
    solver.lower[:] = solver.box[0][:] = lower
    return found


def _sparse_fit(
    solver: PathSolver, penalties: Penalties, null: Solutions, falling: Bools, top: float
) -> Floats:
    """Refit what a lasso with the variances held selects, and return the best by extended BIC."""
    lasso, none = penalties.replaced_by("lasso"), no_penalties(penalties.n_parameters)
    refitter, n = solver.fork(solver.options), solver.problem.sample.n
    cost = (np.log(n) + 2 * np.log(np.count_nonzero(penalties.kind))) / n
    most = min(group.n for group in solver.problem.sample.groups) / 2
    theta = best = null.theta[0]
    lowest, is_before = null.loss[0], _is_selected(penalties, theta)
    solver.hold(falling, theta)
    for lam in top * _PILOT_STEP ** np.arange(1, _PILOT_STEPS):
        theta = solver.solve(lasso, theta, lam, restart=False).theta[0]
        is_selected = _is_selected(penalties, theta)
        if is_selected.sum() > most:
            break
        if (is_selected != is_before).any():
            refitter.hold(~distinct_values(penalties, (penalties.kind != 0) & ~is_selected).active)
            refit = refitter.solve(none, theta, restart=False)
            value = refit.loss[0] + cost * is_selected.sum()
            is_better = refit.outcome[0] == Outcome.CONVERGED and value < lowest
            if is_better and (refit.theta[0, falling] > 0).all():
                best, lowest = refit.theta[0], value
            is_before = is_selected
    solver.release()
    return best


def _is_selected(penalties: Penalties, theta: Floats) -> Bools:
    return (penalties.kind != 0) & (penalties.sizes(theta) != 0)
