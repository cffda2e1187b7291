from skpsem._typing import Ints
from skpsem.implied._kernels.ram import Ram

class MomentMap:
    def __init__(
        self, ram: Ram, layout: tuple[Ints, Ints, Ints], ordinal: tuple[Ints, Ints, Ints, Ints]
    ) -> None: ...
