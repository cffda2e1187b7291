"""Usable rows, or their statistics, to each group's moments."""

from collections.abc import Hashable
from dataclasses import replace
from itertools import compress

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skpsem._messages import counted, in_groups, listing, warn, warn_of_case
from skpsem._typing import Bools, Floats
from skpsem.data._blocks import blocks, merge_as_tree
from skpsem.data._cells import has_nan
from skpsem.data._rows import Coding, Rows
from skpsem.exceptions import DataError, DataWarning, OptionError
from skpsem.moments._checks import check_coverage, check_spread, log_determinant
from skpsem.moments._sample import GroupSample, Handling, MissingPatterns, Sample
from skpsem.moments._shrinkage import shrink, shrink_ordinal
from skpsem.moments._statistics import (
    SufficientStatistics,
    all_patterns,
    group_statistics,
    merge_groups,
)
from skpsem.moments._unused import handling_of_unused
from skpsem.moments.conditional._continuous import from_patterns
from skpsem.moments.conditional._coordinates import choose_origin, weighted_moments
from skpsem.moments.levels._sample import two_level_sample
from skpsem.moments.missing._absent import (
    absent_columns,
    borrow_moments,
    pooled_moments,
    without_columns,
)
from skpsem.moments.missing._em import available_moments, expectation_maximization, recentre
from skpsem.moments.ordinal._sample import check_categories, ordinal_group

# Of a group, as a share of the mean weight of all rows.
_LEAST_MEAN_WEIGHT = 0.05


def summarize(rows: Rows, coding: Coding, handling: Handling) -> Sample:
    """Return the sample of rows that are all usable."""
    if coding.has_levels:
        return two_level_sample(rows, coding, handling)
    if coding.has_ordinal:
        return _with_ordinal(rows, coding, handling)
    parts = (group_statistics(rows[block], coding) for block in blocks(*rows.values.shape))
    return replace(from_statistics(merge_as_tree(parts, merge_groups), coding, handling), rows=rows)


def _with_ordinal(rows: Rows, coding: Coding, handling: Handling) -> Sample:
    parts = [rows.of_group(group) for group in range(coding.n_groups)]
    weights = [len(part) if part.weights is None else part.weights.sum() for part in parts]
    sizes = group_sizes([part.count for part in parts], weights, coding, handling)
    check_categories(rows, coding)
    origin = None
    if coding.covariates:
        origin = choose_origin(
            *weighted_moments(rows.values[:, coding.is_covariate], rows.each_weight)
        )
    groups = [
        ordinal_group(part.normalized(), sizes[g], coding, g, origin)
        for g, part in enumerate(parts)
    ]
    # As in lavaan, the Wishart likelihood changes N here, and no moment.
    groups = [shrink_ordinal(group, coding, handling.shrinkage) for group in groups]
    missing = "pairwise" if has_nan(rows.values) else "none"
    return Sample(coding, tuple(groups), handling, rows, missing)


def group_sizes(
    counts: list[float], weights: list[float], coding: Coding, handling: Handling
) -> Floats:
    """Return each group's N. As in lavaan, survey weights are scaled to sum to the number of rows.

    The Wishart likelihood's N - 1 counts rows, so there they are scaled within each group.
    """
    remedy = (
        "Drop the group, or merge it with another. sample_weight counts rows, so it must not be "
        "normalized."
        if coding.labels
        else "Use more rows. sample_weight counts rows, so it must not be normalized."
    )
    for group, count in enumerate(counts):
        if count < 2:
            raise DataError(
                f"Too few rows to fit{coding.where(group)}: {counted(round(count, 6), 'sample')} "
                f"after weights and dropped rows, and a covariance needs 2. {remedy}"
            )
    if handling.ddof:
        return np.array(counts, dtype=float)
    scale = sum(counts) / sum(weights)
    sizes = [weight * scale for weight in weights]
    if light := [g for g, count in enumerate(counts) if sizes[g] < _LEAST_MEAN_WEIGHT * count]:
        name = coding.sampling_weight
        groups = [f"{coding.labels[g]} ({sizes[g]:.2g} of {counts[g]:.0f})" for g in light]
        warn(
            f"By the survey weights, these groups count for few of their rows: {listing(groups)}. "
            "Shared parameters, the selection and the test of fit all but ignore them. To let "
            f"each group count by its rows: X[{name!r}] = X[{name!r}] / "
            f"X.groupby({coding.group!r})[{name!r}].transform('mean').",
            DataWarning,
        )
    return np.array(sizes)


def from_statistics(
    statistics: list[SufficientStatistics], coding: Coding, handling: Handling
) -> Sample:
    asked = handling
    if coding.unused:
        handling = handling_of_unused(statistics, coding, handling)
    counts, weights = [t.count for t in statistics], [t.total_weight for t in statistics]
    sizes = group_sizes(counts, weights, coding, handling)
    if coding.keeps_root:
        return _given_covariates(statistics, sizes, coding, handling)
    absent = absent_columns(statistics)
    has_absent = np.count_nonzero(absent)
    if has_absent and handling.missing != "fiml":
        group, column = np.argwhere(absent)[0]
        raise DataError(
            f"Column {coding.columns[column]!r} is wholly empty{coding.where(group)}. Use "
            "missing='fiml', which fits a column that some groups were not given. Or drop it "
            "from the model, or merge groups. FIML needs loss='ml', without shrinkage= or "
            "likelihood='wishart'."
        )
    own = [_own_moments(part, absent[g], coding, g, handling) for g, part in enumerate(statistics)]
    pooled = pooled_moments(statistics) if has_absent else None
    groups, p = [], coding.n_modelled
    for group, (mean, cov, gaps) in enumerate(own):
        if pooled is not None and absent[group].any():
            mean, cov = borrow_moments((mean, cov), pooled, absent[group])
            gaps = recentre(all_patterns(statistics[group]), mean)
        n = float(sizes[group])
        cov = shrink(cov * (n / (n - handling.ddof)), handling.shrinkage)
        log_det, is_singular = log_determinant(cov[:p, :p], counts[group], coding, group)
        groups.append(GroupSample(n, mean, cov, log_det, is_singular, gaps=gaps))
    has_gaps = any(group.gaps is not None for group in groups)
    return Sample(coding, tuple(groups), asked, None, handling.missing if has_gaps else "none")


def _given_covariates(
    statistics: list[SufficientStatistics], sizes: Floats, coding: Coding, handling: Handling
) -> Sample:
    parts = [all_patterns(part) for part in statistics]
    has_gaps = any(part.missing.any() for part in parts)
    if has_gaps and handling.ddof:
        raise OptionError(
            "Given the covariates, outcomes with gaps are fitted by full information, which has "
            "no covariance matrix for likelihood='wishart' to change. Set likelihood='normal'."
        )
    groups = [
        from_patterns(part, float(sizes[g]), handling.ddof, coding, g)
        for g, part in enumerate(parts)
    ]
    return Sample(coding, tuple(groups), handling, None, "fiml" if has_gaps else "none")


def _own_moments(
    part: SufficientStatistics, is_absent: Bools, coding: Coding, group: int, handling: Handling
) -> tuple[Floats, Floats, MissingPatterns | None]:
    """Return the moments of the columns that the group was given, and its centred rows."""
    if part.gaps is None:
        mean, cov = part.mean, part.scatter / part.weight
        check_spread(mean, cov.diagonal(), np.ones(len(mean)), coding, group)
        return mean, cov, None
    gaps = all_patterns(part)
    if is_absent.any():
        gaps = without_columns(gaps, is_absent)
        coding = replace(coding, columns=tuple(compress(coding.columns, ~is_absent)))
    mean, variance, together = available_moments(gaps)
    check_spread(mean, variance, np.diag(together), coding, group)
    if handling.missing != "fiml":
        remedy = (
            "Use missing='fiml', which does not need it, with loss='ml' and without shrinkage= or "
            "likelihood='wishart'. Or drop one of the two."
        )
        check_coverage(together, coding, group, remedy)
    mean, cov, gaps, converged = expectation_maximization(gaps, mean, variance)
    if not converged:
        warn_of_case(coding.labels[group : group + 1], _describe_failed_em, ConvergenceWarning)
    return mean, cov, gaps


def _describe_failed_em(groups: list[tuple[Hashable, ...]]) -> str:
    return (
        f"EM found no saturated moments{in_groups([g for labels in groups for g in labels])}: the "
        "observed cells are too few, or some columns are linear combinations of others. Estimates "
        "under missing='two_stage', and all tests of fit, are unreliable. Use fewer columns, and "
        "none that depends on the others."
    )
