"""The covariance of the estimates."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from skpsem._frozen import Frozen
from skpsem._messages import check_choice, listing, warn
from skpsem._typing import Bools, Floats
from skpsem.exceptions import IdentificationWarning, SEMWarning
from skpsem.inference._point import Point
from skpsem.inference.blocks._low_rank import Matrix, SparsePlusLowRank, quadratic_forms
from skpsem.inference.errors._mixed import meat_of, warn_if_not_normal
from skpsem.moments.ordinal._shape import is_mixed

ERRORS = ("auto", "sandwich", "sandwich_expected", "observed", "expected")


@dataclass(frozen=True, eq=False)
class Covariance(Frozen):
    """Over the active parameters, in the model's own form."""

    kind: str
    matrix: Matrix
    is_unidentified: Bools  # the parameters whose rows of `matrix` mean nothing

    def of(self, jacobian: Floats) -> Floats:
        """The covariance of functions with these gradients, one in each row."""
        is_unidentified = _moves_with(jacobian, self.is_unidentified)
        return np.where(
            is_unidentified | is_unidentified[:, None], np.nan, jacobian @ self.matrix @ jacobian.T
        )

    def errors_of(self, jacobian: Floats | sparse.csr_array) -> Floats:
        variances = quadratic_forms(jacobian, self.matrix)
        # A function that a constraint holds still has no variance, only rounding error.
        is_still = variances <= 1e-14 * jacobian**2 @ self.matrix.diagonal()
        errors = np.sqrt(np.where(is_still, 0, variances))
        return np.where(_moves_with(jacobian, self.is_unidentified), np.nan, errors)

    @property
    def errors(self) -> Floats:
        variances = np.maximum(self.matrix.diagonal(), 0)
        return np.where(self.is_unidentified, np.nan, np.sqrt(variances))


def _moves_with(jacobian: Floats | sparse.csr_array, marked: Bools) -> Bools:
    return (jacobian[:, marked] != 0).sum(axis=1) > 0


def choose_errors(point: Point, se: str) -> str:
    check_choice("se", se, ERRORS)
    return point.fit.method.default_errors(point.sample) if se == "auto" else se


def safest_errors(point: Point, se: str = "auto") -> str:
    """Return the `se` for a result that need not agree with lavaan where that is wrong."""
    return "sandwich" if se == "auto" and is_mixed(point.sample) else se


def covariance(point: Point, se: str) -> Covariance:
    kind, decorrelated = choose_errors(point, se), point.analysis.decorrelated
    point = point.well_conditioned
    inverse, is_unidentified = point.inverse(exact=kind in ("sandwich", "observed"))
    if kind.startswith("sandwich"):
        if point.fit.method.is_likelihood and not point.fit.method.can_be_robust(point.sample):
            point.sample.require_gamma(f"se={kind!r}")
        matrix = inverse @ meat_of(point, kind) @ inverse
    else:
        _warn_unless_efficient(point, kind)
        matrix = 2 * inverse
    if kind != "sandwich":
        warn_if_not_normal(point, kind, inverse, matrix)
    changes = [] if point.uncentring is None else [point.uncentring]
    if decorrelated:
        backward = decorrelated[1].backward.matrix[point.active][:, point.active]
        changes.append(
            backward.toarray() if point.blocks.owner is None else SparsePlusLowRank(backward)
        )
    for change in changes:
        matrix = change @ matrix @ change.T
        entries = change.part if isinstance(change, SparsePlusLowRank) else change
        is_unidentified = _moves_with(entries, is_unidentified)
    return checked_covariance(point, kind, matrix, is_unidentified)


def checked_covariance(
    point: Point, kind: str, matrix: Matrix, is_unidentified: Bools
) -> Covariance:
    """Return the covariance of which `matrix` is N times, and warn of parameters without errors."""
    entries = np.zeros(len(point.active), dtype=bool)
    if np.count_nonzero(is_unidentified):
        entries[point.active] = is_unidentified
        entries &= point.table.is_reported[point.table.first_row] & ~point.fit.is_uninformed
    if np.count_nonzero(entries):
        warn(
            f"The information matrix is singular or not positive definite, so "
            f"{listing(point.table.names_of(entries), 30)} have no standard errors. The model is "
            "not identified at this point, or the point is no minimum; fix or drop some of them.",
            IdentificationWarning,
        )
    return Covariance(kind, (matrix + matrix.T) / (2 * point.sample.n_effective), is_unidentified)


def _warn_unless_efficient(point: Point, kind: str) -> None:
    if reason := point.fit.why_not_chi_square:
        warn(
            f"With {reason} se={kind!r} is not valid. Use se='sandwich' or 'sandwich_expected', "
            "on a fit that keeps its rows.",
            SEMWarning,
        )
