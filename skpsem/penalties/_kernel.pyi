from collections.abc import Sequence

from skpsem._typing import Floats, Ints

class PenaltyFunction:
    name: str
    formula: str
    is_piecewise_quadratic: bool
    has_ridge: bool
    is_adaptive: bool
    has_many_minima: bool
    delta_means: str | None
    least_delta: float
    lasso_delta: float | None
    def slope_at_zero(self, delta: float) -> float: ...
    def deltas(
        self, given: Floats | None, count: int, curvature: float, unit: float
    ) -> tuple[Sequence[float], Floats]: ...
    def lam_range(self, threshold: float, deltas: list[float]) -> tuple[float, float]: ...

class Penalty:
    def __init__(
        self,
        functions: Sequence[PenaltyFunction],
        kind: Ints,
        axis: Ints,
        weight: Floats,
        scale: Floats,
        level: Floats,
        lasso_share: Floats,
    ) -> None: ...
    def evaluate(self, lam: Floats, delta: Floats, theta: Floats) -> Floats: ...
    def totals(self, lam: Floats, delta: Floats, theta: Floats) -> Floats: ...
