"""The first step given covariates: a probit or a linear regression for each outcome.

`design` holds the rows' covariates, uncorrelated and standardized.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from skpsem._typing import Floats
from skpsem.moments.ordinal._bivariate import FAR, interval_slopes, log_interval, with_ends

_MAX_STEPS, _MAX_HALVINGS = 100, 40
_AT_MAXIMUM = 1e-13  # twice the gain in the mean log-likelihood; the step that follows squares it
_NEAR_MAXIMUM = 1e-6  # below this gain Newton's steps are safe
# An eigenvalue of all rows' information, for a standard error of 3, and the least of a row's.
_SEPARATED, _SEPARATED_BY_ROW = 0.1, 1e-5


class Margin(NamedTuple):
    """An outcome's distribution, given the covariates."""

    is_ordinal: bool
    levels: Floats  # its thresholds, or its intercept
    slopes: Floats
    variance: float = 1.0


class Responses:
    """A column's cells under its margin.

    An ordinal cell is the `limits` of a standard normal residual, the whole line for a gap. A
    continuous one is its standardized residual `z`, which is 0 for a gap. Derivatives come in
    pairs: in the two limits, or in the residual's mean and variance.
    """

    def __init__(self, margin: Margin, cells: Floats, design: Floats) -> None:
        self.margin, self.design, self.seen = margin, design, ~np.isnan(cells)
        self.is_ordinal, expected = margin.is_ordinal, design @ margin.slopes
        if margin.is_ordinal:
            self.codes = np.where(self.seen, cells, 0).astype(np.intp)
            limits = with_ends(margin.levels)[self.codes + np.array([[0], [1]])] - expected
            self.limits = np.where(self.seen, limits, [[-FAR], [FAR]])
        else:
            residuals = cells - margin.levels[0] - expected
            self.z = np.where(self.seen, residuals / np.sqrt(margin.variance), 0)

    @cached_property
    def log_probability(self) -> Floats:
        return log_interval(*self.limits)

    @cached_property
    def probability(self) -> Floats:
        return np.exp(self.log_probability)

    @cached_property
    def own_slopes(self) -> Floats:
        """The derivatives of each cell's log-likelihood."""
        if not self.is_ordinal:
            return np.array([self.z, (self.z**2 - self.seen) / 2])
        at_lower, at_upper = interval_slopes(*self.limits)
        return np.array([-at_lower, at_upper])

    @cached_property
    def jacobians(self) -> Floats:
        """How the levels, the slopes and any variance move each of the pair: (2, n_rows, k)."""
        n_rows, n_levels = len(self.design), len(self.margin.levels)
        size = n_levels + self.design.shape[1] + (not self.is_ordinal)
        jacobians = np.zeros((2, n_rows, size))
        if self.is_ordinal:
            jacobians[0, :, :n_levels] = self.codes[:, None] == np.arange(1, n_levels + 1)
            jacobians[1, :, :n_levels] = self.codes[:, None] == np.arange(n_levels)
            jacobians[:, :, n_levels:] = -self.design
        else:
            jacobians[0, :, 0], jacobians[0, :, 1:-1], jacobians[1, :, -1] = 1, self.design, 1
        return jacobians

    @cached_property
    def scores(self) -> Floats:
        """Each row's gradient in the margin's parameters."""
        return np.einsum("in,ink->nk", self.own_slopes, self.jacobians)

    def gradient(self, slopes: Floats) -> Floats:
        """Turn the rows' pairs of derivatives into their sum's gradient in those parameters."""
        return slopes.ravel() @ self.jacobians.reshape(slopes.size, -1)

    def information(self, weights: Floats) -> Floats:
        """Return the negative Hessian of an ordinal column's log-likelihood."""
        flat = self.jacobians.reshape(2 * len(weights), -1)
        bends = (weights * self.own_slopes * self.limits).ravel()
        return (self.scores.T * weights) @ self.scores + (flat.T * bends) @ flat


def fit_linear(cells: Floats, design: Floats, weights: Floats) -> Margin:
    """Regress cells without gaps on the design."""
    root = np.sqrt(weights / weights.sum())
    mean = root**2 @ cells
    bordered = np.column_stack([root, design * root[:, None]])
    coefficients = np.linalg.lstsq(bordered, (cells - mean) * root, rcond=None)[0]
    residuals = (cells - mean) * root - bordered @ coefficients
    return Margin(False, coefficients[:1] + mean, coefficients[1:], float(residuals @ residuals))


def fit_probit(cells: Floats, design: Floats, weights: Floats) -> tuple[Margin, bool]:
    """Fit an ordered probit to codes without gaps, and tell whether its likelihood has a maximum.

    It has none if the covariates separate the categories. The estimates then stop on their way out,
    where the scores are so small that their variances are huge and their weights next to nothing.
    """
    shares = weights / weights.sum()
    thresholds = ndtri(np.cumsum(np.bincount(cells.astype(np.intp), shares))[:-1])
    at = Responses(Margin(True, thresholds, np.zeros(design.shape[1])), cells, design)
    jacobians, n_levels = at.jacobians, len(thresholds)
    for _ in range(_MAX_STEPS):
        gradient, information = shares @ at.scores, at.information(shares)
        if np.linalg.eigvalsh(information)[0] < max(_SEPARATED / len(cells), _SEPARATED_BY_ROW):
            return at.margin, False
        step = np.linalg.solve(information, gradient)
        gain = step @ gradient
        for _ in range(_MAX_HALVINGS):
            levels, slopes = at.margin.levels + step[:n_levels], at.margin.slopes + step[n_levels:]
            if gain < _AT_MAXIMUM:
                return Margin(True, levels, slopes), True
            trial = Responses(Margin(True, levels, slopes), cells, design)
            if (np.diff(levels) > 0).all() and (
                gain < _NEAR_MAXIMUM or shares @ (trial.log_probability - at.log_probability) > 0
            ):
                break
            step /= 2
        at, trial.jacobians = trial, jacobians
    return at.margin, False
