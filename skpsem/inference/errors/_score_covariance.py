"""The middle of the sandwich: the covariance of the rows' gradients within groups."""

import numpy as np
from scipy import sparse

from skpsem._typing import Floats
from skpsem.inference._point import Point
from skpsem.inference.blocks._low_rank import Matrix
from skpsem.methods._base import GroupPoint


def score_covariance(point: Point, with_mean_residuals: bool) -> Floats:
    """Return the covariance, written out over all the active parameters."""
    return np.asarray(sandwich_meat(point, with_mean_residuals))


def sandwich_meat(point: Point, with_mean_residuals: bool) -> Matrix:
    """Return the covariance, which without the mean residuals is 4 J'W Gamma W J."""
    # Saturated means leave no residuals, except where gaps make the sample's differ.
    key = with_mean_residuals and (point.sample.has_gaps or not point.problem.centring.is_saturated)
    if key not in point.meats:
        part = _from_rows if point.fit.method.has_row_scores(point.sample) else _from_gamma
        if part is _from_rows:
            point.problem.objective.value(point.theta)  # the kernels give the rows' directions
        shares = enumerate(point.sample.shares)
        point.meats[key] = point.blocks.pooled(share * part(point, g, key) for g, share in shares)
    return point.meats[key]


def _from_gamma(point: Point, group: int, with_mean_residuals: bool) -> Floats:
    weighted = point.weighted_jacobians[group]
    if with_mean_residuals and point.fit.method.is_likelihood:
        # The likelihood sees S + d d', so a change in the means also moves the second moments.
        layout, p = point.analysis.layout, point.table.n_modelled
        misfit = point.sample.groups[group].mean[:p] - point.fit.implied[group].mean[:p]
        at = np.tile(np.arange(len(layout.left)), 2), np.append(layout.left, layout.right)
        spread = sparse.csr_array(
            (misfit[np.append(layout.right, layout.left)], at), (len(layout.left), p)
        )
        weighted = np.hstack([weighted[:, :p] + weighted[:, p:] @ spread, weighted[:, p:]])
    return 4 * point.analysis.gammas[group].times(weighted) @ weighted.T


def _from_rows(point: Point, group: int, with_mean_residuals: bool) -> Floats:
    problem, fit = point.problem, point.fit
    design = point.sample.design("A sandwich error or a robust test", group)
    kernel, cells, moments = problem.terms[group], problem.cells[group], fit.sample.groups[group]
    is_drawn = np.zeros_like(point.active)
    is_drawn[point.blocks.entries[group]] = True
    at = GroupPoint(kernel, cells, fit.implied[group], moments, is_drawn)
    return design.covariance(fit.method.row_scores(at, design.rows, with_mean_residuals))
