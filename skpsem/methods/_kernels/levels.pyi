from typing import Any

from skpsem._typing import Floats, Ints
from skpsem.implied._kernels.ram import Ram
from skpsem.methods._kernels.group import GroupLoss

class TwoLevelLikelihood(GroupLoss):
    def __init__(
        self,
        ram: Ram,
        links: tuple[Floats, Ints, Ints],
        share: float,
        layout: tuple[Ints, Ints, Floats],
        terms: tuple[Floats, Floats, Floats, Floats, Floats],
        baseline: float,
        others: Any = None,
    ) -> None: ...
    @property
    def origin_means(self) -> Floats: ...
