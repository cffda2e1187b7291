"""The simplicity function of Asparouhov and Muthén (2014), with its minimum and derivatives.

A *placement* has the shape (2, n_factors, n_groups): the factors' means, and the logarithms of
their standard deviations, which average 0.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy import linalg, optimize
from scipy.sparse.csgraph import connected_components

from skpsem._typing import Bools, Floats, Ints

EPSILON, _STEADY = 1e-3, 4e-3
_SMOOTH, _ROUGH = (1, 0.1, 0.01, EPSILON), (0.01, EPSILON)
_SCATTER = np.array([0.4, 0.2])[:, None, None]  # of the random starts
_TOL, _MAX_ITER = 1e-7, 200


@dataclass(frozen=True, eq=False)
class Simplicity:
    """The mean over pairs of groups of the sum of (d² + ε)^(1/4), for aligned differences d.

    The origin counts only through loadings that differ, so that it is often poorly determined.
    A ridge of size `pull` therefore draws it to the mean of the groups, weighted by `shares`.
    """

    values: Floats  # by parameter and group: standardized loadings, and intercepts
    is_seen: Bools
    is_loading: Bools
    slopes: Ints  # by parameter and factor, the loading that aligns it, or -1
    sizes: Floats
    shares: Floats
    pull: float

    @property
    def shape(self) -> tuple[int, int, int]:
        return 2, self.slopes.shape[1], len(self.sizes)

    @cached_property
    def _loadings(self) -> Floats:
        return np.where(self.slopes[:, :, None] >= 0, self.values[self.slopes], 0)

    @cached_property
    def _pair_weights(self) -> Floats:
        roots = np.sqrt(self.sizes)
        seen = self.is_seen * roots / np.sqrt((roots.sum() ** 2 - self.sizes.sum()) / 2)
        return seen[:, :, None] * seen[:, None] * (1 - np.eye(len(roots)))

    def multipliers(self, placement: Floats) -> tuple[Floats, Floats]:
        """Return what multiplies each loading in an aligned parameter, and its two derivatives.

        A loading becomes λ / s, and an intercept ν − Σ λ α / s.
        """
        is_loading, inverse = self.is_loading[:, None, None], np.exp(-placement[1])
        found = np.where(is_loading, 1, -placement[0]) * inverse
        return found, np.stack([np.where(is_loading, 0, -inverse), -found], axis=1)

    def aligned(self, placement: Floats) -> Floats:
        moved = (self._loadings * self.multipliers(placement)[0]).sum(axis=1)
        return np.where(self.is_loading[:, None], 0, self.values) + moved

    def jacobian(self, placement: Floats) -> Floats:
        """Differentiate each aligned parameter in its own group's placement."""
        return self._loadings[:, None] * self.multipliers(placement)[1]

    def _pairs(self, placement: Floats, epsilon: float) -> tuple[float, Floats, Floats]:
        """Return the sum over pairs, with its gradient and Hessians in the aligned parameters."""
        aligned, diagonal = self.aligned(placement), np.arange(len(self.sizes))
        differences = aligned[:, :, None] - aligned[:, None]
        squares = differences**2 + epsilon
        terms = self._pair_weights * np.sqrt(np.sqrt(squares))
        ratios = terms / squares
        hessians = ratios * (0.25 - 0.75 * epsilon / squares)
        hessians[:, diagonal, diagonal] = -hessians.sum(axis=2)
        return terms.sum() / 2, np.einsum("kgh,kgh->kg", ratios, differences) / 2, hessians

    def derivatives(self, flat: Floats, epsilon: float = EPSILON) -> tuple[float, Floats, Floats]:
        """Return the value, the gradient and the Hessian at a flattened placement."""
        _, m, n = self.shape
        placement, offsets = _centred(flat.reshape(self.shape)), flat[m * n :].reshape(m, n).mean(1)
        value, slopes, hessians = self._pairs(placement, epsilon)
        jacobian = self.jacobian(placement)
        gradient = np.einsum("kafg,kg->afg", jacobian, slopes)
        hessian = np.empty(self.shape * 2)
        for a, f in np.ndindex(2, m):
            hessian[a, f] = np.einsum(
                "kgh,kbeh->gbeh", jacobian[:, a, f, :, None] * hessians, jacobian
            )
        # All that moves is proportional to 1 / s, so differentiating in log s turns its sign.
        f, g = np.indices((m, n))
        hessian[0, f, g, 1, f, g] -= gradient[0]
        hessian[1, f, g, 0, f, g] -= gradient[0]
        hessian[1, f, g, 1, f, g] -= gradient[1]
        hessian = _centred(_centred(hessian).transpose(3, 4, 5, 0, 1, 2))
        # The offsets of log s enter nothing else, and their squares make the minimum unique.
        origins, gradient, f = placement[0] @ self.shares, _centred(gradient), np.arange(m)
        gradient[0] += 2 * self.pull * np.outer(origins, self.shares)
        gradient[1] += 2 * offsets[:, None] / n
        hessian[0, f, :, 0, f, :] += 2 * self.pull * np.outer(self.shares, self.shares)
        hessian[1, f, :, 1, f, :] += 2 / n**2
        value += self.pull * origins @ origins + offsets @ offsets
        return value, gradient.ravel(), hessian.reshape(len(flat), -1)

    def sensitivity(self, placement: Floats, epsilon: float = EPSILON) -> Floats:
        """Differentiate the flattened minimum in the flattened values, by the implicit function."""
        _, slopes, hessians = self._pairs(placement, epsilon)
        jacobian, (multipliers, changes) = self.jacobian(placement), self.multipliers(placement)
        mixed, g = np.zeros((*self.values.shape, *self.shape)), np.arange(len(self.sizes))
        for k, sources in enumerate(self.slopes):
            through = hessians[k][:, None, None] * jacobian[k]
            if not self.is_loading[k]:
                mixed[k] += through
            for f in np.flatnonzero(sources >= 0):
                mixed[sources[f]] += multipliers[k, f, :, None, None, None] * through
                mixed[sources[f], g, :, f, g] += (slopes[k] * changes[k, :, f]).T
        hessian = self.derivatives(placement.ravel(), epsilon)[2]
        return -linalg.pinvh(hessian) @ _centred(mixed).reshape(self.values.size, -1).T

    def parts(self) -> list[tuple[Ints, "Simplicity"]]:
        """Return the sets of factors that share no item, each with its own function."""
        loads = (self.slopes >= 0).astype(int)
        n_sets, numbers = connected_components(loads.T @ loads)
        sets = [np.flatnonzero(numbers == number) for number in range(n_sets)]
        return [(factors, self._part(factors)) for factors in sets]

    def _part(self, factors: Ints) -> "Simplicity":
        kept = (self.slopes[:, factors] >= 0).any(axis=1)
        slopes = np.append(np.cumsum(kept) - 1, -1)[self.slopes[kept][:, factors]]
        values, is_seen, is_loading = self.values[kept], self.is_seen[kept], self.is_loading[kept]
        return replace(self, values=values, is_seen=is_seen, is_loading=is_loading, slopes=slopes)

    @property
    def strengths(self) -> Floats:
        """By factor and group, the sum of the squared loadings."""
        return (self._loadings[self.is_loading] ** 2).sum(axis=0)


def align(
    simplicity: Simplicity, n_starts: int, seed: int, also_from: Floats | None = None
) -> tuple[Floats, bool]:
    """Return the best placement that was found, and whether it is a minimum.

    One descent follows a falling ε from nearly least squares. Others start at random about it.
    """
    placement, converged = np.zeros(simplicity.shape), True
    for factors, part in simplicity.parts():
        best = _descend(part, np.zeros(part.shape), _SMOOTH)
        starts = list(best.x.reshape(part.shape) + _scatter(part, n_starts, seed))
        for start in starts + ([] if also_from is None else [also_from[:, factors]]):
            if (found := _descend(part, start, _ROUGH)).fun < best.fun - _TOL:
                best = found
        placement[:, factors] = _centred(best.x.reshape(part.shape))
        converged &= bool(np.abs(best.jac).max() < 100 * _TOL)
    return placement, converged


def steady_sensitivity(simplicity: Simplicity, placement: Floats) -> Floats:
    """Return the sensitivity of the nearby minimum under a somewhat larger ε.

    The function's own curvature changes within a standard error. Where it happens to be flat, the
    delta method would give a group an error several times too large.
    """
    nearby = np.empty_like(placement)
    for factors, part in simplicity.parts():
        nearby[:, factors] = _descend(part, placement[:, factors], (_STEADY,)).x.reshape(part.shape)
    return simplicity.sensitivity(_centred(nearby), _STEADY)


def _scatter(simplicity: Simplicity, n_starts: int, seed: int) -> Floats:
    """Return random steps, dealt out by the data, so that no label, order or sign decides."""
    strengths, random = simplicity.strengths, np.random.default_rng(seed)
    steps = random.standard_normal((n_starts // 2, *simplicity.shape)) * _SCATTER
    steps = steps[:, :, strengths.sum(axis=1).argsort().argsort()]
    steps = steps[..., strengths.sum(axis=0).argsort().argsort()]
    return np.concatenate([steps, steps * np.array([-1, 1])[:, None, None]])


def _descend(
    simplicity: Simplicity, start: Floats, epsilons: tuple[float, ...]
) -> optimize.OptimizeResult:
    @lru_cache(maxsize=1)
    def at(point: bytes, epsilon: float) -> tuple[float, Floats, Floats]:
        return simplicity.derivatives(np.frombuffer(point), epsilon)

    flat = start.ravel()
    for epsilon in epsilons:
        found = optimize.minimize(
            lambda x, epsilon: at(x.tobytes(), epsilon)[:2],
            flat,
            (epsilon,),
            "trust-exact",
            jac=True,
            hess=lambda x, epsilon: at(x.tobytes(), epsilon)[2],
            options={
                "gtol": _TOL if epsilon == epsilons[-1] else 1e-3,
                "initial_trust_radius": 0.05 * np.sqrt(len(flat)),
                "max_trust_radius": 0.5 * np.sqrt(len(flat)),
                "maxiter": _MAX_ITER,
            },
        )
        flat = found.x
    return found


def _centred(placements: Floats) -> Floats:
    """Take the mean over the groups out of the log standard deviations, in the last three axes."""
    centred = placements.copy()
    centred[..., 1, :, :] -= centred[..., 1, :, :].mean(axis=-1, keepdims=True)
    return centred
