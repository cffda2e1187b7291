"""What a problem needs to know of its covariates, and how it does without their collinearity.

Those that are nearly collinear, such as a year and its square, are replaced by their residuals.
The information about their moments is conditioned like the square of their covariance matrix,
which is past the reach of floating point. A likelihood is the same in either set of columns, and
so is a loss in the moments given the covariates.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from skpsem._matrices import to_correlation
from skpsem._typing import Floats
from skpsem.implied._basis import AffineMap, change_of_basis
from skpsem.methods._base import EstimationMethod
from skpsem.methods._registry import remake_method
from skpsem.model._table import ParameterTable
from skpsem.moments._sample import GroupRows, GroupSample, Sample
from skpsem.moments.conditional._coordinates import Coordinates

_COLLINEAR = 1e-3  # the share of a covariate's variance that the earlier ones leave unexplained
_NEGLIGIBLE = 1e-2  # a standardized slope on an earlier one


class Decorrelation(NamedTuple):
    """The same problem in the new columns, and the maps of theta there and back."""

    table: ParameterTable
    sample: Sample
    method: EstimationMethod
    forward: AffineMap
    backward: AffineMap


def with_covariate_moments(table: ParameterTable, sample: Sample) -> ParameterTable:
    """Return the table with this sample's moments of the covariates, if they are no parameters."""
    groups = [group for group in sample.groups if isinstance(group, GroupRows)]
    if not groups or any(root is groups[0].covariate_root for root in table.covariate_roots):
        return table
    return replace(
        table,
        covariate_means=tuple(group.mean[table.is_covariate] for group in groups),
        covariate_roots=tuple(group.covariate_root for group in groups),
    )


def decorrelate(
    table: ParameterTable, sample: Sample, method: EstimationMethod
) -> Decorrelation | None:
    """Restate the problem; None if no covariate needs it, or the model or loss would change."""
    if table.records.count_exogenous() < 2 or sample.is_singular:
        return None
    p, size = table.n_modelled, len(table.variables)
    is_candidate = np.bincount(table.left[table.is_path], minlength=size)[:p] == 0
    if table.schema.is_conditional:
        is_candidate = table.is_covariate & (not table.schema.omits_covariates)
    elif not method.is_affine_invariant or sample.coding.has_ordinal or sample.handling.shrinkage:
        return None
    if is_candidate.sum() < 2 or sample.groups[0].acov is not None:
        return None
    pairs = table.is_covariance & ~table.is_variance
    is_candidate &= np.isin(np.arange(p), [table.left[pairs], table.right[pairs]])
    for group in sample.groups:
        is_candidate &= group.gaps is None or ~group.gaps.missing[:, :p].any(axis=0)
    at, found = np.flatnonzero(is_candidate), None
    if len(at) < 2:
        return None
    cov = np.tensordot(sample.shares, [group.cov[np.ix_(at, at)] for group in sample.groups], 1)
    factor, failed = lapack.dpotrf(to_correlation(cov), lower=True)
    sd = np.sqrt(cov.diagonal())
    # From the last to the first, so that each is regressed on columns that are still as given.
    for j in np.flatnonzero(factor.diagonal() ** 2 < _COLLINEAR)[::-1] if not failed else ():
        slopes = np.linalg.solve(factor[:j, :j].T, factor[j, :j])
        used = np.flatnonzero(np.abs(slopes) > _NEGLIGIBLE)
        slopes = np.linalg.solve(to_correlation(cov)[np.ix_(used, used)], cov[used, j] / sd[used])
        shear = np.zeros((size, size))
        shear[at[j], at[used]] = -slopes / sd[used]
        forward = change_of_basis(table, shear)
        backward = forward and change_of_basis(forward.table, -shear)
        if forward and backward:
            table, sample = forward.table, _sheared(sample, at[j], shear[at[j], :p])
            if found:
                forward, backward = forward.after(found.forward), found.backward.after(backward)
            found = Decorrelation(table, sample, method, forward, backward)
    return found and found._replace(method=remake_method(method, sample))


def _sheared(sample: Sample, column: int, slopes: Floats) -> Sample:
    used = np.flatnonzero(slopes)

    def moved(values: Floats) -> Floats:
        values = values.copy()
        values[..., column] += values[..., used] @ slopes[used]
        return values

    def of_group(group: GroupSample) -> GroupSample:
        gaps = group.gaps and replace(group.gaps, rows=moved(group.gaps.rows))
        mean, cov, given = moved(group.mean), moved(moved(group.cov).T), group.coordinates
        if given is not None:  # the same z, so that the same moments are compared
            is_covariate = sample.coding.is_covariate
            points = np.zeros((len(given.origin) + 1, len(mean)))
            points[:, is_covariate] = np.vstack([given.origin, given.basis.T])
            points = moved(points)[:, is_covariate]
            given = Coordinates(points[0], points[1:].T)
        return replace(group, mean=mean, cov=cov, gaps=gaps, coordinates=given)

    rows = sample.rows and replace(sample.rows, values=moved(sample.rows.values))
    return replace(sample, groups=tuple(map(of_group, sample.groups)), rows=rows)
