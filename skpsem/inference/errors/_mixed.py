"""Errors for continuous outcomes beside ordinal ones, which lavaan's Gamma takes as normal."""

import numpy as np

from skpsem._messages import listing, warn
from skpsem.exceptions import DataWarning
from skpsem.inference._point import Point
from skpsem.inference.blocks._low_rank import Matrix, column_products
from skpsem.inference.errors._score_covariance import sandwich_meat
from skpsem.moments._gamma import ExactGamma, JointGamma
from skpsem.moments.ordinal._shape import TOLERATED, is_mixed, non_normal_columns


def meat_of(point: Point, kind: str) -> Matrix:
    """Return the middle of this kind of sandwich."""
    if kind == "sandwich" and is_mixed(point.sample):
        return _exact_meat(point)
    return sandwich_meat(point, with_mean_residuals=kind == "sandwich")


def _exact_meat(point: Point) -> Matrix:
    """Return N times the covariance of the loss's gradient, whatever those outcomes' shape."""
    sample, weighted = point.sample, point.weighted_jacobians
    if sample.links_groups:
        spreads = JointGamma(sample, exact=True).spread(weighted)
    else:
        spreads = [ExactGamma(sample, group).times(one) for group, one in enumerate(weighted)]
    parts = zip(sample.shares, spreads, weighted, strict=True)
    return point.blocks.pooled(4 * share * spread @ one.T for share, spread, one in parts)


def warn_if_not_normal(point: Point, kind: str, inverse: Matrix, matrix: Matrix) -> None:
    """Warn if the errors of `matrix` are far from those of the exact sandwich on `inverse`."""
    if not is_mixed(point.sample) or not (shapes := non_normal_columns(point.sample)):
        return
    exact = column_products(inverse, _exact_meat(point) @ inverse)
    # A parameter that a constraint holds still has no error of either kind.
    has_error = exact > 1e-12 * point.fit.unit[point.active] ** 2
    ratios = np.sqrt(np.abs(matrix.diagonal()) / np.where(has_error, exact, np.nan))
    is_small, is_large = ratios < TOLERATED[0], ratios > TOLERATED[1]
    if not (is_small | is_large).any():
        return
    entries = point.active.copy()
    entries[entries] = is_small if is_small.any() else is_large
    extent = (
        f"as little as {np.nanmin(ratios):.2f} of"
        if is_small.any()
        else f"up to {np.nanmax(ratios):.1f} times"
    )
    (name, skewness, kurtosis), others = shapes[0], [shape.column for shape in shapes[1:]]
    too = f", nor {'is' if len(others) == 1 else 'are'} {listing(others, 5)}" * bool(others)
    warn(
        f"The continuous column {name!r} is not normal (skewness {skewness:z.1f}, excess kurtosis "
        f"{kurtosis:z.1f}){too}. Beside ordinal columns these standard errors assume normality, so "
        f"those of {listing(point.table.names_of(entries), 6)} are {extent} the true ones. Use "
        f"se='sandwich' in place of {kind!r}.",
        DataWarning,
    )
