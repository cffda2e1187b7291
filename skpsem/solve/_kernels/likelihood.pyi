from skpsem._typing import Floats
from skpsem.solve._kernels.group import GroupLoss, _Links
from skpsem.solve._kernels.ram import Ram

class Likelihood(GroupLoss):
    def __init__(
        self, ram: Ram, links: _Links, share: float, moments: Floats, baseline: float
    ) -> None: ...
    def set_moments(self, moments: Floats, baseline: float) -> None: ...
