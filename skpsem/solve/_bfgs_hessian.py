"""The matrix that BFGS holds when it reaches a solution."""

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skpsem._messages import warn
from skpsem._typing import Bools, Floats
from skpsem.exceptions import OptionError
from skpsem.solve._kernels.bfgs import Bfgs
from skpsem.solve._path import Path
from skpsem.solve._problem import Problem
from skpsem.solve._starts import find_start
from skpsem.solve._walker import Method, Walker

_SAME = 1e-3  # in natural units


def bfgs_hessian(problem: Problem, path: Path, point: int, entries: Bools) -> Floats:
    """BFGS's estimate of the loss's Hessian over the marked entries, in the problem's form.

    It runs again from the default start, under the point's penalty and with the point's zeros
    held. The matrix is accurate only in the directions that its steps took.
    """
    start, method = find_start(problem), Method()
    walker = Walker(problem, start, method, np.empty(0, dtype=int))
    if walker.lagrangian is not None:
        raise OptionError(
            "Under constraints BFGS learns the curvature of their Lagrangian, not of the loss. "
            "Use inspect('observed_information') or inspect('expected_information')."
        )
    solution = problem.centring.to_solver(path.theta[point, None])[0]
    walker.hold(problem.table.is_penalized & (solution == 0))
    penalty = path.penalties.kernel()
    solver = Bfgs(problem.objective, penalty, walker.box, method.tol, 10 * method.max_iter)
    level = path.lam[point, None], path.delta[point, None]
    found = solver.walk(start.theta, *level, np.array([-1], dtype=np.intc))[0][0]
    if not (np.abs(np.abs(found) - np.abs(solution)) <= _SAME * start.unit).all():
        warn(
            "From the default start BFGS did not reach these estimates, so its matrix belongs to "
            "another point. Use inspect('observed_information') or 'expected_information'.",
            ConvergenceWarning,
        )
    # A factor's sign may have been turned after the fit.
    signs = np.where(found * solution < 0, -1, 1)
    return (np.asarray(solver.matrix) * np.outer(signs, signs))[np.ix_(entries, entries)]
