from skpsem._typing import Floats
from skpsem.implied._kernels.ram import Ram
from skpsem.methods._kernels.group import GroupLoss, _Links

class Likelihood(GroupLoss):
    def __init__(
        self, ram: Ram, links: _Links, share: float, moments: Floats, baseline: float
    ) -> None: ...
    def set_moments(self, moments: Floats, baseline: float) -> None: ...
