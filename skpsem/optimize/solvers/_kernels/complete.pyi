from skpsem._typing import Ints
from skpsem.implied._kernels.ram import Ram
from skpsem.methods._kernels.group import GroupLoss, _Links
from skpsem.methods._kernels.likelihood import Likelihood

class CompleteLikelihood(Likelihood):
    def __init__(self, ram: Ram, links: _Links, observed: GroupLoss, seen: Ints) -> None: ...
