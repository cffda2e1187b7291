"""Starts for another try: random ones, mirror images of a solution, and time scores from means."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from skpsem._typing import Floats
from skpsem.implied._units import scale_factors
from skpsem.model._table import ParameterTable
from skpsem.optimize._problem import Problem
from skpsem.optimize.starts._default import Start, fixed_and_free_scores, make_feasible

_LARGEST_MIRRORED = 2  # loadings, in natural units: further out, the way back is slow
_SAME_LOSS = 1e-10  # equivalent parameters differ in loss by rounding alone


def random_start(problem: Problem, start: Start, random: np.random.RandomState) -> Floats:
    """Perturb the default start, and turn some factors round."""
    table = problem.centring.table
    first = table.first_row
    noise = random.standard_normal(len(first))
    # A weak marker may have given its factor the wrong sign.
    signs = random.choice([-1, 1, 1], len(table.variables))[table.right[first]]
    spread = random.choice([0.2, 0.4, 0.8])
    # Least squares slopes mislead in a loop, or where the predictors' errors are modelled.
    signs = np.where(table.is_loading[first], signs, random.choice([0, 0.5, 1]))
    theta = np.select(
        [problem.is_known | table.is_increment[first], table.is_variance[first]],
        [start.theta, start.theta * np.exp(noise / 2)],
        np.where(table.is_covariance[first], 0, start.theta),
    )
    is_path = table.is_path[first] & (~table.is_penalized | (theta != 0))
    theta[is_path] = (signs * theta + spread * noise * start.unit)[is_path]
    return make_feasible(problem, theta, start.unit)


def without_regressions(problem: Problem, start: Start) -> Iterator[Floats]:
    """Yield the start with no regressions and covariances, if the model has such paths."""
    table = problem.centring.table
    is_slope = (table.is_path & ~table.is_loading)[table.first_row]
    is_covariance = (table.is_covariance & ~table.is_variance)[table.first_row] & ~problem.is_known
    if start.theta[is_slope].any():
        yield make_feasible(problem, np.where(is_slope | is_covariance, 0, start.theta), start.unit)


def reflections(problem: Problem, start: Start, theta: Floats) -> Iterator[Floats]:
    """Yield `theta` with the start's signs, and with each factor turned against what is fixed."""
    table, objective = problem.centring.table, problem.objective
    first, loss = table.first_row, objective.value(theta)
    is_loading = table.is_loading[first] & ~table.is_increment[first]
    candidates = [np.where(is_loading & (theta * start.theta < 0), -theta, theta)]
    for factors in _factors_sharing_loadings(table):
        is_out = is_loading & factors[table.right[first]]
        size = np.abs(theta / start.unit)[is_out].max(initial=0)
        stretch = np.where(factors, -max(size / _LARGEST_MIRRORED, 1), 1.0)
        by_row = scale_factors(table, np.tile(stretch, (table.n_groups, 1)))
        # An entry whose rows would change differently stays as it is.
        is_torn = by_row != np.append(by_row[first], 1)[table.index]
        by_entry = np.where(np.isin(np.arange(len(first)), table.index[is_torn]), 1, by_row[first])
        candidates += [theta * by_entry] * bool(size)
    for candidate in candidates:
        if not abs(objective.value(candidate) - loss) < _SAME_LOSS:  # or it is the same model
            yield make_feasible(problem, candidate, start.unit)


def time_scores_from_means(problem: Problem, start: Start) -> Iterator[Floats]:
    """Yield the start with free time scores that follow the means, if the model has any."""
    table, theta = problem.centring.table, start.theta.copy()
    means = np.append(problem.means[0], np.full(len(table.latent), np.nan))
    for fixed, free in fixed_and_free_scores(table):
        known, scores = means[table.left[fixed]], table.value[fixed]
        if np.isfinite(means[table.left[np.append(fixed, free)]]).all() and np.ptp(known) > 0:
            slope = np.cov(known, scores)[0, 1] / known.var(ddof=1)
            fitted = scores.mean() + slope * (means[table.left[free]] - known.mean())
            theta[table.index[free]] = fitted
    if (theta != start.theta).any():
        yield make_feasible(problem, theta, start.unit)


def _factors_sharing_loadings(table: ParameterTable) -> Iterator[np.ndarray]:
    """Yield masks over the variables. Factors with equal loadings can turn only together."""
    rows, size = np.flatnonzero(table.is_loading & (table.index >= 0)), len(table.variables)
    ends = table.right[rows], table.right[table.first_row[table.index[rows]]]
    labels = connected_components(sparse.coo_array((np.ones(len(rows)), ends), (size, size)))[1]
    for label in np.unique(labels[table.right[rows]]):
        yield labels == label
