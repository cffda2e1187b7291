"""Solve growth curves about a central origin of time, whatever origin the model states.

With time scores such as 2015, 2016, ... the slope's loadings are almost a multiple of the
intercept's, and no matrix over the parameters can be inverted. The factors eta* = T eta, with
loadings that are nearly orthogonal, are the same model wherever its free parameters can follow T.
"""

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skpsem._typing import Bools, Floats
from skpsem.exceptions import ModelError
from skpsem.implied._origin import is_restricted
from skpsem.model._table import Kind, ParameterTable

# Shares of a factor's squared loadings that the earlier factors' leave unexplained.
_COLLINEAR = 0.02  # time scores from 0 or 1 stay above this, up to a quadratic
_ILL_CONDITIONED = 1e-4  # its square nears the tolerance of the test of identification
_UNREPRESENTABLE = 5e-15  # the stated factors' variances would hold hardly a digit of Sigma
_EXACT = 1e-28  # the square of rounding error
_ROUNDING = 1e-12  # of a sum, relative to the sizes of its terms


class AffineMap(NamedTuple):
    """From the theta of one table to that of another, for one vector or a stack of them."""

    matrix: sparse.csr_array
    offset: Floats
    table: ParameterTable  # of the vectors that it returns

    def __call__(self, theta: Floats) -> Floats:
        return (self.matrix @ theta.T).T + self.offset

    def after(self, first: "AffineMap") -> "AffineMap":
        return AffineMap(self.matrix @ first.matrix, self(first.offset), self.table)


class FactorBasis:
    """The table with collinear fixed loadings restated, and the maps between the two thetas.

    `is_restated` marks the variables that take part. `ill_conditioned` names the factors that
    needed it, but whose origin is part of the model's meaning.
    """

    def __init__(self, table: ParameterTable, restates: bool = True) -> None:
        self.table, self.is_restated = table, np.zeros(len(table.variables), dtype=bool)
        self.ill_conditioned: list[str] = []
        self._maps: list[tuple[AffineMap, AffineMap]] = []
        if restates and table.has_shared_markers:
            self._restate_all()

    def to_model(self, theta: Floats) -> Floats:
        for _, backward in reversed(self._maps):
            theta = backward(theta)
        return theta

    def to_solver(self, theta: Floats) -> Floats:
        for forward, _ in self._maps:
            theta = forward(theta)
        return theta

    def _restate_all(self) -> None:
        loadings, p = _fixed_loadings(self.table), len(self.table.observed)
        factors = [f for f in range(p, len(self.table.variables)) if np.nansum(loadings[f] ** 2)]
        # The intercept comes first, then the slope, then higher powers.
        factors.sort(key=lambda f: np.std(known := _nonzero(loadings[f])) / np.abs(known).mean())
        for at, factor in enumerate(factors):
            is_loaded = loadings[factor] != 0
            earlier = [
                other
                for other in factors[:at]
                if not np.isnan(loadings[other]).any() and loadings[other, is_loaded].any()
            ]
            if earlier and self._restate(factor, earlier, loadings):
                loadings = _fixed_loadings(self.table)

    def _restate(self, factor: int, earlier: list[int], loadings: Floats) -> bool:
        is_known = ~np.isnan(loadings[factor])
        own, others = loadings[factor, is_known], loadings[np.ix_(earlier, is_known)].T
        slopes = np.linalg.lstsq(others, own, rcond=None)[0]
        share = float(np.sum((own - others @ slopes) ** 2) / (own @ own))
        # Loadings that are an exact combination of the others' say nothing of an origin.
        if not _EXACT < share < _COLLINEAR:
            return False
        if not is_known.all():
            # Free time scores keep a zero among their fixed ones, so that one marker scales them.
            first = np.flatnonzero(others.any(axis=1))[: len(earlier)]
            slopes = np.linalg.lstsq(others[first], own[first], rcond=None)[0]
        shear = np.zeros((len(loadings), len(loadings)))
        shear[earlier, factor] = slopes
        forward = change_of_basis(self.table, shear)
        backward = forward and change_of_basis(forward.table, -shear)
        name = self.table.variables[factor]
        if forward is None or backward is None:
            self.ill_conditioned += [name] * (share < _ILL_CONDITIONED)
            return False
        if share < _UNREPRESENTABLE:
            raise ModelError(
                f"The loadings of {name!r} are so far from zero, for their spread, that its "
                "estimates cannot be held in floating point. Count time from the first occasion."
            )
        self.table = forward.table
        self.is_restated[[factor, *earlier]] = True
        self._maps.append((forward, backward))
        return True


def _nonzero(loadings: Floats) -> Floats:
    return loadings[np.abs(loadings) > 0]


def _fixed_loadings(table: ParameterTable) -> Floats:
    """Return each variable's paths to every variable in every group; NaN where estimated."""
    size, rows = len(table.variables), np.flatnonzero(table.is_path)
    loadings = np.zeros((size, table.n_groups * size))
    totals = table.totals(np.full(table.n_parameters, np.nan))
    loadings[table.right[rows], table.group[rows] * size + table.left[rows]] = totals[rows]
    return loadings


def change_of_basis(table: ParameterTable, shear: Floats) -> AffineMap | None:
    """Return the map of theta under T = I + `shear`; None if the model is not closed under it."""
    cells, n_rows = _with_fixed_means(table, _cell_map(table, shear), shear), len(table.kind)
    estimated = np.flatnonzero(table.index >= 0)
    shape = cells.shape[0], table.n_parameters
    draws = sparse.csr_array((np.ones(len(estimated)), (estimated, table.index[estimated])), shape)
    moved, constant = cells @ draws[:n_rows], cells @ table.fixed_values
    noise = _ROUNDING * (abs(cells) @ np.abs(table.fixed_values))
    constant[np.abs(constant) <= noise] = 0
    matrix, offset = moved[table.first_row], constant[table.first_row]
    is_fixed = np.append(table.index < 0, np.zeros(len(constant) - n_rows, dtype=bool))
    changes: Bools = abs(matrix - sparse.eye_array(len(offset))).sum(axis=1) + np.abs(offset) > 0
    if (
        (abs(moved - draws @ matrix).sum(axis=1) > _ROUNDING * abs(moved).sum(axis=1)).any()
        or ((np.abs(constant - draws @ offset) > noise) & ~is_fixed).any()
        or (changes & (table.is_penalized | is_restricted(table))).any()
    ):
        return None
    # A start that depends on one that was not given becomes NaN, which is to say not given.
    starts = (cells @ np.where(table.is_derived, 0, table.value))[:n_rows]
    value = np.where(table.is_fixed, constant[:n_rows], np.where(table.is_derived, np.nan, starts))
    return AffineMap(matrix, offset, replace(table, value=value))


def _with_fixed_means(
    table: ParameterTable, cells: sparse.csr_array, shear: Floats
) -> sparse.csr_array:
    """Pass the change in a factor's fixed mean on to its items' intercepts or thresholds."""
    is_main = table.is_intercept & table.is_fixed & (table.group == 0) & ~table.is_increment
    has_thresholds = np.isin(table.left, table.left[table.is_threshold])
    for row in np.flatnonzero(is_main & np.any(shear[table.left], axis=1)).tolist():
        paths = np.flatnonzero(table.is_path & (table.right == table.left[row]))
        loadings = np.zeros((table.n_groups, len(table.variables)))
        loadings[table.group[paths], table.left[paths]] = table.fixed_values[paths]
        # Adding any multiple of `same` to the rows' values leaves the moments as they are.
        same = np.select([table.is_threshold, table.is_intercept & ~has_thresholds], [1.0, -1.0], 0)
        same *= loadings[table.group, table.left]
        same += table.is_intercept & (table.left == table.left[row]) & ~table.is_increment
        change = cells[[row]] - sparse.eye_array(len(same), format="csr")[[row]]
        if (abs(change) @ table.is_estimated).any():
            cells = (
                cells
                - sparse.csr_array(np.pad(same, (0, cells.shape[0] - len(same)))[:, None]) @ change
            )
    return cells


def _cell_map(table: ParameterTable, shear: Floats) -> sparse.csr_array:
    """B to T B T^-1, Phi to T Phi T' and alpha to T alpha. Cells that the table lacks come last."""
    keys = list(zip(table.group, table.kind, table.left, table.right, strict=True))
    position = {
        (g, kind, *(sorted(ends) if kind == Kind.COVARIANCE else ends)): row
        for row, (g, kind, *ends) in enumerate(keys)
    }
    forward, backward = np.eye(len(shear)) + shear, np.eye(len(shear)) - shear.T
    reach = [[{at: column[at] for at in np.flatnonzero(column)} for column in matrix.T]
             for matrix in (forward, backward)]  # fmt: skip
    triples = []
    for row, (group, kind, left, right) in enumerate(keys):
        rights = reach[int(kind == Kind.PATH)][right] if kind <= Kind.COVARIANCE else {right: 1.0}
        for (i, x), (j, y) in product(reach[0][left].items(), rights.items()):
            if kind == Kind.COVARIANCE:
                (i, j), x = sorted((i, j)), x * (1 + (i == j)) / (1 + (left == right))
            triples.append((x * y, position.setdefault((group, kind, i, j), len(position)), row))
    values, to, of = zip(*triples, strict=True)
    return sparse.csr_array((values, (to, of)), (len(position), len(keys)))
