"""Usable rows, or their tallies, to each group's moments."""

from dataclasses import replace

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skpsem._messages import counted, warn
from skpsem._typing import Floats
from skpsem.exceptions import DataError
from skpsem.sample._blocks import blocks, merge_as_tree
from skpsem.sample._checks import check_coverage, check_spread, log_determinant
from skpsem.sample._missing import available_moments, expectation_maximization
from skpsem.sample._ordinal import ordinal_group
from skpsem.sample._sample import Coding, GroupSample, Handling, Rows, Sample
from skpsem.sample._shrinkage import shrink
from skpsem.sample._tally import Tally, all_patterns, merge_groups, tally_groups


def summarize(rows: Rows, coding: Coding, handling: Handling) -> Sample:
    """The sample of rows that are all usable."""
    if coding.has_ordinal:
        return _with_ordinal(rows, coding, handling)
    parts = (tally_groups(rows[block], coding.n_groups) for block in blocks(*rows.values.shape))
    return replace(from_tallies(merge_as_tree(parts, merge_groups), coding, handling), rows=rows)


def _with_ordinal(rows: Rows, coding: Coding, handling: Handling) -> Sample:
    parts = [rows.of_group(group) for group in range(coding.n_groups)]
    weights = [len(part) if part.weights is None else part.weights.sum() for part in parts]
    sizes = group_sizes([part.count for part in parts], weights, coding)
    groups = [ordinal_group(part, sizes[g], coding, g) for g, part in enumerate(parts)]
    # As in lavaan, the Wishart likelihood changes N here, and no moment.
    groups = [replace(group, cov=shrink(group.cov, handling.shrinkage)) for group in groups]
    missing = "pairwise" if np.isnan(rows.values.min()) else "none"
    return Sample(coding, tuple(groups), handling, rows, missing)


def group_sizes(counts: list[float], weights: list[float], coding: Coding) -> Floats:
    """Each group's N. As in lavaan, survey weights are scaled to sum to the number of rows."""
    remedy = (
        "Drop the group, or merge it with another."
        if coding.labels
        else "Use more rows. sample_weight counts rows, so it must not be normalized."
    )
    for group, count in enumerate(counts):
        if count < 2:
            raise DataError(
                f"Too few rows to fit{coding.where(group)}: {counted(round(count, 6), 'sample')} "
                f"after weights and dropped rows, and a covariance needs 2. {remedy}"
            )
    return np.array(weights) * (sum(counts) / sum(weights))


def from_tallies(tallies: list[Tally], coding: Coding, handling: Handling) -> Sample:
    sizes = group_sizes([t.count for t in tallies], [t.total_weight for t in tallies], coding)
    groups = tuple(
        _group(part, float(n), coding, group, handling)
        for group, (part, n) in enumerate(zip(tallies, sizes, strict=True))
    )
    has_gaps = any(group.gaps is not None for group in groups)
    return Sample(coding, groups, handling, None, handling.missing if has_gaps else "none")


def _group(part: Tally, n: float, coding: Coding, group: int, handling: Handling) -> GroupSample:
    gaps, p = None, coding.n_modelled
    if part.gaps is None:
        mean, cov = part.mean, part.scatter / part.weight
        check_spread(mean, np.diag(cov), np.ones(len(mean)), coding, group)
    else:
        gaps = all_patterns(part)
        mean, variance, together = available_moments(gaps)
        check_spread(mean, variance, np.diag(together), coding, group)
        if handling.missing != "fiml":
            check_coverage(together, coding, group, "Use missing='fiml', which does not need it.")
        mean, cov, gaps, converged = expectation_maximization(gaps, mean, variance)
        if not converged:
            warn(
                f"EM found no saturated moments{coding.where(group)}: the observed cells are too "
                "few, or some columns are linear combinations of others. Estimates under "
                "missing='two_stage', and all tests of fit, are unreliable. Use fewer columns, "
                "or missing='fiml'.",
                ConvergenceWarning,
            )
    cov = shrink(cov * (n / (n - handling.ddof)), handling.shrinkage)
    log_det, is_singular = log_determinant(cov[:p, :p], part.count, coding, group)
    return GroupSample(n, mean, cov, log_det, is_singular, gaps=gaps)
