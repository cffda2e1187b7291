from collections.abc import Iterable

from skpsem._typing import Bools
from skpsem.solve._kernels.conditional import ConditionalFitting
from skpsem.solve._kernels.objective import Objective
from skpsem.solve._kernels.penalty import Penalty
from skpsem.solve._kernels.solver import Solver, _Box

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
