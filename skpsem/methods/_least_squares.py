"""Least squares over the vector of moments, under each of the usual weights (Browne 1984)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import linalg

from skpsem._messages import listing, warn
from skpsem._typing import Bools, Floats, Ints
from skpsem.data._rows import Coding
from skpsem.exceptions import DataError, DataWarning, OptionError
from skpsem.implied._cells import Cells, as_c_ints
from skpsem.implied._kernels.moments import MomentMap
from skpsem.implied._kernels.slopes import ConditionalMomentMap
from skpsem.implied._moments import Implied
from skpsem.implied._origin import is_restricted
from skpsem.methods._base import EstimationMethod
from skpsem.methods._kernels.diagonal import DiagonalLoss
from skpsem.methods._kernels.group import GroupLoss
from skpsem.methods._kernels.least_squares import LeastSquaresLoss
from skpsem.methods._kernels.weights import DiagonalWeight, FullWeight, NormalWeight, Weight
from skpsem.methods._uninformed import uninformed_entries
from skpsem.model._table import Kind, ParameterTable
from skpsem.moments._given import for_group, read_moment_matrix
from skpsem.moments._influence import gamma, gamma_diagonal
from skpsem.moments._layout import MomentLayout, MomentPositions
from skpsem.moments._sample import GroupSample, Sample
from skpsem.moments._shrinkage import shrink

# A moment whose sampling variance is below this share of the usual one has none.
_CERTAIN = 1e-10
_SINGULAR = 1e-11  # a pivot on the scale of correlations; an inverse would keep five digits


@dataclass(frozen=True, eq=False)
class LeastSquares(EstimationMethod):
    """The loss r'Wr, for the residuals r of the means or thresholds and the lower triangle."""

    lacks: Bools | None = None  # the sample's thresholds that have no weight

    takes_ordinal = True

    @classmethod
    def prepare(
        cls, sample: Sample, given: Any = None, orders: Sequence[Sequence[str]] = ()
    ) -> Self:
        if cls.needs_rows and not sample.has_gamma:
            raise OptionError(
                f"loss={cls.loss!r} needs the covariance of the sample moments. Pass acov= to "
                "fit_moments, or fit the rows."
            )
        weights = tuple(cls.weight(sample, group) for group in range(len(sample.groups)))
        return cls(_covariates_apart(weights, sample)).without_lacking(sample)

    def without_lacking(self, sample: Sample) -> Self:
        """Return the method with no weight on the moments that an empty category takes away."""
        if sample.lacks is None:
            return self
        layout, weights = MomentLayout(sample.coding), []
        for weight, moments in zip(self.weights, sample.groups, strict=True):
            exists = ~layout.is_lacking(moments)
            weights.append(weight * (exists if weight.ndim == 1 else np.outer(exists, exists)))
        return replace(self, weights=tuple(weights), lacks=sample.lacks)

    @classmethod
    def weight(cls, sample: Sample, group: int) -> Floats:
        """Return one group's weight, as a diagonal or a matrix."""
        raise NotImplementedError

    def operator(self, table: ParameterTable, group: int) -> Weight:
        weight = self.weights[group]
        if self.lacks is not None and self.lacks[group].any():
            weight = _holding_stand_ins(weight, table, self.lacks, group)
        return DiagonalWeight(weight) if weight.ndim == 1 else FullWeight(weight)

    def kernel(self, cells: Cells, sample: Sample, group: int, exact: bool) -> GroupLoss:
        return least_squares_term(cells, sample, group, self.operator(cells.table, group))

    def moment_weight(self, implied: Implied) -> Weight:
        return self.operator(implied.table, implied.group)

    def default_errors(self, sample: Sample) -> str:
        has_lost_rows = sample.source == "rows" and sample.rows is None
        return "expected" if self.is_affine_invariant and has_lost_rows else "sandwich_expected"


class _Diagonal(LeastSquares):
    is_affine_invariant = False

    def closed_forms(self, table: ParameterTable, sample: Sample) -> tuple[Ints, Floats]:
        """A free threshold is the sample's where no mean or scale factor can move its moment."""
        is_neutral = table.is_fixed & (table.value == table.is_scale)
        is_plain = is_neutral[table.is_intercept | table.is_scale].all() and sample.lacks is None
        if not is_plain or table.has_increments or table.schema.is_conditional:
            return super().closed_forms(table, sample)
        is_own = (np.bincount(table.index + 1)[1:] == 1) & ~is_restricted(table)
        rows = np.flatnonzero(table.is_threshold & table.is_free & table.by_row(is_own))
        places = zip(table.group[rows], table.left[rows], table.right[rows], strict=True)
        values = [sample.groups[group].thresholds[column][at] for group, column, at in places]
        return table.index[rows], np.array(values)

    def why_poor_weight(self, sample: Sample) -> str:
        return f"loss={self.loss!r}, whose weight is not the optimal one,"


class ULS(_Diagonal):
    """W is the identity."""

    name = loss = "uls"
    title = "unweighted least squares"
    has_units = True

    @classmethod
    def weight(cls, sample: Sample, group: int) -> Floats:
        return np.ones(MomentLayout(sample.coding).size)


class DWLS(_Diagonal):
    """W is the inverse of Gamma's diagonal."""

    name = loss = "dwls"
    title = "diagonally weighted least squares"
    needs_rows = True

    def argument(self, coding: Coding) -> Any:
        return "auto" if coding.has_ordinal else self.loss

    @classmethod
    def weight(cls, sample: Sample, group: int) -> Floats:
        # As in lavaan, clusters change the errors and not the estimates.
        variances = gamma_diagonal(sample.without_design(), group)
        return 1 / _checked(variances, sample, group, cls.loss)


class GLS(LeastSquares):
    """W is that of normal theory at the sample's covariances, and is held as their inverse."""

    name = loss = "gls"
    title = "generalized least squares"
    takes_ordinal = False

    @classmethod
    def weight(cls, sample: Sample, group: int) -> Floats:
        p, where = sample.coding.n_modelled, sample.coding.where(group)
        return _invert(sample.groups[group].cov[:p, :p], f"The covariance matrix{where}", cls.loss)

    def operator(self, table: ParameterTable, group: int) -> Weight:
        return NormalWeight(self.weights[group])


class WLS(LeastSquares):
    """W is the inverse of Gamma, so the statistic is chi-square for any kind of data."""

    name = loss = "wls"
    title = "weighted least squares (ADF)"
    needs_rows = True
    separates_means = False

    @classmethod
    def weight(cls, sample: Sample, group: int) -> Floats:
        full = gamma(sample.without_design(), group)  # clusters are too few to invert theirs
        variances = _checked(np.diag(full), sample, group, cls.loss)
        is_own = ~MomentLayout(sample.coding).of_covariates
        full = full * np.outer(is_own, is_own)
        np.fill_diagonal(full, variances)
        what = f"The covariance of the {len(full)} sample moments{sample.coding.where(group)}"
        return _invert(shrink(full, sample.handling.shrinkage), what, cls.loss)

    def why_poor_weight(self, sample: Sample) -> str:
        if sample.coding.design_columns:
            return "a weight that takes the rows as independent"
        return super().why_poor_weight(sample)

    def why_not_chi_square(self, sample: Sample) -> str:
        return self.why_poor_weight(sample)

    def assumes_normal(self, sample: Sample) -> bool:
        return False

    def default_test(self, sample: Sample) -> str:
        return "scaled_shifted" if self.why_poor_weight(sample) else "standard"


class GivenWeight(LeastSquares):
    """W is the user's own."""

    name = loss = "weighted"
    title = "least squares with a given weight"
    has_units = True
    is_affine_invariant = separates_means = False

    @classmethod
    def prepare(
        cls, sample: Sample, given: Any = None, orders: Sequence[Sequence[str]] = ()
    ) -> Self:
        weights = _given_weights(given, sample, orders)
        return cls(_covariates_apart(weights, sample)).without_lacking(sample)

    def argument(self, coding: Coding) -> Any:
        names = MomentLayout(coding).names
        weights = [pd.DataFrame(weight, names, names) for weight in self.weights]
        return dict(zip(coding.labels, weights, strict=True)) if coding.labels else weights[0]

    def why_poor_weight(self, sample: Sample) -> str:
        return "a given weight, unless that is the optimal one,"


def least_squares_term(
    cells: Cells, sample: Sample, group: int, weight: Weight
) -> LeastSquaresLoss:
    """Return one group's compiled loss under this weight."""
    moments, table = sample.groups[group], cells.table
    layout = MomentLayout(replace(sample.coding, n_modelled=len(table.observed)))
    threshold_cell, scale_cell = np.full(layout.n_first, -1), np.full(len(layout.columns), -1)
    at = np.flatnonzero(cells.kind == Kind.THRESHOLD)
    threshold_cell[layout.first_of[cells.left[at]] + table.right[cells.rows[at]]] = at
    at = np.flatnonzero(cells.kind == Kind.SCALE)
    scale_cell[cells.left[at]] = np.where(table.is_theta, -2, at)
    is_source = np.isin(cells.left, cells.right[cells.kind == Kind.PATH])
    derived = np.flatnonzero(table.is_derived_variance[cells.rows] & is_source)
    parts = (
        cells.ram(0),
        (as_c_ints(layout.owner), as_c_ints(layout.left), as_c_ints(layout.right)),
        (
            as_c_ints(threshold_cell),
            as_c_ints(scale_cell),
            as_c_ints(cells.left[derived]),
            as_c_ints(derived),
        ),
    )
    # The kernel's means are taken about the sample's.
    mean, cov, thresholds = layout.as_fitted(moments, moments.mean, moments.cov, moments.thresholds)
    target = layout.stack(mean - moments.mean, cov, thresholds)
    if moments.coordinates is None:
        moment_map = MomentMap(*parts)
    else:
        moment_map = ConditionalMomentMap(*parts, _given_covariates(cells, moments, layout))
    shared = moment_map, cells.links, sample.shares[group], target
    if isinstance(weight, DiagonalWeight):
        return DiagonalLoss(*shared, weight, as_c_ints(layout.of_column))
    return LeastSquaresLoss(*shared, weight)


def _given_covariates(
    cells: Cells, moments: GroupSample, layout: MomentLayout
) -> tuple[Ints, Floats, Ints, Ints]:
    """Return the covariates, their basis and origin, and where their slopes and own moments are."""
    assert moments.coordinates is not None
    assert cells.centre is not None
    x, own_cell = np.flatnonzero(layout.is_given), np.full(layout.size, -1)
    origin = moments.coordinates.origin - (moments.mean - cells.centre)[x]  # in the solver's form
    at = np.flatnonzero(cells.table.is_covariate_moment[cells.rows])
    left, is_mean = cells.left[at], cells.kind[at] == Kind.INTERCEPT
    own_cell[np.where(is_mean, layout.first_of[left], layout.of_pair[left, cells.right[at]])] = at
    points = np.column_stack([moments.coordinates.basis, origin])
    slope_at = np.where(layout.is_given, -1, layout.of_pair[x])
    return as_c_ints(x), np.ascontiguousarray(points), as_c_ints(slope_at), as_c_ints(own_cell)


def _covariates_apart(weights: tuple[Floats, ...], sample: Sample) -> tuple[Floats, ...]:
    """Weight the covariates' own moments apart from the others, and free of their units.

    The estimates then reproduce them, and neither the other estimates nor the test depend on them.
    """
    if not sample.coding.covariates:
        return weights
    layout, apart = MomentLayout(sample.coding), []
    at = np.flatnonzero(layout.of_covariates)
    for weight, moments in zip(weights, sample.groups, strict=True):
        own, variances = weight.copy(), moments.variances
        own[at] = own.T[at] = 0
        own[(at,) * own.ndim] = 1 / layout.stack(variances, np.outer(variances, variances))[at]
        apart.append(own)
    return tuple(apart)


def _holding_stand_ins(weight: Floats, table: ParameterTable, lacks: Bools, group: int) -> Floats:
    """Weight the stand-in of each threshold that nothing else informs.

    The parameter then reproduces it exactly, at no cost and with no effect on the others. That
    keeps it in order among its neighbours, and the information matrix regular.
    """
    rows = table.first_row[uninformed_entries(table, lacks)]
    rows = rows[table.is_threshold[rows] & (table.group[rows] == group)]
    counts = dict(table.schema.categories)
    layout = MomentPositions(np.array([counts.get(name, 0) for name in table.observed]))
    weight, at = weight.copy(), layout.first_of[table.left[rows]] + table.right[rows]
    weight[(at,) * weight.ndim] = 1
    return weight


def _given_weights(
    loss: Any, sample: Sample, orders: Sequence[Sequence[str]]
) -> tuple[Floats, ...]:
    layout, coding = MomentLayout(sample.coding), sample.coding
    weights, other_order = [], None
    for group, moments in enumerate(sample.groups):
        given = for_group(loss, coding.labels, group, "loss") if isinstance(loss, dict) else loss
        order = tuple(c for c in orders[group] if c in layout.columns) if orders else layout.columns
        what = f"The weight matrix{coding.where(group)}"
        weight = read_moment_matrix(given, layout, what, order)
        if order != layout.columns and (weight != read_moment_matrix(given, layout, what)).any():
            other_order = order
        if not weight[: layout.n_first].any():
            variances = np.diag(moments.cov)[: coding.n_modelled]
            weight[: layout.n_first, : layout.n_first] = np.diag(1 / variances)
        weights.append(weight)
    if other_order:
        warn(
            "The weight matrix has no labels, so it is taken to follow the data's columns "
            f"({listing(other_order)}), not the model's ({listing(layout.columns)}). To be sure, "
            "pass a DataFrame labelled as inspect('sample_acov') is.",
            DataWarning,
        )
    return tuple(weights)


def _checked(variances: Floats, sample: Sample, group: int, loss: str) -> Floats:
    """Return the moments' sampling variances, if each has one; 1 for one that does not count."""
    layout, moments = MomentLayout(sample.coding), sample.groups[group]
    is_idle = layout.is_lacking(moments) | layout.is_unweighed(moments)
    variances, spread = np.where(is_idle, 1, variances), layout.scales(moments, moments.cov) ** 2
    usual = layout.stack(spread, np.outer(spread, spread))
    if (is_certain := (variances < _CERTAIN * usual) & ~is_idle).any():
        raise DataError(
            f"The moments {listing(np.array(layout.names)[is_certain])} have no sampling variance"
            f"{sample.coding.where(group)}, so loss={loss!r} cannot weight them. Use loss='uls'."
        )
    return variances


def _invert(matrix: Floats, what: str, name: str) -> Floats:
    scale = np.outer(*[np.sqrt(np.diag(matrix))] * 2)
    if linalg.lapack.dpstrf(matrix / scale, tol=_SINGULAR)[2] < len(matrix):
        raise DataError(
            f"{what} is singular, so loss={name!r} has no weight; it needs many more rows than "
            "that matrix has columns. Set shrinkage= to a number such as 0.1, or use "
            f"loss={'dwls' if name == 'wls' else 'uls'!r}."
        )
    inverse = linalg.inv(matrix / scale) / scale
    return (inverse + inverse.T) / 2
