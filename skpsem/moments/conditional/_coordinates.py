"""The coordinates in which thresholds and slopes count as moments.

A diagonal weight depends on them. They are the covariates as given, as in lavaan, except where the
estimates would then be mostly noise: at an origin far outside the data, or along covariates that
all but repeat each other, such as a year and its square.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from skpsem._frozen import Frozen, cached
from skpsem._matrices import to_correlation
from skpsem._typing import Bools, Floats, Ints

_FAR = 30  # a mean, in standard deviations
# Shares of a covariate's variance that the earlier ones leave unexplained.
_COLLINEAR, _DEPENDENT = 1e-3, 1e-11


def weighted_moments(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    mean = np.average(values, axis=0, weights=weights)
    root = (values - mean) * np.sqrt(weights / weights.sum())[:, None]
    return mean, root.T @ root


def choose_origin(mean: Floats, cov: Floats) -> Floats:
    """Return zero for each covariate, or its mean if that is far from zero."""
    return np.where(np.abs(mean) > _FAR * np.sqrt(cov.diagonal()), mean, 0.0)


@dataclass(frozen=True, eq=False)
class Coordinates(Frozen):
    """The covariates are x = origin + basis z.

    One that is nearly a linear function of the earlier ones has its residual for its z. One that
    is such a function has none: its column of the basis is zero.
    """

    origin: Floats
    basis: Floats

    @classmethod
    def choose(cls, mean: Floats, cov: Floats, origin: Floats) -> Self:
        """Return the coordinates of covariates with these moments, from `origin` if they can."""
        correlation, sd = to_correlation(cov), np.sqrt(cov.diagonal())
        origin, basis, kept = origin.copy(), np.eye(len(mean)), list[int]()
        for j in range(len(mean)):
            slopes = np.linalg.solve(correlation[np.ix_(kept, kept)], correlation[kept, j])
            share = 1 - slopes @ correlation[kept, j]
            if share < _COLLINEAR:
                slopes *= sd[j] / sd[kept]
                basis[j] += slopes @ basis[kept]
                origin[j] = mean[j] + slopes @ (origin - mean)[kept]
            if share < _DEPENDENT:
                basis[j, j] = 0
            else:
                kept.append(j)
        return cls(origin, basis)

    @cached
    def kept(self) -> Ints:
        """The covariates that have a z."""
        return np.flatnonzero(self.basis.any(axis=0))

    def of(self, changes: Floats) -> Floats:
        """Turn changes of x, along the last axis, into those of z."""
        return changes[..., self.kept] @ np.linalg.inv(self.basis[np.ix_(self.kept, self.kept)]).T

    def regress(
        self, is_covariate: Bools, mean: Floats, cov: Floats, thresholds: Sequence[Floats]
    ) -> tuple[Floats, Floats, tuple[Floats, ...]]:
        """Restate the moments of all columns as those of the outcomes given the covariates.

        Means and thresholds are then at the origin, the outcomes' covariances are their residuals',
        and those with the covariates are slopes on z. The covariates' own stay as they are.
        """
        x, y = np.flatnonzero(is_covariate), np.flatnonzero(~is_covariate)
        with_z = self.of(cov[np.ix_(y, x)])
        slopes = with_z @ np.linalg.inv(self.of(self.of(cov[np.ix_(x, x)]).T))
        shift, cov = np.zeros(len(mean)), cov.copy()
        shift[y] = slopes @ self.of(mean[x] - self.origin)
        cov[np.ix_(y, y)] -= slopes @ with_z.T
        cov[np.ix_(y, x)] *= 0
        cov[np.ix_(y, x[self.kept])] = slopes
        cov[np.ix_(x, y)] = cov[np.ix_(y, x)].T
        return (
            mean - shift,
            cov,
            tuple(cuts + by for cuts, by in zip(thresholds, shift, strict=True)),
        )


class Design:
    """The rows' covariates as uncorrelated, standardized w, with z = centre + root w."""

    def __init__(self, covariates: Floats, weights: Floats, coordinates: Coordinates) -> None:
        z = coordinates.of(covariates - coordinates.origin)
        self.centre, cov = weighted_moments(z, weights)
        self.root = np.linalg.cholesky(cov)
        self.whitening = np.linalg.inv(self.root)
        self.values = (z - self.centre) @ self.whitening.T
