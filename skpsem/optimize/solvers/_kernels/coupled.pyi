from skpsem._typing import Floats
from skpsem.methods._kernels.objective import Objective
from skpsem.optimize.solvers._kernels.solver import Solver
from skpsem.penalties._kernel import Penalty

class CoupledNewton(Solver):
    def __init__(
        self,
        objective: Objective,
        penalty: Penalty,
        box: tuple[Floats, Floats, Floats, Floats],
        tol: float,
        max_iter: int,
        use_hessian: bool,
    ) -> None: ...
