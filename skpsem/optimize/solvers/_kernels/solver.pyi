from collections.abc import Callable
from typing import Final, TypeAlias

from skpsem._typing import Floats, Ints
from skpsem.methods._kernels.objective import Objective
from skpsem.penalties._kernel import Penalty

_Box: TypeAlias = tuple[Floats, Floats, Floats, Floats]

class Outcome:
    CONVERGED: Final = 0
    MOVING: Final = 1
    STALLED: Final = 2
    SINGULAR: Final = 3
    INFEASIBLE: Final = 4

class Solver:
    may_degenerate: bool
    is_cancelled: bool
    def __init__(
        self, objective: Objective, penalty: Penalty, box: _Box, tol: float, max_iter: int
    ) -> None: ...
    @property
    def can_start_afresh(self) -> bool: ...
    def walk(
        self,
        start: Floats,
        lam: Floats,
        delta: Floats,
        parent: Ints,
        tick: Callable[[], object] | None = ...,
        known: tuple[Floats, Ints] | None = ...,
        afresh: bool = ...,
    ) -> tuple[Floats, Floats, Ints]: ...
