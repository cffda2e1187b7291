"""Rotate estimates: to the criterion's minimum, to another fit's factors, or to echelon form."""

import numpy as np
from scipy import linalg
from scipy.optimize import linear_sum_assignment

from skpsem._typing import Bools, Floats, Ints
from skpsem.implied._kernels.rotation import GradientProjection
from skpsem.implied.rotation._cells import RotatedFactors, rotated_factors, to_padded, to_theta
from skpsem.implied.rotation._criteria import make_criterion, standardized, weighted
from skpsem.model._rotation import Rotation
from skpsem.model._table import ParameterTable

_NEAR = 0.02  # a relative change of the loadings that leaves the same minima in the lead
_FOLLOWED = 3  # how many of those
_POLISHED = 1e-10  # the best minimum's gradient, since its errors assume that it is zero
_LARGE = 0.8  # of a factor's largest loading (Asparouhov and Muthén 2009)


def rotate(table: ParameterTable, thetas: Floats, seed: int) -> Floats:
    """Return a stack of estimates, with each block at the lowest minimum that the starts find."""
    searches = [_Search(block, seed) for block in rotated_factors(table)]
    rotated = thetas.copy()
    for theta in rotated if searches else ():
        padded = to_padded(table, theta)
        for search in searches:
            search.rotate(padded)
        theta[:] = to_theta(table, padded, theta)
    return rotated


def unconverged(table: ParameterTable, thetas: Floats) -> Bools:
    """By vector of a stack and by rotation, mark those that are at no minimum."""
    blocks = rotated_factors(table)
    marks = np.ones((len(thetas), len(blocks)), dtype=bool)
    for (number, at), _ in np.ndenumerate(marks):
        block = blocks[at]
        if found := _orthogonal_form(block, to_padded(table, thetas[number])):
            norms = _projection(block.rotation, found[0]).minimize(found[1][None].copy(), 0, 0)[1]
            marks[number, at] = not norms[0] < 10 * block.rotation.gpa_tol
    return marks


def _orthogonal_form(block: RotatedFactors, padded: Floats) -> tuple[Floats, Floats] | None:
    """Return the standardized loadings on uncorrelated factors, and the correlations' root."""
    try:
        root = np.linalg.cholesky(padded[block.correlations])
    except np.linalg.LinAlgError:
        return None
    unique = block.unique_variances(padded)
    loadings = standardized(
        block.rotation, padded[block.loadings] @ root, np.eye(len(root)), unique
    )
    return (loadings, root) if np.isfinite(loadings).all() else None


def _projection(rotation: Rotation, loadings: Floats) -> GradientProjection:
    unrotated = weighted(rotation, loadings, np.eye(rotation.n_factors)).T.copy()
    return GradientProjection(make_criterion(rotation), unrotated, rotation.orthogonal)


class _Search:
    """Rotates one block at point after point, with random starts unless the last point was near."""

    def __init__(self, block: RotatedFactors, seed: int) -> None:
        self.block, m = block, block.rotation.n_factors
        normal = np.random.default_rng(seed).standard_normal((block.rotation.rstarts, m, m))
        axes, triangles = np.linalg.qr(normal)
        axes *= np.sign(np.einsum("kii->ki", triangles))[:, None]  # uniform over the rotations
        self.starts = self.minima = np.concatenate([np.eye(m)[None], axes])
        self.searched = np.full(block.loadings.shape, np.inf)

    def rotate(self, padded: Floats) -> None:
        rotation = self.block.rotation
        if not (found := _orthogonal_form(self.block, padded)):
            return
        loadings, root = found
        if np.abs(loadings - self.searched).max() > _NEAR * np.abs(loadings).max():
            self.searched, self.minima = loadings, self.starts.copy()
        projection = _projection(rotation, loadings)
        values, norms = projection.minimize(self.minima, rotation.gpa_tol, rotation.max_iter)
        # Where factors merge, some criteria fall without end.
        order = np.lexsort((values, norms > 10 * rotation.gpa_tol))
        is_new = np.append(True, ~np.isclose(values[order[1:]], values[order[:-1]], 1e-7, 0))
        self.minima = self.minima[order[is_new][:_FOLLOWED]]
        if norms[order[0]] > 10 * rotation.gpa_tol and np.linalg.cond(self.minima[0]) > 1e4:
            self.minima[0] = np.eye(len(root))  # merged factors would not give back the moments
        else:
            projection.minimize(self.minima[:1], _POLISHED, min(rotation.max_iter, 1000))
        turn = self.minima[0]
        if rotation.is_bifactor:  # at a minimum this removes only rounding error
            turn[1:] -= np.outer(turn[1:] @ turn[0], turn[0])
            turn /= np.linalg.norm(turn, axis=1, keepdims=True)
        change = turn @ np.linalg.inv(root)
        rotated = padded[self.block.loadings] @ np.linalg.inv(change)
        self.block.restate(padded, _by_convention(rotation, rotated) @ change)


def _by_convention(rotation: Rotation, loadings: Floats) -> Floats:
    """Return the signed permutation that gives the factors lavaan's order and signs.

    Those follow the loadings in the items' own units.
    """
    m, sizes = rotation.n_factors, np.abs(loadings)
    is_negative = (loadings.sum(axis=0) < 0) & rotation.reflect & ~_has_sign(rotation)
    keys = np.zeros(m)
    if rotation.order_lv_by == "index":
        is_large = sizes >= _LARGE * sizes.max(axis=0)
        keys = np.arange(len(sizes)) @ is_large / is_large.sum(axis=0)
        keys += 1e-6 * sizes.argmax(axis=0)  # so that chance breaks no tie
    elif rotation.order_lv_by == "sumofsquares":
        keys = -(sizes**2).sum(axis=0)
    if rotation.is_bifactor:
        keys[0] = -np.inf
    return np.diag(np.where(is_negative, -1.0, 1.0))[np.argsort(keys, kind="stable")]


def _has_sign(rotation: Rotation) -> Bools:
    """Mark the factors whose target tells them from their opposites."""
    return np.count_nonzero(np.nan_to_num(rotation.target or [[0.0]] * rotation.n_factors), 1) > 0


def align_rotated(table: ParameterTable, thetas: Floats, like: Floats, unit: Floats) -> None:
    """Give each vector of a stack the order and the signs of the rotated factors in `like`."""
    blocks, wanted = rotated_factors(table), to_padded(table, like)
    units = np.append(unit, 1.0)[np.maximum(table.index, table.base_index)]
    for theta in thetas if blocks else ():
        padded = to_padded(table, theta)
        for block in blocks:
            rotation, rows = block.rotation, block.loadings
            products = (wanted[rows] / units[rows]).T @ (padded[rows] / units[rows])
            costs = -np.abs(products)
            if rotation.is_bifactor:
                costs[0, 1:] = np.inf
            order = np.arange(len(costs)) if rotation.target else linear_sum_assignment(costs)[1]
            is_negative = (products[:, order].diagonal() < 0) & ~_has_sign(rotation)
            block.restate(padded, np.eye(len(order))[order] * (1 - 2 * is_negative)[:, None])
        theta[:] = to_theta(table, padded, theta)


def to_echelon(blocks: list[RotatedFactors], theta: Floats, sd: Floats) -> tuple[Floats, Ints]:
    """Return estimates with uncorrelated factors and a triangle of zero loadings, and those rows.

    The triangle is on the items that tell the factors apart best, so that the zeros restrict
    nothing but the rotation, whichever items the text names first.
    """
    table, zeros, markers = blocks[0].table, [], dict[str, Ints]()
    padded = to_padded(table, theta)
    for block in blocks:
        m, name = block.rotation.n_factors, block.rotation.block
        if np.linalg.eigvalsh(padded[block.correlations])[0] < 1e-8:  # from start() values
            padded[block.correlations] = np.eye(m)
        root = np.linalg.cholesky(padded[block.correlations])
        loadings = padded[block.loadings] @ root / sd[block.items, None]
        # An increment is zero only where its base is.
        if name not in markers or table.schema.reference < 0:
            markers[name] = linalg.qr(loadings.T, pivoting=True, mode="r")[1][:m]
        axes, triangle = np.linalg.qr(loadings[markers[name]].T)
        axes *= np.where(triangle.diagonal() < 0, -1, 1)
        block.restate(padded, axes.T @ np.linalg.inv(root))
        above = np.triu_indices(m, 1)
        zeros.append(block.loadings[markers[name]][above])
        zeros.append(block.correlations[np.triu(block.rotation.may_correlate)])
    rows = np.concatenate(zeros)
    padded[rows] = 0
    return to_theta(table, padded, theta), rows
