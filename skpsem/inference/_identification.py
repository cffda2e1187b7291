"""Which directions among the active parameters the data and the constraints determine."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from skpsem._definite import exceeds, invert_definite
from skpsem._typing import Bools, Floats
from skpsem.implied._common import ArbitraryDirections
from skpsem.implied.rotation._restrictions import restriction_jacobian
from skpsem.inference._fit import Fit
from skpsem.inference._kernels.scaling import unit_diagonal_scale
from skpsem.model._constraints import Functions, slack
from skpsem.model._labels import as_equality

# The Fisher matrix is J'WJ, so this is a singular value of 1e-5 for the scaled Jacobian.
FLAT = 1e-10
_CLEARLY_CURVED = 2 * FLAT  # a factorization that shows so much spares the eigendecomposition
_ON_FLAT_AXIS = 1e-7  # a parameter's squared share in the flat directions, beyond rounding
_BINDS = 1e-6  # a constraint's slack in natural units; the Lagrangian leaves less
REDUNDANT = 1e-8  # a singular value of the restrictions' unit gradients


def binding_jacobian(fit: Fit, with_selection: bool = True) -> Floats:
    """Return the gradients of the constraints and bounds that bind, and of rotations, as rows.

    The selection adds its ties, and the bounds at which it holds a parameter.
    """
    table, theta = fit.table, fit.theta
    at_bound = (theta == table.lower[table.first_row]) | (theta == table.upper[table.first_row])
    if not with_selection:
        at_bound &= fit.active
    held = at_bound.nonzero()[0]
    rows = np.zeros((len(held), len(theta)))
    if len(held):
        rows[np.arange(len(held)), held] = 1
    if with_selection and len(fit.path.penalties.pairs):
        rows = np.vstack([rows, fit.distinct.equalities()])
    if table.rotations:
        rows = np.vstack([rows, restriction_jacobian(table, theta)])
    if with_selection and table.has_common_values and fit.path.penalty_at(fit.index).ridge is None:
        arbitrary = ArbitraryDirections(table, theta[None], fit.active[None])
        rows = np.vstack([rows, arbitrary.restrictions(at_bound)])
    defined = {definition.name for definition in table.definitions}
    constraints = [c for c in table.constraints if not as_equality(c, defined)]
    if not constraints:
        return rows
    functions = Functions(table, [slack(constraint) for constraint in constraints])
    jacobian = np.nan_to_num(functions.full_jacobian(theta))
    size = np.linalg.norm(jacobian * fit.unit, axis=1)
    binds = (np.abs(functions.values(theta[functions.entries])) <= _BINDS * size) & (size > 0)
    return np.vstack([rows, jacobian[binds]])


class Subspace:
    """The directions that are free to move, in coordinates that give `fisher` a unit diagonal.

    `is_undetermined` marks the parameters that move along its `n_flat` flat directions.
    """

    def __init__(self, fisher: Floats, unit: Floats, restrictions: Floats) -> None:
        self.scale, self.n_flat = unit_diagonal_scale(fisher.diagonal(), unit), 0
        self.basis: Floats | None = None
        self.is_undetermined = np.zeros(len(unit), dtype=bool)
        if np.count_nonzero(restrictions):
            scaled = restrictions * self.scale
            norms = np.linalg.norm(scaled, axis=1, keepdims=True)
            self.basis = linalg.null_space(scaled / np.where(norms > 0, norms, 1), REDUNDANT)
        if not self._is_clearly_curved(fisher):
            self._drop_flat(self._reduce(fisher))

    def _reduce(self, matrix: Floats) -> Floats:
        scaled = matrix * self.scale
        scaled *= self.scale[:, None]
        return scaled if self.basis is None else self.basis.T @ scaled @ self.basis

    def _is_clearly_curved(self, fisher: Floats) -> bool:
        if self.basis is None:  # the margin is scaled, which spares a copy of the matrix
            return exceeds(fisher, _CLEARLY_CURVED / self.scale**2)
        return exceeds(self._reduce(fisher), np.full(self.basis.shape[1], _CLEARLY_CURVED))

    def _drop_flat(self, reduced: Floats) -> None:
        flat = linalg.eigh(np.nan_to_num(reduced), subset_by_value=(-np.inf, FLAT))[1]
        if n_flat := flat.shape[1]:
            axes = linalg.qr(flat)[0]  # these directions, and then the others
            axes = axes if self.basis is None else self.basis @ axes
            self.is_undetermined |= moves_along(axes[:, :n_flat])
            self.basis, self.n_flat = axes[:, n_flat:], n_flat

    def invert(self, matrix: ArrayLike) -> tuple[Floats, Bools]:
        """Invert a curvature within the subspace, and mark the parameters it says nothing of."""
        reduced, is_unidentified = self._reduce(np.asarray(matrix)), self.is_undetermined
        if found := invert_definite(reduced, FLAT):
            inverse = found[0]
            if self.basis is not None:
                inverse = self.basis @ inverse @ self.basis.T
        else:
            sizes, axes = np.linalg.eigh(np.nan_to_num(reduced))
            axes = axes if self.basis is None else self.basis @ axes
            is_kept = sizes > FLAT
            is_unidentified = is_unidentified | moves_along(axes[:, ~is_kept])
            inverse = axes[:, is_kept] / sizes[is_kept] @ axes[:, is_kept].T
        inverse *= self.scale
        inverse *= self.scale[:, None]
        return inverse, is_unidentified


def moves_along(axes: Floats) -> Bools:
    """Mark the parameters that take part in these orthonormal directions."""
    return (axes**2).sum(axis=1) > _ON_FLAT_AXIS
