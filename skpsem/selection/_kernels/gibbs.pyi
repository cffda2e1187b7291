import numpy as np

from skpsem._typing import Floats, Ints
from skpsem.inference.blocks._low_rank import Matrix

class Chain:
    def __init__(
        self,
        precision: Matrix,
        linear: Floats,
        start: Ints,
        family: Ints,
        rivals: Ints,
        slabs: Floats,
        x: Floats,
        generator: np.random.BitGenerator,
    ) -> None: ...
    def run(self, n_sweeps: int, n_draws: int) -> tuple[Floats, Floats, Floats]: ...
