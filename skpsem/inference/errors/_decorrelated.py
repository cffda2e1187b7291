"""One-step estimates from decorrelated scores, whose intervals hold after a selection.

Each parameter's score is freed of the others', kept or dropped, so that an error in those does
not move its root (Ning and Liu 2017). Where the model with all penalized parameters is identified
and N is large, the result is that model's estimate.
"""

import numpy as np
from scipy import sparse

from skpsem._typing import Floats
from skpsem.inference._wide import WidePoint
from skpsem.inference.blocks._low_rank import (
    Matrix,
    SparsePlusLowRank,
    column_products,
    sparse_like,
)
from skpsem.inference.errors._covariance import Covariance, checked_covariance

# What a dropped parameter is taken to be within, on the standardized scale. It settles only the
# directions that the data hardly determine, such as the factors' rotation.
_DROPPED_SD = 0.5


def decorrelated_step(point: WidePoint, se: str) -> tuple[Floats, Covariance]:
    """Return the estimates of all entries, and their covariance."""
    fisher, n = point.curvature(exact=False), point.sample.n_effective
    meat = point.gradient_covariance(se)
    # A loss that is no deviance has another scale than the prior's.
    has_data = fisher.diagonal() > 0
    dispersion = np.median(meat.diagonal()[has_data] / fisher.diagonal()[has_data])
    ridged = fisher + dispersion / (n * _DROPPED_SD**2) * _dropped_squares(point, fisher)
    weights, is_unidentified = point.blocks.subspace(ridged, point.restrictions).invert(ridged)
    # Each row is scaled so that the ridge does not shrink its own parameter.
    own, free = column_products(weights.T, fisher), column_products(weights.T, ridged)
    is_moved = free > 1e-8
    # A zero that alone identifies the others cannot be tested, and keeps its prior's interval.
    is_untestable = is_moved & (own < 1e-6 * free) & ~is_unidentified
    is_tested = is_moved & ~is_untestable & ~is_unidentified
    factors = np.divide(free, own, np.zeros(len(own)), where=is_tested)
    weights = point.to_model(sparse_like(weights, sparse.diags_array(factors)) @ weights)
    matrix = weights @ meat @ weights.T
    prior = n * (_DROPPED_SD * point.fit.unit * is_untestable) ** 2
    matrix = matrix + sparse_like(matrix, sparse.diags_array(prior))
    if is_unidentified.any():
        # Steps of unrelated sizes, so that none cancels another.
        step = is_unidentified * point.fit.unit * np.random.default_rng(0).uniform(1, 2, len(own))
        is_unidentified = np.asarray(point.to_model(step)) != 0
    theta = point.original.fit.theta - weights @ point.gradient
    return theta, checked_covariance(point, se, matrix, is_unidentified)


def _dropped_squares(point: WidePoint, like: Matrix) -> Matrix:
    """The matrix of the sum of the dropped parameters' and differences' standardized squares."""
    fit, penalties = point.fit, point.fit.path.penalties
    is_zero = fit.is_term & (penalties.sizes(point.original.fit.theta) == 0)
    is_shrunk = is_zero | penalties.where(lambda function: function.name == "ridge")
    squares = is_shrunk[penalties.term_of_entry] / fit.unit**2
    if isinstance(like, SparsePlusLowRank):  # and so without differences
        return SparsePlusLowRank(sparse.diags_array(squares))
    matrix = np.diag(squares)
    if len(pairs := penalties.pairs):
        is_fused = is_shrunk[len(matrix) : len(matrix) + len(pairs)]
        rows = penalties.differencing.toarray()[is_fused] / fit.unit[pairs[is_fused, :1]]
        matrix += rows.T @ rows
    return matrix
