from collections.abc import Callable

from skpsem._typing import Floats, Ints
from skpsem.implied._kernels.ram import Ram
from skpsem.methods._kernels.group import GroupLoss
from skpsem.moments.levels._gaps import ClusterGaps

class TwoLevelLikelihood(GroupLoss):
    moments: Floats
    def __init__(
        self,
        ram: Ram,
        links: tuple[Floats, Ints, Ints],
        share: float,
        layout: tuple[Ints, Ints, Floats],
        terms: tuple[Floats, Floats, Floats, Floats],
        baseline: float,
        gaps: ClusterGaps | None = None,
        add_information: Callable[[TwoLevelLikelihood, Ints, Ints, bool, Floats], None]
        | None = None,
    ) -> None: ...
    @property
    def origin_means(self) -> Floats: ...
