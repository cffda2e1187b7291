"""The matrix that BFGS holds when it reaches a solution."""

from dataclasses import replace

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skpsem._messages import warn
from skpsem._typing import Bools, Floats
from skpsem.exceptions import OptionError
from skpsem.optimize._problem import Problem
from skpsem.optimize.path._path import Path
from skpsem.optimize.path._solver import PathSolver
from skpsem.optimize.solvers._kernels.bfgs import Bfgs
from skpsem.optimize.solvers._registry import AboutTargets, SolverOptions, make_solver
from skpsem.optimize.starts._default import find_start

_SAME = 1e-3  # in natural units


def bfgs_hessian(problem: Problem, path: Path, point: int, entries: Bools) -> Floats:
    """BFGS's estimate of the loss's Hessian over the marked entries, in the problem's form.

    It runs again from the default start, under the point's penalty and with the point's zeros
    held. The matrix is accurate only in the directions that its steps took.
    """
    start, options = find_start(problem), SolverOptions()
    solver = PathSolver(problem, start, options)
    if path.penalties.couplings is not None:
        raise OptionError(
            "BFGS cannot solve under a penalty on groups or differences. Use "
            "inspect('observed_information') or inspect('expected_information')."
        )
    if solver.lagrangian is not None:
        raise OptionError(
            "Under constraints BFGS learns the curvature of their Lagrangian, not of the loss. "
            "Use inspect('observed_information') or inspect('expected_information')."
        )
    solution = problem.centring.to_solver(path.theta[point, None])[0]
    solver.hold(problem.table.is_penalized & (solution == path.penalties.target))
    options = replace(options, solver="bfgs", max_iter=10 * options.max_iter)
    bfgs = make_solver(options, problem, problem.objective, path.penalties, solver.box)
    level = path.lam[point, None], path.delta[point, None]
    found = bfgs.walk(start.theta, *level, np.array([-1], dtype=np.intc))[0][0]
    kernel = bfgs.kernel if isinstance(bfgs, AboutTargets) else bfgs
    assert isinstance(kernel, Bfgs)
    if not (np.abs(np.abs(found) - np.abs(solution)) <= _SAME * start.unit).all():
        warn(
            "From the default start BFGS did not reach these estimates, so its matrix belongs to "
            "another point. Use inspect('observed_information') or 'expected_information'.",
            ConvergenceWarning,
        )
    # A factor's sign may have been turned after the fit.
    signs = np.where(found * solution < 0, -1, 1)
    return (np.asarray(kernel.matrix) * np.outer(signs, signs))[np.ix_(entries, entries)]
