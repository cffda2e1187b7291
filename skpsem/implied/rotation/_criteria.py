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


def weighted(rotation: Rotation, loadings: Floats, correlations: Floats) -> Floats:
    """Weigh the rows of a matrix of loadings, or of a stack. No rotation changes the weights."""
    if rotation.row_weights == "none":
        return loadings
    orthogonal = loadings @ np.linalg.cholesky(correlations)
    length = np.maximum(np.linalg.norm(orthogonal, axis=-1, keepdims=True), 1e-150)
    if rotation.row_weights == "kaiser":
        return loadings / length
    # Cureton and Mulaik (1975) play down the items on or across the first principal axis.
    axes = np.linalg.svd(orthogonal, full_matrices=False)[2]
    cosine = np.abs(orthogonal @ axes[..., 0, :, None] / length).clip(0, 1)
    best = np.arccos(rotation.n_factors**-0.5)
    off = best - np.arccos(cosine)
    angle = np.pi / 2 * off / np.where(off < 0, best - np.pi / 2, best)
    return loadings / length * (np.cos(angle) ** 2 + 0.001)
