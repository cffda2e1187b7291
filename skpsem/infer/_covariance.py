"""The covariance of the estimates."""

from dataclasses import dataclass

import numpy as np

from skpsem._messages import check_choice, listing, warn
from skpsem._typing import Bools, Floats
from skpsem.exceptions import IdentificationWarning, SEMWarning
from skpsem.infer._meat import meat
from skpsem.infer._point import Point
from skpsem.infer._robust import can_be_robust, why_not_chi_square
from skpsem.sample._influence import require_gamma

ERRORS = ("auto", "sandwich", "sandwich_expected", "observed", "expected")


@dataclass(frozen=True, eq=False)
class Covariance:
    """Over the active parameters, in the model's own form."""

    kind: str
    matrix: Floats
    is_void: Bools  # the parameters whose rows of `matrix` mean nothing

    def of(self, jacobian: Floats) -> Floats:
        """The covariance of functions with these gradients, one in each row."""
        is_void = (jacobian[:, self.is_void] != 0).any(axis=1)
        return np.where(is_void | is_void[:, None], np.nan, jacobian @ self.matrix @ jacobian.T)

    def errors_of(self, jacobian: Floats) -> Floats:
        variances = np.einsum("ij,ij->i", jacobian @ self.matrix, jacobian)
        # A function that a constraint holds still has no variance, only rounding error.
        is_still = variances <= 1e-14 * jacobian**2 @ np.diag(self.matrix)
        errors = np.sqrt(np.where(is_still, 0, variances))
        return np.where((jacobian[:, self.is_void] != 0).any(axis=1), np.nan, errors)

    @property
    def errors(self) -> Floats:
        return np.where(self.is_void, np.nan, np.sqrt(np.maximum(np.diag(self.matrix), 0)))


def choose_errors(point: Point, se: str) -> str:
    check_choice("se", se, ERRORS)
    sample, loss = point.sample, point.fit.loss
    if se != "auto":
        return se
    if loss.is_likelihood:
        return "sandwich" if can_be_robust(point.fit) else "observed"
    is_optimal = loss.name in ("gls", "wls")
    has_lost_rows = sample.source == "rows" and sample.rows is None
    return "expected" if is_optimal and has_lost_rows else "sandwich_expected"


def covariance(point: Point, se: str) -> Covariance:
    kind, decorrelated = choose_errors(point, se), point.analysis.decorrelated
    point = point.well_conditioned
    inverse, is_void = point.inverse(exact=kind in ("sandwich", "observed"))
    if kind.startswith("sandwich"):
        if point.fit.loss.is_likelihood and not can_be_robust(point.fit):
            require_gamma(point.sample, f"se={kind!r}")
        matrix = inverse @ meat(point, with_mean_residuals=kind == "sandwich") @ inverse
    else:
        _warn_unless_efficient(point, kind)
        matrix = 2 * inverse
    changes = [] if point.uncentring is None else [point.uncentring]
    if decorrelated:
        changes.append(decorrelated[1].backward.matrix[point.active][:, point.active].toarray())
    for change in changes:
        matrix, is_void = change @ matrix @ change.T, (change[:, is_void] != 0).any(axis=1)
    entries = point.active.copy()
    entries[entries] = is_void
    entries &= point.table.is_reported[point.table.first_row]
    if entries.any():
        warn(
            f"The information matrix is singular or not positive definite, so "
            f"{listing(point.table.names_of(entries), 30)} have no standard errors. The model is "
            "not identified at this point, or the point is no minimum; fix or drop some of them.",
            IdentificationWarning,
        )
    return Covariance(kind, (matrix + matrix.T) / (2 * point.sample.n_effective), is_void)


def _warn_unless_efficient(point: Point, kind: str) -> None:
    if reason := why_not_chi_square(point.fit):
        warn(
            f"With {reason} se={kind!r} is not valid. Use se='sandwich' or 'sandwich_expected', "
            "on a fit that keeps its rows.",
            SEMWarning,
        )
