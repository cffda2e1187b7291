from skpsem._typing import Bools, Floats
from skpsem.moments.levels._cells import ClusterCells

class ClusterGaps:
    def __init__(
        self, cells: ClusterCells, has_within: Bools, sizes: Floats, shift: Floats
    ) -> None: ...
    def expected(self, mean: Floats, precisions: Floats) -> tuple[float, Floats]: ...
