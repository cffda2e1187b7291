"""Errors and intervals of the coefficients: by the delta method, or from bootstrap draws."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from skpsem._typing import Floats
from skpsem.implied._moments import Implied
from skpsem.inference._draws import spread_of_draws
from skpsem.inference._point import Point
from skpsem.inference.errors._covariance import Covariance
from skpsem.inference.errors._selective import half_width

_STEP = 1e-5  # in natural units

Spread = tuple[Floats, Floats, Floats]  # the errors, and the intervals' lower and upper ends


@dataclass(frozen=True, eq=False)
class Intervals:
    """How intervals are made. With `draws` of theta, they are percentiles."""

    level: float
    errors: str  # the kind
    covariance: Covariance | None = None
    draws: Floats | None = None
    df: float = np.inf  # of the errors

    def of_function(
        self, point: Point, group: int, function: Callable[[Implied], Floats], is_share: bool
    ) -> Spread:
        """Return the spread of a function of one group's parameters."""
        table, values = point.table, function(point.fit.implied[group])

        def at(theta: Floats) -> Floats:
            return function(Implied(table, table.totals(theta), group)).ravel()

        if self.draws is not None:
            # A draw that lacks a category leaves that threshold as it was estimated.
            draws = np.where(np.isnan(self.draws), point.fit.theta, self.draws)
            found = spread_of_draws(np.array([at(theta) for theta in draws]), self.level)
            se, lower, upper = (part.reshape(values.shape) + 0 * values for part in found)
            return se, lower, upper
        assert self.covariance is not None
        errors = self.covariance.errors_of(_jacobian(point, group, at, values.size))
        se, lower, upper = self.around(values, errors.reshape(values.shape), is_share)
        return se, np.maximum(lower, np.minimum(values, 0)) if is_share else lower, upper

    def around(self, values: Floats, errors: Floats, is_share: bool) -> Spread:
        """A share of variance has a symmetric interval in ln(1 - share) (Bonett 2002)."""
        errors = errors + 0 * values
        width = half_width(self.level, self.df) * errors
        rest = np.where(is_share & (values < 1 - 1e-9), 1 - values, np.nan)
        with np.errstate(over="ignore"):
            lower, upper = (1 - rest * np.exp(sign * width / rest) for sign in (1, -1))
        is_plain = np.isnan(rest)
        return (
            errors,
            np.where(is_plain, values - width, lower),
            np.where(is_plain, values + width, upper),
        )


def _jacobian(
    point: Point, group: int, function: Callable[[Floats], Floats], size: int
) -> sparse.csr_array:
    """Take central differences in those active parameters that the group's covariances use."""
    fit, table = point.fit, point.table
    is_used = (table.group == group) & ~table.is_auxiliary & ~np.isnan(fit.blanks(totals=True))
    if not table.schema.categories:
        is_used &= ~table.is_intercept
    entries = np.intersect1d(
        [table.index[is_used], table.base_index[is_used]], np.flatnonzero(point.active)
    )
    slopes = np.zeros((size, len(entries)))
    for column, entry in enumerate(entries):
        step = np.zeros(len(fit.theta))
        step[entry] = _STEP * fit.unit[entry]
        change = function(fit.theta + step) - function(fit.theta - step)
        # Rounding error must not tie a coefficient to a parameter that has no standard error.
        slopes[:, column] = np.where(np.abs(change) < 1e-14, 0, change) / (2 * step[entry])
    rows, columns = np.nonzero(slopes)
    places = (np.cumsum(point.active) - 1)[entries[columns]]
    return sparse.csr_array((slopes[rows, columns], (rows, places)), (size, point.active.sum()))
