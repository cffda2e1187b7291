"""The augmented Lagrangian (Nocedal and Wright 2006, chapter 17) around any solver."""

from collections.abc import Callable

import numpy as np

from skpsem._typing import Bools, Floats
from skpsem.model._constraints import ConstraintSet

_FIRST_STIFFNESS, _LAST_STIFFNESS = 1e2, 1e9
_FEASIBLE = 1e-9
_MAX_ROUNDS = 40
_SAME_SLOPE = 1e-13  # complex steps give derivatives to within rounding
_NO_SLOPE = 1e-8  # a gradient this small at the start is no guide to scale
_STEP = 1e-5  # in natural units; central differences are best near the cube root of rounding error


class Lagrangian:
    """The term that enforces the constraints, each scaled to a gradient of 1 in natural units."""

    def __init__(
        self, constraints: ConstraintSet, theta: Floats, unit: Floats, size: float
    ) -> None:
        self.constraints, self.size = constraints, size
        self.unit = unit[constraints.entries]
        self.x = theta[constraints.entries]
        slopes = constraints.jacobian(self.x)
        norms = np.linalg.norm(slopes * self.unit[:, None], axis=0)
        # Most constraints are linear, and then need no evaluation of their expressions.
        probes = self.x + self.unit * np.random.default_rng(0).normal(0, 10, (8, len(self.x)))
        is_linear = np.allclose(constraints.jacobian(probes), slopes, rtol=_SAME_SLOPE, atol=0)
        self._slopes = slopes if is_linear and constraints.is_smooth else None
        self._offsets = constraints.values(0 * self.x)
        self.scale = 1 / np.where(np.isfinite(norms) & (norms > _NO_SLOPE), norms, 1)
        self.multipliers, self.stiffness = np.zeros(len(self.scale)), _FIRST_STIFFNESS
        self.force, self.magnitude = self.multipliers, 0.0

    def value(self, x: Floats) -> float:
        self.x = x
        slopes = self._slopes
        values = self.constraints.values(x) if slopes is None else x @ slopes + self._offsets
        self.slack, self._jacobian = values * self.scale, self._slopes
        force = self.multipliers - self.stiffness * self.slack
        self.is_active = self.constraints.is_equality | ~(force <= 0)
        self.force = np.where(self.is_active, force, 0)
        self.magnitude = self.size * np.abs(self.force).sum() * (1 + np.abs(x / self.unit).sum())
        change = (self.force - self.multipliers) @ (self.force + self.multipliers)
        return self.size * float(change) / (2 * self.stiffness)

    def jacobian(self) -> Floats:
        if self._jacobian is None:
            self._jacobian = self.constraints.jacobian(self.x)
        return self._jacobian

    def gradient(self) -> Floats:
        return -self.size * self.jacobian() @ (self.force * self.scale)

    def curvature(self, exact: bool) -> Floats:
        jacobian = self.jacobian() * (self.scale * self.is_active)
        matrix = self.stiffness * jacobian @ jacobian.T
        if exact and self._slopes is None:
            steps = _STEP * np.diag(self.unit)
            ahead, behind = (self.constraints.jacobian(self.x + s) for s in (steps, -steps))
            second = (ahead - behind) @ (self.force * self.scale) / (2 * _STEP * self.unit[:, None])
            matrix -= np.nan_to_num(second + second.T) / 2
        return self.size * matrix

    def enforce(self, solve: Callable[[], Floats | None]) -> Bools:
        """Call `solve` for theta until the constraints hold or it gives up. Mark the unmet."""
        self.stiffness, last = _FIRST_STIFFNESS, np.inf
        errors = np.full(len(self.scale), np.inf)
        for _ in range(_MAX_ROUNDS):
            if (theta := solve()) is None:
                break
            self.value(theta[self.constraints.entries])
            errors = np.abs(self.force - self.multipliers) / self.stiffness
            worst = errors.max()
            if worst <= _FEASIBLE or not np.isfinite(worst):
                break
            self.multipliers = self.force
            if worst > last / 30:
                if self.stiffness == _LAST_STIFFNESS and worst > 0.9 * last:
                    break
                self.stiffness = min(10 * self.stiffness, _LAST_STIFFNESS)
            last = worst
        fails = ~(errors <= 100 * _FEASIBLE)
        if fails.any():
            self.multipliers = np.zeros(len(errors))
        return fails
