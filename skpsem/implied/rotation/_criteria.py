"""A rotation's criterion, and the weights of the items in it."""

import numpy as np

from skpsem._typing import Floats
from skpsem.implied._kernels import rotation as kernels
from skpsem.model._rotation import Rotation


def make_criterion(rotation: Rotation) -> kernels.Criterion:
    if rotation.target:
        return kernels.Target(np.array(rotation.target))
    m, p, parameter = rotation.n_factors, len(rotation.items), rotation.parameter
    match rotation.method:
        case "geomin":
            return kernels.Geomin(m, p, parameter)
        case "oblimin" | "quartimin":
            return kernels.Oblimin(m, p, parameter)
        case "bigeomin":
            return kernels.Bifactor(kernels.Geomin(m - 1, p, parameter))
        case "biquartimin":
            return kernels.Bifactor(kernels.Oblimin(m - 1, p, 0))
    # Among orthogonal rotations, the Crawford-Ferguson family is the orthomax one.
    kappas = {"cf": parameter, "orthomax": parameter / p, "quartimax": 0, "varimax": 1 / p}
    kappas |= {"equamax": m / (2 * p), "parsimax": (m - 1) / (p + m - 2), "facparsim": 1}
    return kernels.CrawfordFerguson(m, p, kappas[rotation.method.removeprefix("cf-")])


def standardized(
    rotation: Rotation, loadings: Floats, correlations: Floats, unique: Floats
) -> Floats:
    """Standardize a matrix of loadings, or a stack, if the rotation asks for that.

    As in lavaan, an item's variance is taken to be that from the block and its own residual.
    """
    if not rotation.std_ov:
        return loadings
    variances = _communalities(loadings, correlations) + unique[..., None]
    return loadings / np.sqrt(np.where(variances > 0, variances, np.nan))


def weighted(rotation: Rotation, loadings: Floats, correlations: Floats) -> Floats:
    """Give each item a communality of 1, under Kaiser's (1958) weights."""
    if rotation.row_weights == "none":
        return loadings
    return loadings / np.sqrt(np.maximum(_communalities(loadings, correlations), 1e-300))


def _communalities(loadings: Floats, correlations: Floats) -> Floats:
    return (loadings @ correlations * loadings).sum(axis=-1, keepdims=True)
