from skpsem._typing import Bools
from skpsem.solve._kernels.bfgs import Bfgs
from skpsem.solve._kernels.objective import Objective
from skpsem.solve._kernels.penalty import Penalty
from skpsem.solve._kernels.solver import _Box

class Separable(Bfgs):
    def __init__(
        self,
        objective: Objective,
        penalty: Penalty,
        box: _Box,
        tol: float,
        max_iter: int,
        is_linear: Bools,
    ) -> None: ...
