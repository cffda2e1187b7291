"""Starting values. They follow the columns' units, so that units do not decide convergence."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from skpsem._frozen import Frozen
from skpsem._matrices import positive_sd, smallest_eigenvalue
from skpsem._messages import listing
from skpsem._typing import Floats, Ints
from skpsem.exceptions import DataError, ModelError
from skpsem.implied._moments import implied_groups
from skpsem.implied._units import natural_units
from skpsem.model._table import ParameterTable
from skpsem.moments._checks import dependent_columns
from skpsem.moments._sample import Sample
from skpsem.optimize._problem import Problem
from skpsem.optimize.starts._entries import entries_at_start, with_several_fixed
from skpsem.optimize.starts._factors import RoughFactors
from skpsem.optimize.starts._means import with_means

_SINGULAR = 1e-10  # an eigenvalue of a correlation matrix that is rounding error
_ABSURD_LOSS = 1e12  # rounding lets some singular matrices pass for definite, with such a loss


class SingularSampleError(DataError):
    """The model has a likelihood only on a regular covariance matrix."""


def singular_sample_error(sample: Sample) -> SingularSampleError:
    names = dependent_columns(sample)
    cause, remedy = "There are too few rows for the columns", "Use more rows"
    if names:
        cause = f"Some of the columns {listing(names)} are linear combinations of the others"
        remedy = "Drop one of them"
    return SingularSampleError(
        f"{cause}, and the model reproduces that singular part of the covariance matrix, where "
        f"the likelihood has no maximum. {remedy}, or set shrinkage=0.01, with "
        "missing='two_stage' in place of 'fiml'."
    )


@dataclass(frozen=True, eq=False)
class Start(Frozen):
    theta: Floats  # in the solver's form
    sd: Floats  # roughly, of every variable
    unit: Floats  # each entry's natural size
    is_unanchored: bool


class _Rough(NamedTuple):
    totals: Floats  # by row
    units: Floats  # by row
    sd: Floats  # by variable
    is_unanchored: bool


def find_start(problem: Problem) -> Start:
    table, sample = problem.centring.table, problem.sample
    if table.has_common_values:
        return _stated_start(table, sample)
    if table.schema.omits_covariates:
        values, units, sd, is_unanchored = _rough_given_covariates(table, sample)
    else:
        columns = np.arange(len(table.observed))
        values, units, sd, is_unanchored = _rough_values(table, sample, columns)
    theta, unit = entries_at_start(table, values, problem.is_known), units[table.first_row]
    return Start(make_feasible(problem, theta, unit), sd, unit, is_unanchored)


def _stated_start(table: ParameterTable, sample: Sample) -> Start:
    """Return the start of a table that has one for every parameter, and suits any like sample."""
    theta = table.value[table.first_row]
    sd = np.sqrt(sample.shares @ np.array([one.variances for one in implied_groups(table, theta)]))
    return Start(theta, sd, natural_units(table, sd)[table.first_row], False)


def _rough_values(table: ParameterTable, sample: Sample, columns: Ints) -> _Rough:
    covs = (group.rough_cov(columns) for group in sample.groups)
    pooled = reduce(np.add, map(np.multiply, sample.shares, covs))
    if np.count_nonzero(pooled.diagonal() > 0) < len(pooled):
        np.fill_diagonal(pooled, np.where(pooled.diagonal() > 0, pooled.diagonal(), 1))
    rough, stretch = RoughFactors(table, pooled), None
    if table.schema.categories and table.is_theta:
        stretch = _response_sd(table, rough)
        rough = RoughFactors(table, pooled * np.outer(stretch, stretch))
    units = natural_units(table, rough.sd)
    values = rough.standardized_values(units) * units
    _interpolate_time_scores(table, values)
    _set_sample_moments(table, sample, values)
    if stretch is not None:
        values[table.is_threshold] *= stretch[table.left[table.is_threshold]]
    return _Rough(values, units, rough.sd, rough.is_unanchored)


def _rough_given_covariates(table: ParameterTable, sample: Sample) -> _Rough:
    """The same without the covariates whose slopes all start at zero, as they may be many."""
    is_idle, p = table.is_covariate.copy(), len(table.observed)
    is_needed = table.is_path & (table.right < p) & (table.is_free | (table.fixed_values != 0))
    is_idle[table.right[is_needed]] = False
    part, values = table.without(is_idle), np.zeros(len(table.kind))
    variances = sample.shares @ np.array([group.variances for group in sample.groups])
    sd = np.append(positive_sd(variances), np.ones(len(table.latent)))
    values[part.rows], _, sd[part.variables], is_unanchored = _rough_values(
        part.table, sample, np.flatnonzero(~is_idle)
    )
    return _Rough(values, natural_units(table, sd), sd, is_unanchored)


def _response_sd(table: ParameterTable, rough: RoughFactors) -> Floats:
    """Return roughly the SD of each latent response that its residual variance scales; else 1."""
    sd = np.ones(len(table.observed))
    shares = rough.standardized_values(natural_units(table, rough.sd))
    is_ordinal = np.isin(table.left, table.left[table.is_scale])
    rows = table.is_variance & is_ordinal & (table.fixed_totals > 0)
    sd[table.left[rows]] = np.sqrt(table.fixed_totals[rows] / shares[rows])
    return sd


def restart_from(problem: Problem, theta: Floats, sd: Floats) -> Start | None:
    """Return a start at the estimates of a similar sample, if they are one for this sample."""
    table = problem.centring.table
    values = np.full(len(table.kind), np.nan)
    _set_sample_moments(table, problem.sample, values)
    theta = problem.centring.to_solver(theta[None])[0]
    known = table.first_row[problem.is_known & table.is_covariance[table.first_row]]
    theta[table.index[known]] = (values - np.where(table.base < 0, 0, values[table.base]))[known]
    if not np.isfinite(problem.objective.value(theta)):
        return None
    return Start(theta, sd, natural_units(table, sd)[table.first_row], False)


def entries_of_totals(table: ParameterTable, totals: Floats) -> Floats:
    """Return the theta that comes nearest to giving the rows these totals."""
    own, bins = totals - np.where(table.base < 0, 0, totals[table.base]), table.index + 1
    return np.bincount(bins, own)[1:] / np.bincount(bins)[1:]  # less the rows without an entry


def fixed_and_free_scores(table: ParameterTable) -> Iterator[tuple[Ints, Ints]]:
    """Yield the rows of each factor's loadings that are time scores, some fixed and some free."""
    main = max(table.schema.reference, 0)
    for factor in with_several_fixed(table, main):
        rows = np.flatnonzero(table.is_loading & (table.group == main) & (table.right == factor))
        fixed, free = rows[table.is_fixed[rows]], rows[table.is_free[rows]]
        is_level = table.is_loading & (table.fixed_values != 0) & (table.right != factor)
        shares_items = np.isin(table.left[rows], table.left[is_level]).all()
        if len(free) and shares_items and np.ptp(table.value[fixed]) > 0:
            yield fixed, free


def _interpolate_time_scores(table: ParameterTable, values: Floats) -> None:
    """Start free time scores on the line through the fixed ones, in the order of the text."""
    for fixed, free in fixed_and_free_scores(table):
        order = np.union1d(fixed, free)
        line = np.polyfit(order.searchsorted(fixed), table.value[fixed], 1)
        for row, score in zip(free, np.polyval(line, order.searchsorted(free)), strict=True):
            is_same = (table.left == table.left[row]) & (table.right == table.right[row])
            values[table.is_path & is_same] = score


def _set_sample_moments(table: ParameterTable, sample: Sample, values: Floats) -> None:
    if not (table.has_covariates or table.schema.categories):
        return
    is_moment = table.is_covariate_moment & table.is_covariance
    for group, moments in enumerate(sample.groups):
        rows = np.flatnonzero(is_moment & (table.group == group))
        values[rows] = moments.cov[table.left[rows], table.right[rows]]
        for row in np.flatnonzero(table.is_threshold & (table.group == group)):
            values[row] = moments.thresholds[table.left[row]][table.right[row]]


def _has_singular_covariates(problem: Problem) -> bool:
    is_joint = problem.method.is_likelihood and not problem.table.schema.is_conditional
    if not (problem.sample.is_singular and is_joint and problem.table.has_covariates):
        return False
    at = np.flatnonzero(problem.centring.table.is_covariate)
    return any(
        smallest_eigenvalue(g.cov[np.ix_(at, at)]) < _SINGULAR for g in problem.sample.groups
    )


def make_feasible(problem: Problem, theta: Floats, unit: Floats) -> Floats:
    """Weaken covariances and paths, and raise variances, until Sigma is positive definite."""
    table, first = problem.centring.table, problem.centring.table.first_row
    for _ in range(0 if _has_singular_covariates(problem) else 40):
        try:
            candidate = with_means(problem, theta, unit)
            if problem.objective.value(candidate) < (
                np.inf if problem.method.has_units else _ABSURD_LOSS
            ):
                return candidate
        except np.linalg.LinAlgError:
            pass
        is_variance = table.is_variance[first] & ~table.is_increment[first]
        shrinks = ~is_variance & table.joins_variables[first]
        changed = np.where(is_variance, np.maximum(2 * theta, 0.1 * unit), theta)
        theta = np.where(problem.is_known, theta, np.where(shrinks, 0.7 * theta, changed))
    if problem.sample.is_singular:
        raise singular_sample_error(problem.sample)
    raise ModelError(
        "No values of the free parameters give a positive definite covariance matrix. Look for "
        "variances that are fixed at zero or left unstated, fixed covariances that are too "
        "large, and loops of fixed paths; Model.table() shows them."
    )
