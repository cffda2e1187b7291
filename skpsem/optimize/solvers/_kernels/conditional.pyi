from skpsem._typing import Ints
from skpsem.optimize.solvers._kernels.complete import CompleteLikelihood
from skpsem.optimize.solvers._kernels.solver import _Box

class ConditionalFitting:
    term: CompleteLikelihood
    def __init__(self, term: CompleteLikelihood, entries: Ints, box: _Box) -> None: ...
