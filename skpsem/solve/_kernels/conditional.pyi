from skpsem._typing import Ints
from skpsem.solve._kernels.complete import CompleteLikelihood
from skpsem.solve._kernels.solver import _Box

class ConditionalFitting:
    term: CompleteLikelihood
    def __init__(self, term: CompleteLikelihood, entries: Ints, box: _Box) -> None: ...
