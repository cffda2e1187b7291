from skpsem._typing import Floats
from skpsem.implied._kernels.ram import Ram
from skpsem.methods._kernels.group import _Links
from skpsem.methods._kernels.likelihood import Likelihood
from skpsem.moments.missing._patterns import Patterns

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
