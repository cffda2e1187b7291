"""The solvers by name."""

import numpy as np

from skpsem._typing import Floats
from skpsem.model._table import Kind
from skpsem.solve._ecm import entries_of, make_ecm
from skpsem.solve._kernels.bfgs import Bfgs
from skpsem.solve._kernels.gradient import GradientDescent
from skpsem.solve._kernels.newton import Newton
from skpsem.solve._kernels.objective import Objective
from skpsem.solve._kernels.separable import Separable
from skpsem.solve._kernels.solver import Solver
from skpsem.solve._penalties import Penalties
from skpsem.solve._problem import Problem

SOLVERS = ("auto", "newton", "fisher", "bfgs", "gd", "ecm", "snlls")


def make_solver(
    name: str,
    problem: Problem,
    objective: Objective,
    penalties: Penalties,
    box: tuple[Floats, Floats, Floats, Floats],
    tol: float,
    max_iter: int,
) -> Solver:
    """`objective` is the problem's, plus the term of the constraints if there are any."""
    shared = objective, penalties.kernel(), box, tol, max_iter
    if name == "bfgs":
        return Bfgs(*shared)
    if name == "gd":
        return GradientDescent(*shared)
    if name == "ecm":
        return make_ecm(problem, *shared)
    if name == "snlls":
        multiplies = np.isin(problem.table.kind, (Kind.PATH, Kind.SCALE))
        return Separable(*shared, ~entries_of(problem.table, multiplies))
    # Conjugate gradients overtake a factorization at about this many working parameters.
    dense_limit = max(400, 2 * len(problem.table.variables))
    return Newton(*shared, name != "fisher", dense_limit)
