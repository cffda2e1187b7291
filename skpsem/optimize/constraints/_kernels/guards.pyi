from skpsem._typing import Floats, Ints
from skpsem.methods._kernels.objective import Term

_Links = tuple[Floats, Ints, Ints]

class Guard(Term):
    @property
    def entries(self) -> Ints: ...
    def values(self, thetas: Floats) -> Floats: ...

class CollinearityGuard(Guard):
    def __init__(
        self, links: _Links, size: float, left: Ints, right: Ints, variances: Floats
    ) -> None: ...

class ScaleGuard(Guard):
    def __init__(self, links: _Links, size: float, linear: Floats, square: Floats) -> None: ...
