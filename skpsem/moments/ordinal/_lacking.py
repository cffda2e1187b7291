"""Categories that a group lacks: its moments come from the categories that it has.

A moment that does not exist keeps its place in the vector, with a finite stand-in for its value.
"""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from skpsem._messages import in_groups, joined, listing
from skpsem._typing import Bools, Floats, Ints
from skpsem.data._rows import Coding, Rows
from skpsem.moments.ordinal._polychoric import LatentMoments


def category_weights(rows: Rows, n_categories: Ints) -> list[Floats]:
    """Return, by column, the weight of the rows in each category."""
    weights = np.ones(len(rows)) if rows.weights is None else rows.weights
    counts = []
    for codes, count in zip(rows.values.T, n_categories.tolist(), strict=True):
        seen = ~np.isnan(codes) & (count > 0)
        counts.append(np.bincount(codes[seen].astype(np.intp), weights[seen], count).astype(float))
    return counts


def lacking_thresholds(counts: Floats) -> Bools:
    """Mark the thresholds that a column with these category counts has no estimate of.

    The thresholds around an empty inner category have the same share s of the rows below them. If
    that category's probability is q, s exceeds the lower one's true share by q s, and falls short
    of the upper one's by q (1 - s). So s stands for the threshold that is further from the median.
    """
    if not len(counts):
        return np.zeros(0, dtype=bool)
    below, above = np.cumsum(counts)[:-1], np.cumsum(counts[::-1])[-2::-1]
    outer_category = np.where(below <= above, counts[:-1], counts[1:])
    return (outer_category == 0) | (below == 0) | (above == 0)


def _stand_ins(counts: Floats, lacks: Bools) -> Floats:
    """Return thresholds that give each empty category a part of half a row."""
    below, total = np.cumsum(counts)[:-1], counts.sum()
    moved, most = below.copy(), min(0.5, counts[counts > 0].min() / 3)
    for level in np.unique(below[lacks]):
        run = np.flatnonzero(lacks & (below == level))
        steps = most * np.arange(1, len(run) + 1) / len(run)
        # The rows come from the side on which the empty category has a lacking threshold.
        moved[run] += steps if counts[run[0]] == 0 else -steps[::-1]
    return ndtri(np.clip(moved / total, 1e-15, 1 - 1e-15))


class Collapsed:
    """A group's columns as it has them: without its empty categories, and its constant items."""

    def __init__(self, lacks: Sequence[Bools]) -> None:
        self.lacks = lacks
        n_kept = np.array([np.count_nonzero(~marks) for marks in lacks])
        self.columns = np.flatnonzero([not len(marks) or not marks.all() for marks in lacks])
        self.n_categories = np.where(n_kept > 0, n_kept + 1, 0)[self.columns]

    def coding(self, whole: Coding) -> Coding:
        """Return the coding of the recoded rows."""
        return replace(
            whole,
            columns=tuple(whole.columns[at] for at in self.columns),
            n_modelled=len(self.columns),
            categories=tuple(tuple(range(count)) for count in self.n_categories),
            covariates=tuple(np.flatnonzero(whole.is_covariate[self.columns]).tolist()),
        )

    def recode(self, values: Floats) -> Floats:
        """Return the rows in the columns that vary, with each column's codes closed up."""
        values = values[:, self.columns]
        for cells, column in zip(values.T, self.columns.tolist(), strict=True):
            if self.lacks[column].any():
                seen, codes = ~np.isnan(cells), np.append(0, np.cumsum(~self.lacks[column]))
                cells[seen] = codes[cells[seen].astype(np.intp)]
        return values

    def narrow(self, moments: LatentMoments) -> LatentMoments:
        """Take the stand-ins out of the moments."""
        at = self.columns
        thresholds = tuple(moments.thresholds[j][~self.lacks[j]] for j in at.tolist())
        return LatentMoments(thresholds, moments.mean[at], moments.cov[np.ix_(at, at)], (), ())

    def widen(self, moments: LatentMoments, counts: Sequence[Floats]) -> LatentMoments:
        """Add stand-ins to the moments of recoded rows. A constant item correlates with nothing."""
        at, p = self.columns.tolist(), len(self.lacks)
        mean, cov = np.zeros(p), np.eye(p)
        mean[at], cov[np.ix_(at, at)] = moments.mean, moments.cov
        thresholds = [
            _stand_ins(own, marks) if marks.any() else np.empty(len(marks))
            for own, marks in zip(counts, self.lacks, strict=True)
        ]
        for column, cuts in zip(at, moments.thresholds, strict=True):
            thresholds[column][~self.lacks[column]] = cuts
        sparse, extreme = (
            tuple((at[i], at[j]) for i, j in pairs)
            for pairs in (moments.sparse_pairs, moments.extreme_pairs)
        )
        return LatentMoments(tuple(thresholds), mean, cov, sparse, extreme)


def describe_lacking(cases: list[tuple[str, str, tuple[Hashable, ...]]]) -> str:
    """Word one warning for all the cases: a column, what it has or lacks, and its group."""
    groups: dict[tuple[str, str], list[Hashable]] = {}
    for column, problem, labels in cases:
        groups.setdefault((column, problem), []).extend(labels)
    clauses = [
        f"column {column!r} {problem}{in_groups(found, len(found))}"
        for (column, problem), found in sorted(groups.items())
    ]
    return (
        f"{joined(clauses, len(clauses))}. Each group's moments come from the categories that it "
        "has, and a parameter that nothing else informs is NaN. To estimate every parameter, merge "
        "such a category with a neighbour in all groups."
    )


def what_is_lacking(categories: Sequence[Hashable], counts: Floats) -> str:
    had = [category for category, count in zip(categories, counts, strict=True) if count]
    if len(had) == 1:
        return f"has only the category {had[0]!r}"
    lacking = [category for category in categories if category not in had]
    return f"lacks the categor{'ies' if len(lacking) > 1 else 'y'} {listing(lacking, 20)}"
