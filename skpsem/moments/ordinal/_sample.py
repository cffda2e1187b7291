"""The sample of rows with ordinal columns, and what can be wrong with it."""

from collections.abc import Hashable

import numpy as np

from skpsem._messages import in_groups, joined, listing, warn_of_case
from skpsem._typing import Bools, Floats
from skpsem.data._rows import Coding, Rows
from skpsem.exceptions import DataError, DataWarning
from skpsem.moments._checks import check_coverage, check_spread
from skpsem.moments._sample import GroupSample
from skpsem.moments.conditional._coordinates import Coordinates, weighted_moments
from skpsem.moments.conditional._ordinal import conditional_moments
from skpsem.moments.missing._em import joint_weights
from skpsem.moments.ordinal._lacking import (
    Collapsed,
    category_weights,
    describe_lacking,
    lacking_thresholds,
    what_is_lacking,
)
from skpsem.moments.ordinal._polychoric import LatentMoments, latent_moments


def ordinal_group(
    rows: Rows, n: float, coding: Coding, group: int, origin: Floats | None = None
) -> GroupSample:
    """Return a group's moments; with the covariates' `origin`, those given the covariates."""
    together = joint_weights(np.isnan(rows.values), np.ones(len(rows)))
    mean, variance = np.array([_spread(cells) for cells in rows.values.T]).T
    variance[coding.n_categories > 0] = 1  # an item may be constant in some groups
    check_spread(mean, variance, np.diag(together), coding, group)
    check_coverage(together, coding, group, "Drop one of them from the model.")

    coordinates = None
    if origin is not None:
        covariates = weighted_moments(rows.values[:, coding.is_covariate], rows.each_weight)
        coordinates = Coordinates.choose(*covariates, origin)
    moments, lacks = _own_moments(rows, coding, group, coordinates)
    for pairs, problem in (
        (moments.sparse_pairs, "have empty cells in their cross-table that leave it one-sided"),
        (moments.extreme_pairs, "are almost perfectly associated"),
    ):
        for i, j in pairs:
            pair = f"{coding.columns[i]} & {coding.columns[j]}"
            case = problem, pair, coding.labels[group : group + 1]
            warn_of_case(case, _describe_doubtful, DataWarning)
    return GroupSample(
        n,
        moments.mean,
        moments.cov,
        np.nan,
        thresholds=moments.thresholds,
        lacks=lacks,
        coordinates=coordinates,
    )


def _own_moments(
    rows: Rows, coding: Coding, group: int, coordinates: Coordinates | None
) -> tuple[LatentMoments, tuple[Bools, ...]]:
    """Return the moments of the categories that the group has, and the thresholds that it lacks."""

    def estimate(values: Floats, own: Coding) -> LatentMoments:
        if coordinates is None:
            return latent_moments(values, own.n_categories, rows.weights)
        return conditional_moments(values, rows.each_weight, own, group, coordinates)

    counts = category_weights(rows, coding.n_categories)
    if all(own.all() for own in counts):
        return estimate(rows.values, coding), ()
    for name, categories, own in zip(coding.columns, coding.categories, counts, strict=True):
        if not own.all():
            case = name, what_is_lacking(categories, own), coding.labels[group : group + 1]
            warn_of_case(case, describe_lacking, DataWarning)
    lacks = tuple(map(lacking_thresholds, counts))
    collapsed = Collapsed(lacks)
    if len(collapsed.columns) == len(coding.covariates):
        raise DataError(
            f"Every column is constant{coding.where(group)}. Drop the group, or merge it with "
            "another."
        )
    moments = estimate(collapsed.recode(rows.values), collapsed.coding(coding))
    return collapsed.widen(moments, counts), lacks


def _describe_doubtful(cases: list[tuple[str, str, tuple[Hashable, ...]]]) -> str:
    groups: dict[tuple[str, str], list[Hashable]] = {}
    for problem, pair, labels in cases:
        groups.setdefault((problem, pair), []).extend(labels)
    pairs: dict[str, list[str]] = {}
    for (problem, pair), found in groups.items():
        pairs.setdefault(problem + in_groups(found), []).append(pair)
    clauses = [f"the columns {listing(names, 6)} {problem}" for problem, names in pairs.items()]
    return (
        f"{joined(clauses)}, so their correlations are less certain than they look. Merge rare "
        "categories, or drop an item that repeats another or that nearly all answer alike."
    )


def _spread(cells: Floats) -> tuple[float, float]:
    cells = cells[~np.isnan(cells)]
    return (cells.mean(), cells.var()) if len(cells) else (0, 0)


def check_categories(rows: Rows, coding: Coding) -> None:
    """Refuse an ordinal column that varies in no group."""
    group = np.zeros(len(rows), dtype=np.intp) if rows.group is None else rows.group
    for name, levels, codes in zip(coding.columns, coding.categories, rows.values.T, strict=True):
        seen = ~np.isnan(codes)
        # That it is wholly empty is said better elsewhere.
        if not levels or not seen.any():
            continue
        cells = group[seen] * len(levels) + codes[seen].astype(np.intp)
        is_had = np.bincount(cells, minlength=coding.n_groups * len(levels)) > 0
        if is_had.reshape(-1, len(levels)).sum(axis=1).max() == 1:
            only = f", {levels[int(codes[seen][0])]!r}"
            raise DataError(
                f"The ordinal column {name!r} has only one category"
                f"{' in each group' if np.ptp(codes[seen]) else only}. Drop it from the model."
            )
