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


def severity(faults: dict[str, list[str]]) -> int:
    """Rank a solution by its worst fault, from 0 for a proper one."""
    return max((_SEVERITY[fault] for fault in faults), default=0)


def severity_of_variances(table: ParameterTable, thetas: Floats, sd: Floats) -> Ints:
    """A lower bound on `severity` for each vector, which is quick to find."""
    rows = np.flatnonzero(table.is_variance & table.is_reported & (table.index >= 0))
    variances = table.totals(thetas)[:, rows]
    at_floor = variances <= variance_floors(table, sd)[rows] + _AT_BOUND * sd[table.left[rows]] ** 2
    faults = (variances < 0).any(axis=1), at_floor.any(axis=1)
    return np.select(faults, [_SEVERITY[NEGATIVE], _SEVERITY[AT_FLOOR]], 0)


def improprieties(table: ParameterTable, theta: Floats, sd: Floats) -> dict[str, list[str]]:
    """Each fault of the solution, as a phrase with a place for the names that it concerns."""
    phi = np.array([implied.residual_cov for implied in implied_groups(table, theta)])
    is_estimated = table.is_estimated
    rows = np.flatnonzero(table.is_variance & table.is_reported & (is_estimated | table.is_derived))
    variances = phi[table.group[rows], table.left[rows], table.left[rows]]
    at_floor = variances <= variance_floors(table, sd)[rows] + _AT_BOUND * sd[table.left[rows]] ** 2
    found = {
        NEGATIVE: [table.names[row] for row in rows[variances < 0]],
        AT_FLOOR: [table.names[row] for row in rows[at_floor & (variances >= 0)]],
        PAST_ONE: [],
        INDEFINITE: [],
        COLLINEAR: [],
    }
    for group, matrix in enumerate(phi):
        covaries = (np.count_nonzero(matrix, axis=0) > 1) & (np.diag(matrix) > 0)
        covaries[table.n_modelled : len(table.observed)] = False
        # The covariates' moments are the sample's, which has said if they are singular.
        covaries[: len(table.observed)] &= ~table.is_covariate
        block = matrix[covaries][:, covaries]
        if len(block) > 1 and lapack.dpotrf(block - 1e-9 * np.diag(np.diag(block)))[1]:
            rows = np.flatnonzero(table.is_covariance & is_estimated & (table.group == group))
            is_open = np.zeros(matrix.shape, dtype=bool)
            is_open[table.left[rows], table.right[rows]] = True
            is_open = (is_open | is_open.T)[covaries][:, covaries]
            suffix = f"/{table.schema.groups[group]}" if table.schema.groups else ""
            fault, names = _why_not_definite(block, is_open, np.array(table.variables)[covaries])
            found[fault] += [name + suffix for name in names]
    if not found[PAST_ONE] and not found[INDEFINITE]:
        found[COLLINEAR] = _collinear(table, theta, sd)
    return {fault: names for fault, names in found.items() if names}


def _why_not_definite(cov: Floats, is_open: Bools, names: np.ndarray) -> tuple[str, list[str]]:
    correlation = to_correlation(cov)
    # A correlation of 1 that the model fixes, as for identical twins, is what its author meant.
    is_estimated = is_open | np.diag(is_open) | np.diag(is_open)[:, None]
    is_past = np.abs(correlation) > np.where(is_estimated, 1 - 1e-9, 1 + 1e-9)
    if len(pairs := np.argwhere(np.triu(is_past, 1))):
        return PAST_ONE, [f"{names[i]}<->{names[j]}" for i, j in pairs]
    sizes, axes = np.linalg.eigh(correlation)
    return INDEFINITE, names[(np.abs(axes[:, 0]) > 0.1) & (sizes[0] < -1e-8)].tolist()


def _collinear(table: ParameterTable, theta: Floats, sd: Floats) -> list[str]:
    names: dict[str, None] = {}
    for guard in collinearity_guards(table, sd, 1.0):
        if 0 < guard.values(np.ascontiguousarray(theta[None]))[0] < np.inf:
            rows = table.first_row[guard.entries]
            ends = np.union1d(table.left[rows], table.right[rows])
            names |= dict.fromkeys(table.variables[end] for end in ends)
    return list(names)
