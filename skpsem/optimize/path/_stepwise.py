"""Stepwise search over the penalized parameters."""

from collections.abc import Callable

import numpy as np

from skpsem._typing import Floats
from skpsem.optimize.path._pilot import fit_unpenalized
from skpsem.optimize.path._solver import PathSolver, Solutions
from skpsem.optimize.solvers._kernels.solver import Outcome
from skpsem.penalties._penalties import Penalties

_TIE = 1e-8
_LOST = 0.1  # a standardized loading


def search_stepwise(
    solver: PathSolver,
    penalties: Penalties,
    forward: bool,
    n_steps: int,
    tick: Callable[[], object],
) -> Solutions:
    """Each step refits every candidate and takes the lowest loss; in a tie, the first sound one."""
    candidates = solver.problem.table.is_penalized
    is_zero = candidates & forward
    steps = [fit_unpenalized(solver, is_zero)]
    tick()
    for _ in range(n_steps):
        entries = np.flatnonzero(candidates & (is_zero == forward))
        fits = []
        for entry in entries:
            solver.hold(is_zero ^ (np.arange(len(is_zero)) == entry))
            fit = solver.solve(penalties, steps[-1].theta[0], restart=False)
            # Dropping a parameter can leave the last solution without a distribution.
            if not np.isfinite(fit.loss[0]):
                fit = solver.solve(penalties, solver.start.theta, restart=False)
            fits.append(solver.check_run_off(fit))
        losses = np.array([fit.loss[0] for fit in fits])
        has_failed = np.array([fit.outcome[0] != Outcome.CONVERGED for fit in fits])
        if not has_failed.all():
            losses[has_failed] = np.inf
        is_best = losses <= losses.min() + _TIE
        # Rotations tie, and some of them take a factor away from its anchors.
        keeps_anchors = is_best & [_keeps_anchors(solver, fit.theta[0]) for fit in fits]
        best = int(np.argmax(keeps_anchors if keeps_anchors.any() else is_best))
        is_zero[entries[best]] = not forward
        steps.append(fits[best]._replace(n_iter=np.sum([fit.n_iter for fit in fits], axis=0)))
        tick()
    return Solutions(*map(np.concatenate, zip(*steps, strict=True)))


def _keeps_anchors(solver: PathSolver, theta: Floats) -> bool:
    table = solver.problem.table
    is_anchor = (table.is_loading & table.is_free & ~table.is_increment)[table.first_row]
    return bool((np.abs(theta / solver.start.unit)[is_anchor] > _LOST).all())
