"""The coefficients that need no model, alpha and HTMT, and their errors by the delta method."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from skpsem._messages import muted
from skpsem._typing import Floats, Ints
from skpsem.inference._point import Point
from skpsem.inference.errors._covariance import Covariance, covariance
from skpsem.inference.reliability._of_model import cov_of_scores
from skpsem.inference.reliability._scales import Scale, standard_deviations
from skpsem.inference.tests._saturated import saturated_fit
from skpsem.model._table import ParameterTable
from skpsem.moments._gamma import ExactGamma, Gamma
from skpsem.moments._layout import MomentLayout
from skpsem.moments._shrinkage import unshrunk
from skpsem.moments.ordinal._shape import is_mixed


class Statistic(NamedTuple):
    """A function of some columns' covariances S, with d value = sum(gradient * dS)."""

    value: float
    columns: Ints
    gradient: Floats


class SampleCoefficients:
    """Of one group. `errors` is the kind of standard error, or None for no errors."""

    def __init__(self, point: Point, group: int, errors: str | None) -> None:
        self.sample, self.group, self.errors = point.sample, group, errors
        self.moments = unshrunk(point.sample, group)
        self.fit, ordinal = point.fit, dict(point.table.schema.categories)
        self.is_ordinal = np.array([name in ordinal for name in point.table.observed])

    @cached_property
    def gamma(self) -> Gamma:
        return (ExactGamma if is_mixed(self.sample) else Gamma)(self.sample, self.group)

    @cached_property
    def _saturated(self) -> tuple[ParameterTable, Covariance]:
        """Two levels have no Gamma, but their moments are the parameters of a saturated model."""
        assert self.errors is not None
        point = Point.of(saturated_fit(self.fit))
        with muted():  # it is not the user's model
            found = covariance(point, self.errors)
            if found.is_unidentified.any():  # moments on their boundary are no minimum
                is_robust = self.errors.startswith("sandwich")
                found = covariance(point, "sandwich_expected" if is_robust else "expected")
        return point.table, found

    def _error_at_level(self, statistic: Statistic) -> float:
        table, errors = self._saturated
        matrix = _spread_out(statistic, len(table.observed))
        rows = np.flatnonzero(
            table.is_covariance & (table.group == self.group) & (table.index >= 0)
        )
        gradient = np.zeros((1, table.n_parameters))
        slopes = matrix[table.left[rows], table.right[rows]]
        gradient[0, table.index[rows]] = slopes * (2 - table.is_variance[rows])
        return errors.errors_of(gradient).item()

    def alpha(self, scale: Scale) -> tuple[float, float]:
        """Return Cronbach's (1951) alpha of the keyed items, and its error."""
        at = scale.items
        if len(at) < 2:
            return np.nan, np.nan
        if not self.is_ordinal[at].any():
            return self._with_error(_alpha(self._cov(at), scale))
        if self.sample.rows is not None:
            return self._alpha_of_codes(scale)
        cov = self._cov(at)
        sd = np.sqrt(cov.diagonal())
        cuts = [self.moments.thresholds[item] / unit for item, unit in zip(at, sd, strict=True)]
        return _alpha(cov_of_scores(cov, sd, cuts), scale).value, np.nan

    def htmt(self, first: Scale, second: Scale, is_geometric: bool) -> tuple[float, float]:
        """Return the heterotrait-monotrait ratio of absolute correlations, and its error."""
        at = np.append(first.items, second.items)
        if min(len(first.items), len(second.items)) < 2 or len(set(at.tolist())) < len(at):
            return np.nan, np.nan
        return self._with_error(_htmt(self._cov(at), at, len(first.items), is_geometric))

    def _cov(self, at: Ints) -> Floats:
        return np.where(self.moments.is_observed[np.ix_(at, at)], self.moments.cov_of(at), np.nan)

    def _alpha_of_codes(self, scale: Scale) -> tuple[float, float]:
        """The sample's moments are those of latent responses, so this takes the rows' own."""
        values = self.sample.design("Alpha", self.group).rows.values[:, scale.items]
        cov, centred, shares = self._pairwise(values)
        statistic = _alpha(cov, scale)
        if self.errors is None or np.isnan(statistic.value):
            return statistic.value, np.nan
        return statistic.value, self._error_from_rows(statistic, cov, centred, shares)

    def _pairwise(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the covariances, the centred rows, and the share of rows that has each pair."""
        weights = self.sample.design("Alpha", self.group).rows.each_weight[:, None]
        weights, seen = weights / weights.sum(), ~np.isnan(values)
        shares = (weights * seen).T @ seen
        shares[shares == 0] = np.nan
        centred = values - np.nansum(weights * values, axis=0) / shares.diagonal()
        filled = np.nan_to_num(centred)
        return (weights * filled).T @ filled / shares, centred, shares

    def _error_from_rows(
        self, statistic: Statistic, cov: Floats, centred: Floats, shares: Floats
    ) -> float:
        design = self.sample.design("A sandwich error", self.group)
        seen, filled = ~np.isnan(centred), np.nan_to_num(centred)
        slopes = statistic.gradient / shares
        influence = ((filled @ slopes) * filled - (seen @ (slopes * cov)) * seen).sum(axis=1)
        variance = design.covariance([(slice(0, len(influence)), influence[:, None])])
        return float(np.sqrt(variance.item() / self.moments.n))

    def _with_error(self, statistic: Statistic) -> tuple[float, float]:
        value, at, gradient = statistic
        if self.errors is None or not np.isfinite(gradient).all():
            return value, np.nan
        if self.fit.table.has_levels:
            return value, self._error_at_level(statistic)
        is_robust = self.errors.startswith("sandwich") and self.sample.has_gamma
        if not self.sample.coding.has_ordinal and self.moments.gaps is None:
            # Complete rows need no Gamma, which would span the covariates too.
            if not is_robust:
                product = gradient @ self.moments.cov_of(at)
                return value, float(np.sqrt(2 * np.vdot(product, product.T) / self.moments.n))
            if self.sample.rows is not None:
                values = self.sample.design("A sandwich error", self.group).rows.values[:, at]
                return value, self._error_from_rows(statistic, *self._pairwise(values))
        vector = self._by_moment(statistic)[None]
        gamma = self.gamma if is_robust or self.sample.coding.has_ordinal else self.gamma.normal
        variance = np.vdot(gamma.times(vector), vector) / self.moments.n
        return value, float(np.sqrt(max(variance, 0)))

    def _by_moment(self, statistic: Statistic) -> Floats:
        """Return the gradient in the moments of which Gamma is the covariance."""
        layout, given = MomentLayout(self.sample.coding), self.moments.coordinates
        p = len(layout.columns)
        matrix = _spread_out(statistic, p)
        gradient = matrix * (2 - np.eye(p)) / np.where(np.eye(p), 1, self._kept_by_shrinkage)
        if given is not None:  # S = R + B Cov(z) B', in residual covariances R and slopes B
            x = np.flatnonzero(layout.is_given)
            slopes = np.zeros((p, p))
            slopes[:, x[given.kept]] = 2 * matrix @ given.of(self.moments.cov[:p, x])
            gradient += slopes + slopes.T
        return layout.stack(np.zeros(p), gradient)

    @property
    def _kept_by_shrinkage(self) -> float:
        """Gamma is that of the shrunken covariances, and the statistics are of the data's own."""
        return 1 - self.sample.handling.shrinkage


def _spread_out(statistic: Statistic, size: int) -> Floats:
    """Return the gradient in the covariances of all columns."""
    matrix = np.zeros((size, size))
    matrix[np.ix_(statistic.columns, statistic.columns)] = statistic.gradient
    return matrix


def _alpha(cov: Floats, scale: Scale) -> Statistic:
    k, total, trace = len(cov), float(scale.keys @ cov @ scale.keys), np.trace(cov)
    total = total if total > 0 else np.nan
    gradient = (trace / total * np.outer(scale.keys, scale.keys) - np.eye(k)) / total
    return Statistic(k / (k - 1) * (1 - trace / total), scale.items, k / (k - 1) * gradient)


def _htmt(cov: Floats, columns: Ints, n_first: int, is_geometric: bool) -> Statistic:
    """The ratio of Henseler et al. (2015), or with geometric means that of Roemer et al. (2021)."""
    scaling = np.outer(*[1 / standard_deviations(cov.diagonal())] * 2)
    r, is_first = cov * scaling, np.arange(len(cov)) < n_first
    is_pair = ~np.eye(len(cov), dtype=bool)
    sets: Sequence[tuple[np.ndarray, float]] = [
        (is_first != is_first[:, None], 1),
        (np.outer(is_first, is_first) & is_pair, -0.5),
        (np.outer(~is_first, ~is_first) & is_pair, -0.5),
    ]
    value, of_log = 1.0, np.zeros_like(r)  # the second is the gradient of ln(value) in r
    with np.errstate(divide="ignore", invalid="ignore"):
        for cells, power in sets:
            sizes = np.abs(r[cells])
            mean = np.exp(np.log(sizes).mean()) if is_geometric else sizes.mean()
            value *= mean**power
            slopes = np.sign(r[cells]) / (sizes if is_geometric else mean)
            of_log[cells] = power * slopes / len(sizes)
        gradient = of_log * scaling - np.diag((of_log * r).sum(axis=1) / cov.diagonal())
        return Statistic(float(value), columns, value * gradient)
