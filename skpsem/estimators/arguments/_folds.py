"""The parameter `cv` as folds over a sample's rows."""

from collections.abc import Iterator
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import get_routing_for_object

from skpsem._messages import check_count, warn
from skpsem._typing import Floats, Ints
from skpsem.data._coding import encode
from skpsem.data._design import Folds, SamplingDesign
from skpsem.data._frame import Frame
from skpsem.data._rows import Coding, Rows
from skpsem.exceptions import OptionError, SEMWarning
from skpsem.moments._sample import Sample


def rows_to_split(
    sample: Sample, frame: Frame, coding: Coding, frequency: Floats | None
) -> Rows | None:
    """The sample's rows, and those that listwise deletion dropped: `score` counts them too.

    `coding` is the one that the sample was read with.
    """
    if sample.missing != "listwise":
        return sample.rows
    rows = encode(frame, coding, frequency)
    is_kept = ~np.isnan(rows.values).all(axis=1) & rows.has_labels
    if rows.weights is not None:
        is_kept &= rows.weights > 0
    rows = replace(rows[is_kept], position=np.flatnonzero(is_kept))
    values = rows.values.copy()
    for column, read, fitted in zip(
        values.T, coding.categories, sample.coding.categories, strict=True
    ):
        if read != fitted:  # a category that only dropped rows have is a gap to the model
            codes = np.array([fitted.index(c) if c in fitted else np.nan for c in read])
            is_seen = ~np.isnan(column)
            column[is_seen] = codes[column[is_seen].astype(int)]
    return replace(rows, values=values)


def make_folds(cv: Any, rows: Rows, n_read: int, y: Any, seed: int) -> Folds:
    """A splitter sees all `n_read` rows of X; those that were dropped then leave its folds."""
    if cv is None or isinstance(cv, Integral):
        check_count("cv", 5 if cv is None else cv, 2)
        return SamplingDesign(rows).folds(int(cv or 5), seed)
    kept = np.arange(n_read) if rows.position is None else rows.position
    place = np.full(n_read, -1)
    place[kept] = np.arange(len(kept))
    if y is None and rows.group is not None:
        y = rows.group[np.maximum(place, 0)]
    clusters = None if rows.cluster is None else rows.cluster[np.maximum(place, 0)]
    try:
        splits = [(place[a], place[b]) for a, b in _split(cv, n_read, y, clusters)]
    except (ValueError, TypeError, IndexError) as error:
        raise OptionError(
            f"cv cannot split these rows: {error} For a splitter that needs more than X, pass "
            "cv=list(splitter.split(X, y, groups))."
        ) from error
    if not splits:
        raise OptionError("cv gave no folds. A generator is spent after one fit: pass a list.")
    folds = [(train[train >= 0], test[test >= 0]) for train, test in splits]
    if rows.cluster is not None and any(
        np.isin(*(rows.cluster[at] for at in f)).any() for f in folds
    ):
        warn(
            "The folds of cv test on rows of the clusters that they train on, which favours models "
            "that are too large. Set cv to a number or GroupKFold(), which keep clusters whole.",
            SEMWarning,
        )
    return folds


def _split(cv: Any, n_rows: int, y: Any, clusters: Ints | None) -> Iterator[tuple[Ints, Ints]]:
    """Give the clusters to a splitter that asks for groups. The others warn of them."""
    splitter, X = check_cv(cv), np.empty((n_rows, 1))
    if clusters is not None and get_routing_for_object(splitter).consumes("split", ["groups"]):
        return splitter.split(X, y, clusters)
    return splitter.split(X, y)
