from skpsem._typing import Floats
from skpsem.sample._patterns import Patterns
from skpsem.solve._kernels.group import _Links
from skpsem.solve._kernels.likelihood import Likelihood
from skpsem.solve._kernels.ram import Ram

class IncompleteLikelihood(Likelihood):
    def __init__(
        self,
        ram: Ram,
        links: _Links,
        share: float,
        moments: Floats,
        baseline: float,
        patterns: Patterns,
        by_pattern: bool,
    ) -> None: ...
