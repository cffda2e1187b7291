from skpsem.methods._kernels.objective import Objective
from skpsem.optimize.solvers._arrow import Arrow
from skpsem.optimize.solvers._kernels.preconditioner import Preconditioner
from skpsem.optimize.solvers._kernels.solver import Solver, _Box
from skpsem.penalties._kernel import Penalty

ALWAYS_DENSE: int

class Newton(Solver):
    may_shift: bool
    def __init__(
        self,
        objective: Objective,
        penalty: Penalty,
        box: _Box,
        tol: float,
        max_iter: int,
        use_hessian: bool = ...,
        dense_limit: int = ...,
        arrow: Arrow | None = ...,
        product_cost: float = ...,
        preconditioner: Preconditioner | None = ...,
    ) -> None: ...
