"""The middle of the sandwich: the covariance of the loss's gradient over samples."""

import numpy as np
from scipy import sparse

from skpsem._typing import Floats
from skpsem.data._design import RowScores, SamplingDesign, covariance_of_sum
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
        has_row_scores = point.fit.method.has_row_scores(point.sample)
        point.meats[key] = (_from_rows if has_row_scores else _from_gamma)(point, key)
    return point.meats[key]


def _from_gamma(point: Point, with_mean_residuals: bool) -> Matrix:
    shares = point.sample.shares
    weighted = [_weighted_jacobian(point, g, with_mean_residuals) for g in range(len(shares))]
    parts = zip(shares, point.analysis.spread(weighted), weighted, strict=True)
    return point.blocks.pooled(4 * share * spread @ one.T for share, spread, one in parts)


def _weighted_jacobian(point: Point, group: int, with_mean_residuals: bool) -> Floats:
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
    return weighted


def _from_rows(point: Point, with_mean_residuals: bool) -> Matrix:
    problem, fit, shares = point.problem, point.fit, point.sample.shares
    problem.objective.value(point.theta)  # the kernels give the rows' directions

    def scores(group: int, design: SamplingDesign) -> RowScores:
        is_drawn = np.zeros_like(point.active)
        is_drawn[point.blocks.entries[group]] = True
        kernel, cells, moments = (
            problem.terms[group],
            problem.cells[group],
            fit.sample.groups[group],
        )
        at = GroupPoint(kernel, cells, fit.implied[group], moments, is_drawn)
        return fit.method.row_scores(at, design.rows, with_mean_residuals)

    purpose = "A sandwich error or a robust test"
    designs = (point.sample.design(purpose, group) for group in range(len(shares)))
    if point.sample.links_groups:
        linked = list(designs)
        return covariance_of_sum(linked, [scores(*pair) for pair in enumerate(linked)], shares)
    return point.blocks.pooled(
        shares[group] * design.covariance(scores(group, design))
        for group, design in enumerate(designs)
    )
