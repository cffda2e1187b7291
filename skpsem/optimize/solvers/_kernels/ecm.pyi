from collections.abc import Iterable

from skpsem._typing import Bools
from skpsem.methods._kernels.objective import Objective
from skpsem.optimize.solvers._kernels.conditional import ConditionalFitting
from skpsem.optimize.solvers._kernels.solver import Solver, _Box
from skpsem.penalties._kernel import Penalty

class Ecm(Solver):
    def __init__(
        self,
        objective: Objective,
        penalty: Penalty,
        box: _Box,
        tol: float,
        max_iter: int,
        complete: Objective,
        groups: Iterable[ConditionalFitting],
        blocks: tuple[Bools, Bools],
    ) -> None: ...
