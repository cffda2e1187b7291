"""M of the sandwich: the covariance of the rows' gradients, centred within groups."""

import numpy as np
from scipy import sparse

from skpsem._typing import Floats
from skpsem.infer._normal import invert
from skpsem.infer._point import Point
from skpsem.sample._blocks import blocks
from skpsem.sample._influence import row_scales, stored_rows
from skpsem.sample._missing import Conditioned


def has_row_scores(point: Point) -> bool:
    """Whether the loss is a sum over rows, so that M needs no Gamma."""
    sample = point.sample
    is_plain = point.fit.loss.name == "ml" and not sample.has_gaps and not sample.handling.shrinkage
    return point.fit.loss.name == "fiml" or (is_plain and sample.source == "rows")


def meat(point: Point, with_mean_residuals: bool) -> Floats:
    """Without the mean residuals this is 4 J'W Gamma W J, as Satorra and Bentler have it."""
    # Saturated means leave no residuals, except where gaps make the sample's differ.
    key = with_mean_residuals and (point.sample.has_gaps or not point.problem.centring.is_saturated)
    if key not in point.meats:
        part = _from_rows if has_row_scores(point) else _from_gamma
        shares = enumerate(point.sample.shares)
        point.meats[key] = np.sum([share * part(point, g, key) for g, share in shares], axis=0)
    return point.meats[key]


def _from_gamma(point: Point, group: int, with_mean_residuals: bool) -> Floats:
    weighted = point.weighted_jacobians[group]
    if with_mean_residuals and point.fit.loss.is_likelihood:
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
    moments, implied = point.sample.groups[group], point.fit.implied[group]
    rows = stored_rows(point.sample, "A sandwich error or a robust test").of_group(group)
    p, size = len(point.table.observed), int(point.active.sum())
    point.problem.objective.value(point.theta)
    ram = point.problem.terms[group].ram
    _, cell, parameter = point.problem.cells[group].links
    cell, parameter = cell[point.active[parameter]], parameter[point.active[parameter]]
    u, v, half = (np.asarray(part)[cell] for part in (ram.u, ram.v, ram.half))
    position = (np.cumsum(point.active) - 1)[parameter]
    gather = sparse.csr_array((2 * half, (position, np.arange(len(cell)))), (size, len(cell)))
    directions = np.vstack([np.eye(p + 1), np.asarray(ram.directions)[:-1]])

    # The kernel's variables are the columns about their sample means, and the constant.
    misfit = np.append(implied.mean[:p] - moments.mean[:p], 1)
    second = np.outer(misfit, misfit)
    second[:p, :p] += implied.cov[:p, :p]
    precision, _ = invert(second)
    uses_misfit = with_mean_residuals or moments.gaps is not None
    origin = moments.mean[:p] - (0 if uses_misfit else misfit[:p])
    weighted = directions @ precision

    scales = row_scales(rows, moments.n)
    weights = np.ones(len(rows)) if rows.weights is None else rows.weights
    products, sums, mean = np.zeros((size, size)), np.zeros(size), np.zeros(size)
    for block in blocks(len(rows), size if moments.gaps is None else len(directions) ** 2, 256):
        values = rows.values[block, :p] - origin
        part = Conditioned(np.column_stack([values, np.ones(len(values))]), precision)
        projected = weighted @ part.filled.T
        marginal = directions @ part.marginal_precisions(0, part.pattern.max() + 1) @ directions.T
        typical = marginal[:, u, v].T
        expected = typical if part.patterns is None else typical[:, part.pattern]
        scores = gather @ (expected - projected[u] * projected[v])
        mean += scores @ weights[block] / weights.sum()
        scores *= scales[block]
        sums += scores @ scales[block]
        products += scores @ scores.T
    cross = np.outer(sums - mean * (scales @ scales) / 2, mean)
    return products - cross - cross.T
