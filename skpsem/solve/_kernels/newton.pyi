from skpsem.solve._kernels.objective import Objective
from skpsem.solve._kernels.penalty import Penalty
from skpsem.solve._kernels.solver import Solver, _Box

class Newton(Solver):
    def __init__(
        self,
        objective: Objective,
        penalty: Penalty,
        box: _Box,
        tol: float,
        max_iter: int,
        use_hessian: bool = ...,
        dense_limit: int = ...,
    ) -> None: ...
