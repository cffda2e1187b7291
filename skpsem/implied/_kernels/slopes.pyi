from skpsem._typing import Floats, Ints
from skpsem.implied._kernels.moments import MomentMap
from skpsem.implied._kernels.ram import Ram

class ConditionalMomentMap(MomentMap):
    def __init__(
        self,
        ram: Ram,
        layout: tuple[Ints, ...],
        ordinal: tuple[Ints, ...],
        given: tuple[Ints, Floats, Ints, Ints],
    ) -> None: ...
