"""What makes a solution improper: variances and correlations at or past their limits."""

from collections.abc import Mapping, Sequence

import numpy as np

from skpsem._definite import exceeds, has_covariances
from skpsem._matrices import to_correlation
from skpsem._typing import Bools, Floats, Ints
from skpsem.implied._moments import Implied, implied_groups
from skpsem.implied._units import variance_floors
from skpsem.model._table import ParameterTable
from skpsem.optimize.constraints._guards import collinearity_guards
from skpsem.optimize.constraints._kernels.bounds import low_variances

NEGATIVE = "a negative variance in {}"
AT_FLOOR = "a variance at its lower bound in {}"
PAST_ONE = "a correlation at or past 1 in {}"
INDEFINITE = "covariances among {} that are not positive definite"
COLLINEAR = "factors that are all but linear combinations of each other, among {}"
Faults = Mapping[str, Sequence[str]]  # those phrases, each with the names that it concerns

# A solution on a bound is still a distribution, and one whose factors are distinct the better.
_SEVERITY = {AT_FLOOR: 1, COLLINEAR: 2, PAST_ONE: 3, INDEFINITE: 3, NEGATIVE: 3}
_AT_BOUND = 1e-7  # of the variable's variance
_ALL_BUT_ONE = 1e-9  # a correlation this near to 1 is 1 but for rounding
_NEGATIVE_EIGENVALUE = -1e-8  # of a correlation matrix; anything above may be rounding
_INVOLVED = 0.1  # a variable's share in the axis of that eigenvalue
# Factors that keep this share of their variances to themselves are twice as far from collinear as
# a guard allows, which spares building the guards.
_DISTINCT = 0.02


def severity(faults: Faults) -> int:
    """Rank a solution by its worst fault, from 0 for a proper one."""
    return max((_SEVERITY[fault] for fault in faults), default=0)


def severity_of_variances(table: ParameterTable, thetas: Floats, sd: Floats) -> Ints:
    """Bound each vector's `severity` from below, by the variances alone, which is quick."""
    rows = np.flatnonzero(table.is_variance & table.is_reported & (table.index >= 0))
    variances = table.totals(thetas)[:, rows]
    at_floor = variances <= variance_floors(table, sd)[rows] + _AT_BOUND * sd[table.left[rows]] ** 2
    faults = (variances < 0).any(axis=1), at_floor.any(axis=1)
    return np.select(faults, [_SEVERITY[NEGATIVE], _SEVERITY[AT_FLOOR]], 0)


def improprieties(
    table: ParameterTable, theta: Floats, sd: Floats, groups: Sequence[Implied] | None = None
) -> Faults:
    """Find each fault of the solution. `groups` are what it implies, if that is at hand."""
    groups = groups or implied_groups(table, theta)
    if table.schema.omits_covariates:
        part, groups = table.outcome_part, [implied.given for implied in groups]
        table, theta, sd = part.table, theta[part.entries], sd[part.variables]
    phi, p = [implied.residual_cov for implied in groups], len(table.observed)
    found = _low_variances(table, np.array([matrix.diagonal() for matrix in phi]), sd)
    found |= {PAST_ONE: [], INDEFINITE: [], COLLINEAR: []}
    for group, matrix in enumerate(phi):
        at = _covarying(table, matrix)
        block = matrix.take(at, 0).take(at, 1)
        if len(block) > 1 and not exceeds(block, _ALL_BUT_ONE * block.diagonal()):
            rows = np.flatnonzero(table.is_covariance & table.is_estimated & (table.group == group))
            is_open = np.zeros(matrix.shape, dtype=bool)
            is_open[table.left[rows], table.right[rows]] = True
            is_open = (is_open | is_open.T)[at][:, at]
            suffix = f"/{table.schema.groups[group]}" if table.schema.groups else ""
            fault, names = _why_not_definite(block, is_open, np.array(table.variables)[at])
            found[fault] += [name + suffix for name in names]
    are_distinct = all(exceeds(matrix[p:, p:], _DISTINCT * sd[p:] ** 2) for matrix in phi)
    if not (are_distinct or found[PAST_ONE] or found[INDEFINITE]):
        found[COLLINEAR] = _collinear(table, theta, sd)
    return {fault: names for fault, names in found.items() if names}


def _low_variances(table: ParameterTable, variances: Floats, sd: Floats) -> dict[str, list[str]]:
    """Name those below zero and those at their floors, given all by group and variable."""
    found: dict[str, list[str]] = {NEGATIVE: [], AT_FLOOR: []}
    for row, value in low_variances(table, variances, sd, _AT_BOUND):
        if table.is_reported[row]:
            found[NEGATIVE if value < 0 else AT_FLOOR].append(table.names[row])
    return found


def _covarying(table: ParameterTable, phi: Floats) -> Ints:
    """Return the variables whose covariances could be improper."""
    covaries = has_covariances(phi)
    covaries[table.n_modelled : len(table.observed)] = False
    # The sample has said if the covariates are singular. Least squares can take them further.
    if len(at := table.is_covariate.nonzero()[0]):
        given = phi.take(at, 0).take(at, 1)
        covaries[at] &= not exceeds(given, _NEGATIVE_EIGENVALUE * given.diagonal())
    return covaries.nonzero()[0]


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
        if 0 < guard.values(theta[None])[0] < np.inf:
            rows = table.first_row[guard.entries]
            ends = np.union1d(table.left[rows], table.right[rows])
            names |= dict.fromkeys(table.variables[end] for end in ends)
    return list(names)
