"""Small operations on symmetric matrices that several stages need."""

import numpy as np
from scipy.linalg import lapack

from skpsem._typing import Floats


def positive_sd(variances: Floats) -> Floats:
    """Return standard deviations to scale by: 1 for a column that is constant."""
    return np.sqrt(np.where(variances > 0, variances, 1))


def to_correlation(cov: Floats) -> Floats:
    """Scale to a diagonal of 1, or of -1 or 0 where a variance is negative or zero."""
    sd = np.sqrt(np.abs(cov.diagonal()))
    sd[sd == 0] = 1
    return cov / sd / sd[:, None]


def smallest_eigenvalue(cov: Floats) -> float:
    """On the scale of correlations, where the variables' units do not matter."""
    return float(np.linalg.eigvalsh(to_correlation(cov))[0])


def invert_cholesky(factor: Floats) -> Floats:
    """The inverse of L L', from the lower triangular L. It overwrites L where it can."""
    lower = lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
    inverse = np.add(lower, lower.T, order="C")
    inverse.flat[:: len(inverse) + 1] /= 2
    return inverse


def symmetric_root(cov: Floats) -> Floats:
    """Return the root that does not depend on the eigenvectors' signs, which rounding can turn."""
    sizes, axes = np.linalg.eigh(cov)
    return axes * np.sqrt(sizes.clip(0)) @ axes.T


def normal_draws(cov: Floats, n: int, random: np.random.Generator) -> Floats:
    """Draw `n` rows with mean zero and this covariance, which may be singular."""
    return random.standard_normal((n, len(cov))) @ symmetric_root(cov)
