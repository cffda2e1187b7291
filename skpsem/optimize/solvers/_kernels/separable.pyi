from skpsem._typing import Bools
from skpsem.methods._kernels.objective import Objective
from skpsem.optimize.solvers._kernels.bfgs import Bfgs
from skpsem.optimize.solvers._kernels.solver import _Box
from skpsem.penalties._kernel import Penalty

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
