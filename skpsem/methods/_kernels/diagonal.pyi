from skpsem._typing import Floats, Ints
from skpsem.implied._kernels.moments import MomentMap
from skpsem.methods._kernels.group import _Links
from skpsem.methods._kernels.least_squares import LeastSquaresLoss
from skpsem.methods._kernels.weights import DiagonalWeight

class DiagonalLoss(LeastSquaresLoss):
    def __init__(
        self,
        moments: MomentMap,
        links: _Links,
        share: float,
        target: Floats,
        weight: DiagonalWeight,
        places: Ints,
    ) -> None: ...
