from skpsem._typing import Floats, Ints
from skpsem.implied._kernels.moments import MomentMap
from skpsem.methods._kernels.group import GroupLoss, _Links
from skpsem.methods._kernels.weights import Weight

class LeastSquaresLoss(GroupLoss):
    def __init__(
        self, moments: MomentMap, links: _Links, share: float, target: Floats, weight: Weight
    ) -> None: ...
    def jacobian(self, theta: Floats, entries: Ints) -> Floats: ...
