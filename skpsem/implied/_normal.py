"""A fitted covariance matrix as that of a normal distribution."""

from typing import Any

import numpy as np
from scipy.linalg import lapack

from skpsem._definite import invert_definite
from skpsem._typing import Floats
from skpsem.exceptions import ModelError

_LOG_2PI = float(np.log(2 * np.pi))
_NOT_DEFINITE = (
    "The fitted covariance matrix is not positive definite, so the model is no "
    "distribution of rows. Bound the variances with Model(min_variance=), or revise it."
)


def log_density(distance: Any, log_det: Any, n_cells: Any) -> Any:
    """Return the normal log-density, given the squared Mahalanobis distance and ln|Sigma|."""
    return -(distance + log_det + n_cells * _LOG_2PI) / 2


def cholesky(cov: Floats) -> Floats:
    factor, failed = lapack.dpotrf(cov, lower=True)
    if failed or not np.isfinite(factor).all():
        raise ModelError(_NOT_DEFINITE)
    return factor


def invert(cov: Floats) -> tuple[Floats, float]:
    """Return the precision and ln|Sigma|."""
    if (found := invert_definite(cov)) is None:
        raise ModelError(_NOT_DEFINITE)
    return found
