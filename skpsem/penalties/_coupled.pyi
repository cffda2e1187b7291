from skpsem._typing import Floats, Ints
from skpsem.penalties._kernel import Penalty

class CoupledPenalty(Penalty):
    def __init__(
        self,
        terms: Penalty,
        edges: tuple[Ints, Ints, Floats],
        groups: tuple[Ints, Ints, Floats, Floats],
    ) -> None: ...
    def subdiff_distance(
        self, lam: Floats, delta: Floats, theta: Floats, gradient: Floats, box: tuple[Floats, ...]
    ) -> float: ...
