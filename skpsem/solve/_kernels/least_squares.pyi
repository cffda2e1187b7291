from skpsem._typing import Floats, Ints
from skpsem.solve._kernels.group import GroupLoss, _Links
from skpsem.solve._kernels.moments import MomentMap
from skpsem.solve._kernels.weights import Weight

class LeastSquares(GroupLoss):
    def __init__(
        self, moments: MomentMap, links: _Links, share: float, target: Floats, weight: Weight
    ) -> None: ...
    def jacobian(self, theta: Floats, entries: Ints) -> Floats: ...
