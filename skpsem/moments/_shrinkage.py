"""Shrink a covariance matrix toward its diagonal, and get back the one that the data gave."""

from dataclasses import replace

import numpy as np

from skpsem._typing import Floats
from skpsem.data._rows import Coding
from skpsem.moments._checks import log_det_and_rank
from skpsem.moments._sample import GroupSample, Sample


def shrink(matrix: Floats, shrinkage: float) -> Floats:
    if shrinkage == 0:
        return matrix
    return (1 - shrinkage) * matrix + shrinkage * np.diag(np.diag(matrix))


def shrink_ordinal(moments: GroupSample, coding: Coding, shrinkage: float) -> GroupSample:
    """Shrink a group's latent correlations; given covariates, those of the residuals alone."""
    if moments.coordinates is None or shrinkage == 0:
        return replace(moments, cov=shrink(moments.cov, shrinkage))
    is_outcome = ~coding.is_covariate
    given = moments.coordinates.regress(~is_outcome, moments.mean, moments.cov, moments.thresholds)
    change = (shrink(given[1], shrinkage) - given[1]) * np.outer(is_outcome, is_outcome)
    return replace(moments, cov=moments.cov + change)


def unshrunk(sample: Sample, group: int) -> GroupSample:
    """Return a group's moments as estimated. Only they maximize its saturated likelihood."""
    moments, p = sample.groups[group], sample.coding.n_modelled
    if not sample.handling.shrinkage:
        return moments
    if moments.coordinates is not None:
        return shrink_ordinal(moments, sample.coding, 1 - 1 / (1 - sample.handling.shrinkage))
    cov = moments.cov / (1 - sample.handling.shrinkage)
    np.fill_diagonal(cov, np.diag(moments.cov))
    log_det, rank = log_det_and_rank(cov[:p, :p])
    return replace(moments, cov=cov, log_det=log_det, is_singular=rank < p)
