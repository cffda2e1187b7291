"""Rows under a model of the outcomes given the covariates."""

from itertools import combinations

import numpy as np

from skpsem._typing import Floats
from skpsem.implied._moments import Implied
from skpsem.moments.conditional._margins import Margin, Responses
from skpsem.moments.conditional._pairs import pair_of
from skpsem.moments.ordinal._bivariate import log_density

_LARGEST_CORRELATION = 1 - 1e-8  # an improper solution can imply more


def without_covariates(implied: Implied, values: Floats) -> tuple[Floats, Floats]:
    """Return the outcomes less the covariates' effects, and those effects on every other variable.

    The first follow `implied.given`. A gap in a covariate that has an effect makes a row NaN.
    """
    is_covariate, effects = implied.table.is_covariate, implied.covariate_effects
    is_used = effects.any(axis=0)
    shifts = values[:, np.flatnonzero(is_covariate)[is_used]] @ effects[:, is_used].T
    return values[:, ~is_covariate] - shifts[:, : implied.given.p], shifts


def pairwise_given_covariates(implied: Implied, values: Floats) -> Floats:
    """Sum the log-likelihoods of each row's pairs of outcomes, or give that of its only one."""
    given, is_covariate = implied.given, implied.table.is_covariate
    variances = np.where(given.variances > 0, given.variances, 1)[: given.p]
    sd, design, columns = np.sqrt(variances), np.nan_to_num(values[:, is_covariate]), []
    for j, cells in enumerate(values.T[~is_covariate]):
        slopes, cuts = implied.covariate_effects[j], np.sort(given.thresholds[j])
        if len(cuts):
            margin = Margin(True, (cuts - given.mean[j]) / sd[j], slopes / sd[j])
        else:
            margin = Margin(False, given.mean[[j]], slopes, variances[j])
        columns.append(Responses(margin, cells, design))
    rho = (given.observed_cov / np.outer(sd, sd)).clip(-_LARGEST_CORRELATION, _LARGEST_CORRELATION)
    log_sd = np.log(sd) * [not column.is_ordinal for column in columns]
    pairs, singles = np.zeros((2, len(values)))
    for (i, x), (j, y) in combinations(enumerate(columns), 2):
        pair = pair_of(x, y)
        pairs += (pair.log_likelihood(rho[i, j]) - log_sd[i] - log_sd[j]) * pair.both
    for column, jacobian in zip(columns, log_sd, strict=True):
        own = column.log_probability if column.is_ordinal else log_density(column.z) - jacobian
        singles += own * column.seen
    return np.where(np.sum([column.seen for column in columns], axis=0) == 1, singles, pairs)


def draw_covariates(
    implied: Implied, n: int, random: np.random.RandomState | np.random.Generator
) -> Floats:
    """Draw normal covariates with the sample's moments, for want of its rows."""
    table, at = implied.table, np.flatnonzero(implied.table.is_covariate)
    if table.covariate_roots:
        root = table.covariate_roots[implied.group]
    else:
        cov = implied.residual_cov[np.ix_(at, at)]
        sd = np.sqrt(cov.diagonal())
        sizes, axes = np.linalg.eigh(cov / np.outer(sd, sd))
        root = (axes * np.sqrt(sizes.clip(0))).T * sd
    return implied.intercepts[at] + random.standard_normal((n, len(root))) @ root
