"""What a rotation's minimum asks of the parameters, for the errors of the rotated solution.

With G the criterion's gradient in the loadings L, L'G is symmetric at an orthogonal minimum, and
L'G times the inverse correlations is diagonal at an oblique one (Jennrich 1973).
"""

import numpy as np

from skpsem._typing import Floats, Ints
from skpsem.implied._moments import Implied
from skpsem.implied.rotation._cells import RotatedFactors, rotated_factors, to_padded
from skpsem.implied.rotation._criteria import make_criterion, standardized, weighted
from skpsem.model._rotation import Rotation
from skpsem.model._table import ParameterTable

_STEP = 1e-6  # of central differences, on the standardized scale


def restriction_jacobian(table: ParameterTable, theta: Floats) -> Floats:
    """Return the gradient in theta of each restriction, as a row."""
    padded = to_padded(table, theta)
    parts = []
    for block in rotated_factors(table):
        by_row = _by_row(block, padded)
        rows = np.flatnonzero(by_row[:-1].any(axis=1))
        by_entry = np.zeros((len(theta) + 1, by_row.shape[1]))
        for index in table.index, table.base_index:
            np.add.at(by_entry, index[rows], by_row[rows])
        parts.append(by_entry[:-1].T)
    return np.vstack(parts)


def _by_row(block: RotatedFactors, padded: Floats) -> Floats:
    """Return the derivatives of the restrictions, in columns, in the rows' totals."""
    rotation, (p, m) = block.rotation, block.loadings.shape
    loadings, correlations = padded[block.loadings], padded[block.correlations]
    unique = block.unique_variances(padded)

    def differences(of_loadings: Floats, of_correlations: Floats, of_unique: Floats) -> Floats:
        ahead, behind = (
            _conditions(
                rotation,
                loadings + step * of_loadings,
                correlations + step * of_correlations,
                unique + step * of_unique,
            )
            for step in (_STEP, -_STEP)
        )
        return (ahead - behind) / (2 * _STEP)

    size, still = np.sqrt((loadings**2).sum(axis=1) + np.abs(unique)) + 1e-150, np.zeros(1)
    if rotation.std_ov:
        in_unique = differences(np.zeros((p, p, m)), still, np.diag(size**2)) / size[:, None] ** 2
    in_loadings = [
        differences(np.diag(size)[:, :, None] * column, still, still) / size[:, None]
        for column in np.eye(m)
    ]
    gradients = np.zeros((len(padded), in_loadings[0].shape[1]))
    gradients[block.loadings.T] = in_loadings
    if not rotation.orthogonal:
        pairs = np.nonzero(np.triu(rotation.may_correlate))
        steps = np.eye(m)[pairs[0], :, None] * np.eye(m)[pairs[1], None, :]
        steps += steps.transpose(0, 2, 1)
        gradients[block.correlations[pairs]] = differences(
            np.zeros((len(steps), p, m)), steps, still
        )
    for group in block.groups if rotation.std_ov else ():
        rows = np.flatnonzero(block.table.group == group)
        slopes = _residual_slopes(Implied(block.table, padded[:-1], group), rows)[block.items]
        gradients[rows] += slopes.T @ in_unique / len(block.groups)
    # Estimates that could not be rotated have had their warning.
    return np.nan_to_num(gradients)


def _conditions(
    rotation: Rotation, loadings: Floats, correlations: Floats, unique: Floats
) -> Floats:
    """Return, for a stack of loadings, what is zero at a minimum."""
    loadings, m = standardized(rotation, loadings, correlations, unique), rotation.n_factors
    loadings = weighted(rotation, loadings, correlations)
    by_factor = np.ascontiguousarray(loadings.transpose(0, 2, 1))
    gradients = make_criterion(rotation).values_and_gradients(by_factor)[1]
    products = by_factor @ gradients.transpose(0, 2, 1)
    if rotation.orthogonal:
        return (products - products.transpose(0, 2, 1))[:, *np.triu_indices(m, 1)]
    # The general factor of a bifactor rotation has no gradient.
    is_asked = ~np.eye(m, dtype=bool) & (np.arange(m) >= rotation.is_bifactor)
    return (products @ np.linalg.inv(correlations))[:, is_asked]


def _residual_slopes(implied: Implied, rows: Ints) -> Floats:
    """Return the derivative of each variable's residual variance in each of a group's rows."""
    table, left, right = implied.table, implied.table.left[rows], implied.table.other_variable[rows]
    slopes = 1.0 * (np.arange(implied.size)[:, None] == left) * table.is_variance[rows]
    # An ordinal item's is whatever its scale factor and its other parameters leave.
    if len(derived := left[table.is_derived_variance[rows]]):
        effects = implied.propagate(np.eye(implied.size))[derived]
        cov = implied.cov
        if table.schema.is_conditional:  # the scale factors then apply given the covariates
            cov, effects[:, np.flatnonzero(table.is_covariate)] = np.zeros_like(cov), 0
            cov[np.ix_(*[table.outcome_part.variables] * 2)] = implied.given.cov
        # With A = (I - B)^-1, Sigma = A Phi A' moves by A dB Sigma, its transpose, and A dPhi A'.
        used = np.where(table.is_path[rows], cov[derived][:, right], effects[:, right])
        used *= effects[:, left] * (2 * table.joins_variables[rows] - table.is_variance[rows])
        whole = (derived[:, None] == left) * table.is_scale[rows] * -2 / implied.scales[left] ** 3
        slopes[derived] = np.linalg.solve(effects[:, derived] ** 2, whole - used)
    return slopes
