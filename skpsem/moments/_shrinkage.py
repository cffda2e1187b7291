"""Shrink a covariance matrix toward its diagonal, and get back the one that the data gave."""

from dataclasses import replace

import numpy as np

from skpsem._typing import Floats
from skpsem.moments._checks import log_det_and_rank
from skpsem.moments._sample import GroupSample, Sample


def shrink(matrix: Floats, shrinkage: float) -> Floats:
    if shrinkage == 0:
        return matrix
    return (1 - shrinkage) * matrix + shrinkage * np.diag(np.diag(matrix))


def unshrunk(sample: Sample, group: int) -> GroupSample:
    """Return a group's moments as estimated. Only they maximize its saturated likelihood."""
    moments, p = sample.groups[group], sample.coding.n_modelled
    if not sample.handling.shrinkage:
        return moments
    cov = moments.cov / (1 - sample.handling.shrinkage)
    np.fill_diagonal(cov, np.diag(moments.cov))
    log_det, rank = log_det_and_rank(cov[:p, :p])
    return replace(moments, cov=cov, log_det=log_det, is_singular=rank < p)
