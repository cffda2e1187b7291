from typing import TypeAlias

from skpsem._typing import Floats, Ints
from skpsem.implied._kernels.ram import Ram
from skpsem.methods._kernels.objective import Term

_Links: TypeAlias = tuple[Floats, Ints, Ints]

class GroupLoss(Term):
    ram: Ram
