"""The coefficients that follow from the parameters: omega, AVE and the factors' correlations."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from skpsem._typing import Floats, Ints
from skpsem.implied._moments import Implied
from skpsem.inference._fit import Fit
from skpsem.inference.reliability._scales import (
    Scale,
    cov_among,
    factor_cov,
    loading_matrix,
    standard_deviations,
)
from skpsem.moments.ordinal._bivariate import bivariate_cdf, log_density

COEFFICIENTS = ("omega", "omega_hierarchical", "ave")


def coefficients(fit: Fit, scales: Sequence[Scale], implied: Implied) -> Floats:
    """Return the `COEFFICIENTS` of each scale, in a row."""
    table, p = fit.table, len(fit.table.observed)
    loadings, phi = loading_matrix(implied), factor_cov(implied)
    sd, thresholds = standard_deviations(implied.variances), _thresholds(fit, implied)
    # Each factor is a sum of its own part and those of the factors above it.
    own = np.eye(len(phi)) - loadings[table.factor_positions]
    own_variances, on_own = ((own @ phi) * own).sum(axis=1), loadings @ np.linalg.inv(own)
    # A latent response or a factor has no unit by which to weigh it in the AVE.
    weights = np.ones(len(sd))
    continuous = [at for at, cuts in enumerate(thresholds) if not len(cuts)]
    weights[continuous] = implied.variances[continuous]

    rows = []
    for scale in scales:
        at, k = scale.items, scale.factor - p
        parts = [cov_among(implied, at), loadings[at] @ phi @ loadings[at].T]
        if scale.is_hierarchical:
            parts.append(own_variances[k] * np.outer(on_own[at, k], on_own[at, k]))
        cuts = [thresholds[item] for item in at]
        total, common, *alone = (
            float(scale.keys @ cov_of_scores(part, sd[at], cuts) @ scale.keys) for part in parts
        )
        total = total if total > 0 else np.nan
        shares = (loadings[scale.indicators, k] / sd[scale.indicators]) ** 2 * phi[k, k]
        ave = shares @ weights[scale.indicators] / weights[scale.indicators].sum()
        rows.append([common / total, alone[0] / total if alone else np.nan, ave])
    return np.array(rows)


def correlations(factors: Ints, pairs: tuple[Ints, Ints], implied: Implied) -> Floats:
    """Return the correlations of these pairs of positions in `factors`."""
    cov = cov_among(implied, factors)
    sd = standard_deviations(cov.diagonal())
    return (cov / np.outer(sd, sd))[pairs]


def cov_of_scores(cov: Floats, sd: Floats, thresholds: Sequence[Floats]) -> Floats:
    """Turn covariances of normal responses into those of the items' scores.

    An ordinal item scores the number of its standardized `thresholds` that the response exceeds
    (Green and Yang 2009). `cov` may be a part of the responses' covariance, whose total
    standard deviations are `sd`. Its diagonal then pairs an item with a parallel form.
    """
    counts = np.array([len(cuts) for cuts in thresholds])
    if not counts.any():
        return cov
    cuts, owner = np.concatenate(thresholds), np.repeat(np.arange(len(sd)), counts)
    # With a continuous item, the covariance is linear in the response's (Stein's lemma).
    slopes = np.where(counts, np.bincount(owner, np.exp(log_density(cuts)), len(sd)) / sd, 1)
    rho = (cov / np.outer(sd, sd))[np.ix_(owner, owner)]
    # At 1 the CDF has no derivative, and would turn rounding error into its square root.
    rho = np.where(np.abs(np.abs(rho) - 1) < 1e-12, np.sign(rho), rho)
    is_known = np.abs(rho) <= 1
    joint = bivariate_cdf(cuts[:, None], cuts, np.where(is_known, rho, 0))
    excess = np.where(is_known, joint - np.outer(ndtr(cuts), ndtr(cuts)), np.nan)
    scores = cov * np.outer(slopes, slopes) * np.logical_not(np.outer(counts, counts))
    np.add.at(scores, np.ix_(owner, owner), excess)
    return scores


def _thresholds(fit: Fit, implied: Implied) -> list[Floats]:
    """Return each column's standardized thresholds: the sample's where the model has none."""
    table, p = fit.table, fit.table.n_modelled
    if not table.schema.categories:
        return [np.zeros(0)] * p
    sd = standard_deviations(implied.variances)
    found = [(cuts - implied.mean[at]) / sd[at] for at, cuts in enumerate(implied.thresholds)]
    # Given covariates, they hold at zero, and any misfit in a slope would move them at the mean.
    is_unknown = table.is_threshold & (np.isnan(fit.blanks(True)) | table.schema.is_conditional)
    for row in np.flatnonzero(is_unknown & (table.group == implied.group)):
        moments, at, number = fit.sample.groups[implied.group], table.left[row], table.right[row]
        found[at][number] = moments.thresholds[at][number] / np.sqrt(moments.variances[at])
    return found
