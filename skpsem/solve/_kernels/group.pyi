from typing import TypeAlias

from skpsem._typing import Floats, Ints
from skpsem.solve._kernels.objective import Term
from skpsem.solve._kernels.ram import Ram

_Links: TypeAlias = tuple[Floats, Ints, Ints]

class GroupLoss(Term):
    ram: Ram
