from skpsem._typing import Ints
from skpsem.solve._kernels.group import GroupLoss, _Links
from skpsem.solve._kernels.likelihood import Likelihood
from skpsem.solve._kernels.ram import Ram

class CompleteLikelihood(Likelihood):
    def __init__(self, ram: Ram, links: _Links, observed: GroupLoss, seen: Ints) -> None: ...
