"""The sample of rows with ordinal columns, and what can be wrong with it."""

from collections.abc import Hashable

import numpy as np

from skpsem._messages import in_groups, joined, listing, warn_of_case
from skpsem._typing import Floats
from skpsem.data._rows import Coding, Rows
from skpsem.exceptions import DataError, DataWarning
from skpsem.moments._checks import check_coverage, check_spread
from skpsem.moments._sample import GroupSample
from skpsem.moments.missing._em import joint_weights
from skpsem.moments.ordinal._polychoric import latent_moments


def ordinal_group(rows: Rows, n: float, coding: Coding, group: int) -> GroupSample:
    together = joint_weights(np.isnan(rows.values), np.ones(len(rows)))
    mean, variance = np.array([_spread(cells) for cells in rows.values.T]).T
    _check_categories(rows, coding, group)
    check_spread(mean, variance, np.diag(together), coding, group)
    check_coverage(together, coding, group, "Drop one of them from the model.")

    moments = latent_moments(rows.values, coding.n_categories, rows.weights)
    for pairs, problem in (
        (moments.sparse_pairs, "have empty cells in their cross-table that leave it one-sided"),
        (moments.extreme_pairs, "are almost perfectly associated"),
    ):
        for i, j in pairs:
            pair = f"{coding.columns[i]} & {coding.columns[j]}"
            case = problem, pair, coding.labels[group : group + 1]
            warn_of_case(case, _describe_doubtful, DataWarning)
    return GroupSample(n, moments.mean, moments.cov, np.nan, thresholds=moments.thresholds)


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


def _check_categories(rows: Rows, coding: Coding, group: int) -> None:
    for name, categories, codes in zip(
        coding.columns, coding.categories, rows.values.T, strict=True
    ):
        if len(categories) == 1:
            raise DataError(
                f"The ordinal column {name!r} has only one category, {categories[0]!r}. Drop it "
                "from the model."
            )
        if categories:
            counts = np.bincount(codes[~np.isnan(codes)].astype(int), minlength=len(categories))
            # That it is wholly empty is said better elsewhere.
            if counts.any() and not counts.all():
                raise DataError(
                    f"The ordinal column {name!r} never has the category "
                    f"{categories[counts.argmin()]!r}{coding.where(group)}, so a threshold cannot "
                    "be estimated. Merge that category with a neighbour."
                )
