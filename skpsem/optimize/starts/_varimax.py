"""The rotation that factors start from if nothing tells them apart."""

import numpy as np

from skpsem._typing import Floats

_NO_GAIN = 1e-8  # in the criterion; far less than matters to a start


def varimax(loadings: Floats) -> Floats:
    """Kaiser's (1958) rotation toward a few large loadings in each column, largest first."""
    rotated, criterion = loadings, 0.0
    for _ in range(200):
        left, sizes, right = np.linalg.svd(
            loadings.T @ (rotated**3 - rotated * (rotated**2).mean(0))
        )
        rotated = loadings @ left @ right
        if sizes.sum() <= criterion * (1 + _NO_GAIN):
            break
        criterion = sizes.sum()
    return rotated[:, np.argsort(-(rotated**2).sum(axis=0))]
