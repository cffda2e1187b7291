"""The solvers by name."""

from skpsem._typing import Floats
from skpsem.solve._kernels.newton import Newton
from skpsem.solve._kernels.objective import Objective
from skpsem.solve._kernels.solver import Solver
from skpsem.solve._penalties import Penalties
from skpsem.solve._problem import Problem

SOLVERS = ("auto", "newton", "fisher")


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
    # Conjugate gradients overtake a factorization at about this many working parameters.
    dense_limit = max(400, 2 * len(problem.table.variables))
    return Newton(objective, penalties.kernel(), box, tol, max_iter, name != "fisher", dense_limit)
