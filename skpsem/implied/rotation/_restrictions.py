"""What a rotation's minimum asks of the parameters, for the errors of the rotated solution.

With G the criterion's gradient in the loadings L, L'G is symmetric at an orthogonal minimum, and
L'G times the inverse correlations is diagonal at an oblique one (Jennrich 1973).
"""

import numpy as np

from skpsem._typing import Floats
from skpsem.implied._moments import Implied
from skpsem.implied.rotation._cells import RotatedFactors, rotated_factors, to_padded
from skpsem.implied.rotation._criteria import make_criterion, weighted
from skpsem.model._rotation import Rotation
from skpsem.model._table import ParameterTable

_STEP = 1e-6  # of central differences, relative to the loadings' size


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
    rotation, sd = block.rotation, block.item_sd(padded)
    loadings, correlations = padded[block.loadings] / sd[:, None], padded[block.correlations]
    gradients = np.zeros((len(padded), rotation.n_restrictions))
    if not (np.isfinite(loadings).all() and np.linalg.eigvalsh(correlations)[0] > 10 * _STEP):
        return gradients

    def differences(of_loadings: Floats, of_correlations: Floats) -> Floats:
        ahead = _conditions(rotation, loadings + of_loadings, correlations + of_correlations)
        behind = _conditions(rotation, loadings - of_loadings, correlations - of_correlations)
        return (ahead - behind) / 2

    (p, m), step = loadings.shape, _STEP * np.abs(loadings).max()
    in_loadings = np.empty((p, m, rotation.n_restrictions))
    for j in range(m):
        steps = step * np.eye(p)[:, :, None] * np.eye(m)[j]
        in_loadings[:, j] = differences(steps, np.zeros((m, m))) / step
    gradients[block.loadings] = in_loadings / sd[:, None, None]
    if not rotation.orthogonal:
        above = np.triu_indices(m, 1)
        steps = _STEP * np.eye(m)[above[0], :, None] * np.eye(m)[above[1], None, :]
        moved = differences(np.zeros((len(steps), p, m)), steps + steps.transpose(0, 2, 1))
        gradients[block.correlations[above]] = moved / _STEP
    if rotation.std_ov:
        in_variances = -np.einsum("ij,ijk->ik", loadings, in_loadings) / (2 * sd[:, None] ** 2)
        rows = np.flatnonzero(block.table.group == block.group)
        slopes = _variance_slopes(Implied(block.table, padded[:-1], block.group), rows)
        gradients[rows] += slopes[block.items].T @ in_variances
    return gradients


def _conditions(rotation: Rotation, loadings: Floats, correlations: Floats) -> Floats:
    """Return, for a stack of loadings, what is zero at a minimum."""
    loadings, m = weighted(rotation, loadings, correlations), rotation.n_factors
    by_factor = np.ascontiguousarray(loadings.transpose(0, 2, 1))
    gradients = make_criterion(rotation).values_and_gradients(by_factor)[1]
    products = by_factor @ gradients.transpose(0, 2, 1)
    if rotation.orthogonal:
        return (products - products.transpose(0, 2, 1))[:, *np.triu_indices(m, 1)]
    return (products @ np.linalg.inv(correlations))[:, ~np.eye(m, dtype=bool)]


def _variance_slopes(implied: Implied, rows: np.ndarray) -> Floats:
    """Return the derivative of each variable's variance in each of a group's rows."""
    table, effects = implied.table, implied.propagate(np.eye(implied.size))
    left, right = table.left[rows], table.other_variable[rows]
    # With A = (I - B)^-1, Sigma = A Phi A' moves by A dB Sigma, its transpose, and A dPhi A'.
    slopes = np.where(table.is_path[rows], implied.cov[:, right], effects[:, right])
    slopes *= effects[:, left] * (2 * table.joins_variables[rows] - table.is_variance[rows])
    # An ordinal item's residual variance takes up whatever its scale factor leaves.
    if len(derived := left[table.is_derived_variance[rows]]):
        wanted = (derived[:, None] == left) * table.is_scale[rows] * -2 / implied.scales[left] ** 3
        squares = effects[:, derived] ** 2
        slopes += squares @ np.linalg.solve(squares[derived], wanted - slopes[derived])
    return slopes
