from skpsem._typing import Floats, Ints
from skpsem.implied._kernels.ram import Ram
from skpsem.methods._kernels.incomplete import IncompleteLikelihood
from skpsem.moments.missing._patterns import Patterns

class ConditionalLikelihood(IncompleteLikelihood):
    def __init__(
        self,
        ram: Ram,
        links: tuple[Floats, Ints, Ints],
        share: float,
        moments: Floats,
        baseline: float,
        patterns: Patterns,
        by_pattern: bool,
        outcomes: Floats,
        features: Floats,
        paths: tuple[Ints, Ints],
    ) -> None: ...
    @property
    def source_means(self) -> Floats: ...
