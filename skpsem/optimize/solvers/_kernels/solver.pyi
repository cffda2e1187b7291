from collections.abc import Callable
from enum import IntEnum
from typing import TypeAlias

from skpsem._typing import Floats, Ints
from skpsem.methods._kernels.objective import Objective
from skpsem.penalties._kernel import Penalty

_Box: TypeAlias = tuple[Floats, Floats, Floats, Floats]

class Outcome(IntEnum):
    CONVERGED = 0
    MOVING = 1
    STALLED = 2
    SINGULAR = 3
    INFEASIBLE = 4

class Solver:
    may_degenerate: bool
    is_cancelled: bool
    def __init__(
        self, objective: Objective, penalty: Penalty, box: _Box, tol: float, max_iter: int
    ) -> None: ...
    def walk(
        self,
        start: Floats,
        lam: Floats,
        delta: Floats,
        parent: Ints,
        tick: Callable[[], object] | None = ...,
        known: tuple[Floats, Ints] | None = ...,
    ) -> tuple[Floats, Floats, Ints]: ...
