"""Refit selections from a path without a penalty, each from a nearby solution."""

from dataclasses import replace

import numpy as np

from skpsem._typing import Floats
from skpsem.implied._units import natural_units, variance_floors
from skpsem.implied.rotation._rotate import rotate
from skpsem.optimize._echelon import in_echelon_form
from skpsem.optimize._problem import Problem
from skpsem.optimize.path._path import Path
from skpsem.optimize.path._solver import PathSolver, Solutions
from skpsem.optimize.solvers._kernels.solver import Outcome
from skpsem.optimize.solvers._registry import SolverOptions
from skpsem.optimize.starts._default import Start, find_start
from skpsem.penalties._distinct import DistinctValues
from skpsem.penalties._penalties import no_penalties


class Selections:
    """The unpenalized fits of the models that `path`, which solves `problem`, chooses among."""

    def __init__(self, problem: Problem, path: Path, options: SolverOptions) -> None:
        self.problem, self._path, self._options = problem, path, options
        self._solver: PathSolver | None = None

    def fit(self, distinct: DistinctValues, theta: Floats) -> Path:
        """Return a path of one point: the fit of these distinct values, started near theta."""
        if self.problem.table.rotations:
            return self._fit_rotated(distinct, theta)
        counts = distinct.sum_entries(np.ones(len(theta)))
        values = distinct.sum_entries(theta) / counts
        if (counts > 1).any():
            table = self.problem.table.restricted(distinct.index, distinct.held)
            solver = self._make_solver(
                Problem(table, self.problem.sample, self.problem.method), values
            )
            found = _solve(solver, values)
            theta = distinct.expand(found.theta[0])
        else:
            self._solver = self._solver or self._make_solver(self.problem, theta)
            self._solver.hold(~distinct.active, distinct.held)
            found = _solve(self._solver, distinct.expand(values))
            theta = np.where(distinct.active, found.theta[0], distinct.held)
        no_level = np.full((1, self._path.lam.shape[1]), np.nan)
        return replace(
            self._path,
            lam=no_level,
            delta=no_level,
            theta=theta[None],
            loss=found.loss,
            objective=found.loss,
            max_gradient=found.violation,
            converged=found.outcome == Outcome.CONVERGED,
            n_iter=found.n_iter,
            at_scale_limit=np.array([-1]),
            ends_in_refit=True,
        )

    def _fit_rotated(self, distinct: DistinctValues, theta: Floats) -> Path:
        unrotated, start = in_echelon_form(self.problem, self._start(self.problem, theta))
        theta = unrotated.centring.to_model(start.theta[None])[0]
        path = Selections(unrotated, self._path, self._options).fit(distinct, theta)
        return replace(path, theta=rotate(self.problem.table, path.theta, self._options.seed))

    def _start(self, problem: Problem, theta: Floats) -> Start:
        sd, centred = self._path.sd, problem.centring.to_solver(theta[None])[0]
        unit = natural_units(problem.centring.table, sd)[problem.table.first_row]
        return Start(centred, sd, unit, self._path.is_unanchored)

    def _make_solver(self, problem: Problem, theta: Floats) -> PathSolver:
        table, sd, start = problem.table, self._path.sd, self._start(problem, theta)
        is_sum = (table.index >= 0) & (table.base_index >= 0)
        floor_rows = np.flatnonzero(is_sum & np.isfinite(variance_floors(table, sd)))
        is_bounded = start.is_unanchored or bool(np.isfinite(table.min_variance))
        return PathSolver(problem, start, self._options, floor_rows.tolist(), is_bounded)


def _solve(solver: PathSolver, theta: Floats) -> Solutions:
    """Solve from theta, and return the solution in the model's form."""
    centring, penalties = solver.problem.centring, no_penalties(len(theta))
    found = solver.solve(penalties, centring.to_solver(theta[None])[0], restart=False)
    # Dropping a parameter can leave the last solution without a distribution.
    if not np.isfinite(found.loss[0]):
        found = solver.solve(penalties, find_start(solver.problem).theta, restart=False)
    found = solver.check_run_off(found)
    return found._replace(theta=centring.to_model(found.theta))
