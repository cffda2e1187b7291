"""What makes a solution improper: variances and correlations at or past their limits."""

import numpy as np
from scipy.linalg import lapack

from skpsem._matrices import to_correlation
from skpsem._typing import Bools, Floats, Ints
from skpsem.implied._moments import implied_groups
from skpsem.implied._units import variance_floors
from skpsem.model._table import ParameterTable
from skpsem.optimize.constraints._guards import collinearity_guards

NEGATIVE = "a negative variance in {}"
AT_FLOOR = "a variance at its lower bound in {}"
PAST_ONE = "a correlation at or past 1 in {}"
INDEFINITE = "covariances among {} that are not positive definite"
COLLINEAR = "factors that are all but linear combinations of each other, among {}"


# A solution on a bound is still a distribution, and one whose factors are distinct the better.
_SEVERITY = {AT_FLOOR: 1, COLLINEAR: 2, PAST_ONE: 3, INDEFINITE: 3, NEGATIVE: 3}
_AT_BOUND = 1e-7  # of the variable's variance
_ALL_BUT_ONE = 1e-9  # a correlation this near to 1 is 1 but for rounding
_NEGATIVE_EIGENVALUE = -1e-8  # of a correlation matrix; anything above may be rounding
_INVOLVED = 0.1  # a variable's share in the axis of that eigenvalue
# Factors that keep this share of their variances to themselves are twice as far from collinear as
# a guard allows, which spares building the guards.
_DISTINCT = 0.02


def severity(faults: dict[str, list[str]]) -> int:
    """Rank a solution by its worst fault, from 0 for a proper one."""
    return max((_SEVERITY[fault] for fault in faults), default=0)


def severity_of_variances(table: ParameterTable, thetas: Floats, sd: Floats) -> Ints:
    """Bound each vector's `severity` from below, by the variances alone, which is quick."""
    rows = np.flatnonzero(table.is_variance & table.is_reported & (table.index >= 0))
    variances = table.totals(thetas)[:, rows]
    at_floor = variances <= variance_floors(table, sd)[rows] + _AT_BOUND * sd[table.left[rows]] ** 2
    faults = (variances < 0).any(axis=1), at_floor.any(axis=1)
    return np.select(faults, [_SEVERITY[NEGATIVE], _SEVERITY[AT_FLOOR]], 0)


def improprieties(table: ParameterTable, theta: Floats, sd: Floats) -> dict[str, list[str]]:
    """Find each fault of the solution, as a phrase with a place for the names that it concerns."""
    if table.schema.omits_covariates:
        part = table.outcome_part
        table, theta, sd = part.table, theta[part.entries], sd[part.variables]
    phi = np.array([implied.residual_cov for implied in implied_groups(table, theta)])
    is_estimated, p = table.is_estimated, len(table.observed)
    rows = np.flatnonzero(table.is_variance & table.is_reported & (is_estimated | table.is_derived))
    left = table.left[rows]
    variances = phi[table.group[rows], left, left]
    at_floor = variances <= variance_floors(table, sd)[rows] + _AT_BOUND * sd[left] ** 2
    found = {
        NEGATIVE: [table.names[row] for row in rows[variances < 0].tolist()],
        AT_FLOOR: [table.names[row] for row in rows[at_floor & (variances >= 0)].tolist()],
        PAST_ONE: [],
        INDEFINITE: [],
        COLLINEAR: [],
    }
    for group, matrix in enumerate(phi):
        covaries = ((matrix != 0).sum(axis=0) > 1) & (matrix.diagonal() > 0)
        covaries[table.n_modelled : p] = False
        # The sample has said if the covariates are singular. Least squares can take them further.
        given = matrix[:p, :p][table.is_covariate][:, table.is_covariate]
        if _exceeds(given, _NEGATIVE_EIGENVALUE * given.diagonal()):
            covaries[:p] &= ~table.is_covariate
        block = matrix[covaries][:, covaries]
        if len(block) > 1 and not _exceeds(block, _ALL_BUT_ONE * block.diagonal()):
            rows = np.flatnonzero(table.is_covariance & is_estimated & (table.group == group))
            is_open = np.zeros(matrix.shape, dtype=bool)
            is_open[table.left[rows], table.right[rows]] = True
            is_open = (is_open | is_open.T)[covaries][:, covaries]
            suffix = f"/{table.schema.groups[group]}" if table.schema.groups else ""
            fault, names = _why_not_definite(block, is_open, np.array(table.variables)[covaries])
            found[fault] += [name + suffix for name in names]
    are_distinct = all(_exceeds(matrix[p:, p:], _DISTINCT * sd[p:] ** 2) for matrix in phi)
    if not (are_distinct or found[PAST_ONE] or found[INDEFINITE]):
        found[COLLINEAR] = _collinear(table, theta, sd)
    return {fault: names for fault, names in found.items() if names}


def _exceeds(cov: Floats, variances: Floats) -> bool:
    """Tell whether the matrix stays positive definite when it loses these variances."""
    return not len(cov) or not lapack.dpotrf(cov - np.diag(variances))[1]


def _why_not_definite(cov: Floats, is_open: Bools, names: np.ndarray) -> tuple[str, list[str]]:
    correlation = to_correlation(cov)
    # A correlation of 1 that the model fixes, as for identical twins, is what its author meant.
    is_estimated = is_open | np.diag(is_open) | np.diag(is_open)[:, None]
    is_past = np.abs(correlation) > np.where(is_estimated, 1 - _ALL_BUT_ONE, 1 + _ALL_BUT_ONE)
    if len(pairs := np.argwhere(np.triu(is_past, 1))):
        return PAST_ONE, [f"{names[i]}<->{names[j]}" for i, j in pairs]
    sizes, axes = np.linalg.eigh(correlation)
    is_involved = (np.abs(axes[:, 0]) > _INVOLVED) & (sizes[0] < _NEGATIVE_EIGENVALUE)
    return INDEFINITE, names[is_involved].tolist()


def _collinear(table: ParameterTable, theta: Floats, sd: Floats) -> list[str]:
    names: dict[str, None] = {}
    for guard in collinearity_guards(table, sd, 1.0):
        if 0 < guard.values(np.ascontiguousarray(theta[None]))[0] < np.inf:
            rows = table.first_row[guard.entries]
            ends = np.union1d(table.left[rows], table.right[rows])
            names |= dict.fromkeys(table.variables[end] for end in ends)
    return list(names)
