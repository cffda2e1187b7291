"""Columns that a group was not given, and the moments that stand in for theirs."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from skpsem._matrices import to_correlation
from skpsem._typing import Bools, Floats
from skpsem.moments._sample import MissingPatterns
from skpsem.moments._statistics import SufficientStatistics, all_patterns, merge_groups
from skpsem.moments.missing._em import available_moments, expectation_maximization

_RIDGE = 1e-3  # leaves a residual also to a column that copies another


def absent_columns(statistics: list[SufficientStatistics]) -> Bools:
    """Mark, by group and column, where the group has no value while another group has."""
    is_empty = np.zeros((len(statistics), len(statistics[0].mean)), dtype=bool)
    if len(statistics) == 1:
        return is_empty
    for row, part in zip(is_empty, statistics, strict=True):
        if part.gaps is not None and part.weight == 0:
            row[:] = part.gaps.missing[:, :-1].all(axis=0)
    return is_empty & ~is_empty.all(axis=0)


def without_columns(gaps: MissingPatterns, is_absent: Bools) -> MissingPatterns:
    is_kept = np.append(~is_absent, True)
    missing, rows = (part.compress(is_kept, axis=1) for part in (gaps.missing, gaps.rows))
    return replace(gaps, missing=missing, rows=rows)


def pooled_moments(statistics: list[SufficientStatistics]) -> tuple[Floats, Floats]:
    """Return the means and covariances of all groups' rows together, some of which have gaps."""
    gaps = all_patterns(merge_groups([[part] for part in statistics])[0])
    mean, variance, _ = available_moments(gaps)
    return expectation_maximization(gaps, mean, variance)[:2]


def borrow_moments(
    own: tuple[Floats, Floats], pooled: tuple[Floats, Floats], is_absent: Bools
) -> tuple[Floats, Floats]:
    """Extend a group's moments to its absent columns, by their regression in the pooled rows.

    The group's likelihood does not depend on the added moments. They give starts and units.
    """
    (mean, cov), (centre, pooled_cov), is_seen = own, pooled, ~is_absent
    sd, correlation = np.sqrt(np.diag(pooled_cov)), to_correlation(pooled_cov)
    regular = correlation[np.ix_(is_seen, is_seen)] + _RIDGE * np.eye(len(mean))
    slopes = linalg.solve(regular, correlation[is_seen]).T
    residual = correlation - slopes @ correlation[is_seen] + _RIDGE * np.eye(len(sd))
    residual *= np.outer(sd * is_absent, sd * is_absent)
    slopes *= sd[:, None] / sd[is_seen]
    slopes[is_seen] = np.eye(len(mean))
    intercepts = np.where(is_absent, centre - slopes @ centre[is_seen], 0)
    return intercepts + slopes @ mean, slopes @ cov @ slopes.T + residual
