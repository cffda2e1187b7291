"""A frame's columns to rows of numbers: groups, categories and weights."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from skpsem._limits import LIMITS, check_limit
from skpsem._messages import listing
from skpsem._typing import Floats, Ints
from skpsem.data._blocks import blocks
from skpsem.data._cells import distinct_labels, sort_labels, to_label
from skpsem.data._frame import ALL, Frame
from skpsem.data._rows import Coding, Rows
from skpsem.data._weights import check_weights
from skpsem.exceptions import DataError, OptionError

_LARGEST = 1e100


def learn_labels(frame: Frame, name: str) -> list[Hashable]:
    """Return the groups' labels, as they first appear."""
    labels = frame.reduce(partial(_labels_in, name), partial(_merge_labels, name), [name])
    if not labels:
        raise DataError(f"The group column {name!r} is wholly empty. Drop group=.")
    return labels


def _labels_in(name: str, frame: Frame, _: None) -> list[Hashable]:
    return _merge_labels(name, (frame.labels(name, at)[1] for at in blocks(frame.n_rows, 8)))


def _merge_labels(name: str, lists: Iterable[list[Hashable]]) -> list[Hashable]:
    labels: list[Hashable] = []
    for more in lists:
        labels = distinct_labels([labels, more])
        check_limit("groups", len(labels), f"Is {name!r} the column of groups?", DataError)
    return labels


def order_groups(
    labels: list[Hashable], group_order: Sequence[Hashable] | None
) -> tuple[Hashable, ...]:
    if group_order is None:
        return tuple(sort_labels(labels))
    known = {str(label): label for label in labels}
    wanted = [str(to_label(label)) for label in group_order]
    if sorted(wanted) != sorted(known):
        raise OptionError(
            f"group_order must list each group once: {listing(sort_labels(labels))}; "
            f"got {listing(group_order)}."
        )
    return tuple(known[label] for label in wanted)


def learn_categories(
    frame: Frame, name: str, given: tuple[Hashable, ...] | None = None
) -> tuple[Hashable, ...]:
    """Return the categories that an ordinal column has, in its own order or in the `given` one."""
    column = frame.series(name)
    if given is not None:
        categories = _levels_in_use(frame, name, given)
    elif isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered:
        levels = map(to_label, column.cat.remove_unused_categories().cat.categories)
        categories = tuple(label for label in dict.fromkeys(levels) if label is not None)
    else:
        try:
            numbers = frame.numbers([name])[:, 0]
        except DataError:
            # Any order of ours, once pasted, would scramble the scale without a sign.
            raise DataError(
                f"The ordinal column {name!r} holds text, whose order is unknown. Put its labels "
                f"in order yourself: X[{name!r}] = pd.Categorical(X[{name!r}], [<lowest>, ..., "
                "<highest>], ordered=True). A label that you leave out becomes a gap. Or "
                f"set ordered={{{name!r}: [<lowest>, ..., <highest>], ...}}. In no "
                f"order, they are {{{listing(frame.labels(name)[1], 20)}}}."
            ) from None
        _refuse_huge(numbers[:, None], [name])
        categories = tuple(map(to_label, np.unique(numbers[~np.isnan(numbers)])))
    is_fractional = any(isinstance(category, float) for category in categories)
    if len(categories) > LIMITS["categories of an ordinal column"] or (
        is_fractional and len(categories) > max(len(column) / 2, 5)
    ):
        raise DataError(
            f"Column {name!r} is marked as ordered, but has {len(categories)} distinct values and "
            f"looks continuous (the limit is {LIMITS['categories of an ordinal column']}). "
            "Leave it out of ordered=, or merge its values into categories. To override an ordered "
            "categorical, pass ordered= with only the columns that are ordinal, or ordered=[]."
        )
    if not categories:
        raise DataError(f"Column {name!r} is wholly empty. Drop it from the model.")
    return categories


def _levels_in_use(frame: Frame, name: str, levels: tuple[Hashable, ...]) -> tuple[Hashable, ...]:
    labels = _labels_like(frame, name, levels, ALL)[1]
    positions = _positions(labels, levels)
    if others := [label for label, at in zip(labels, positions, strict=True) if at is None]:
        raise DataError(
            f"Column {name!r} holds {listing(others)}, which its levels in ordered= lack: "
            f"{listing(levels)}. Add that in its place, or if it marks a gap, to missing_values=."
        )
    return tuple(level for at, level in enumerate(levels) if at in positions)


def encode(frame: Frame, coding: Coding, frequency: Floats | None = None, at: slice = ALL) -> Rows:
    """Return the rows `at`. Their values may be a view of X."""
    if coding.has_ordinal or coding.products:
        parts = dict(coding.products)
        columns = [
            _product(frame, parts[name], at) if name in parts else _column(frame, name, levels, at)
            for name, levels in zip(coding.columns, coding.categories, strict=True)
        ]
        values = np.column_stack(columns)
    else:
        values = frame.numbers(coding.columns, at)
    _refuse_huge(values, coding.columns)
    group = None
    if coding.group is not None:
        group = _codes(*frame.labels(coding.group, at), coding.labels, coding.group, "group")
        if coding.unused:
            values = np.where(coding.is_used[group] | (group < 0)[:, None], values, np.nan)
    cluster, strata = (
        None if name is None else frame.sorted_labels(name)[0][at]
        for name in (coding.cluster, coding.strata)
    )
    frequency = None if frequency is None else frequency[at]
    rows = Rows(values, group, frequency, cluster=cluster, strata=strata)
    if coding.sampling_weight is not None:
        survey = frame.numbers([coding.sampling_weight], at)[:, 0]
        if np.isnan(survey).any():
            # An empty or unlabelled row is left out anyway, so its weight may be missing too.
            is_unused = np.isnan(values).all(axis=1) | ~rows.has_labels
            survey = np.where(is_unused & np.isnan(survey), 1.0, survey)
        check_weights(survey, f"The sampling_weight column {coding.sampling_weight!r}")
        rows = replace(rows, survey=survey)
    return rows


def drop_unused_categories(rows: Rows, coding: Coding) -> tuple[Rows, Coding]:
    """Renumber the categories that are left once rows have been dropped."""
    values, categories = rows.values.copy(), list(coding.categories)
    for column in np.flatnonzero(coding.n_categories):
        is_seen = ~np.isnan(values[:, column])
        codes = values[is_seen, column].astype(int)
        is_used = np.bincount(codes, minlength=len(categories[column])) > 0
        if is_used.any():
            values[is_seen, column] = np.cumsum(is_used)[codes] - 1
            categories[column] = tuple(categories[column][at] for at in np.flatnonzero(is_used))
    return replace(rows, values=values), replace(coding, categories=tuple(categories))


def _product(frame: Frame, names: tuple[str, ...], at: slice) -> Floats:
    factors = frame.numbers(names, at)
    _refuse_huge(factors, names)  # infinity times zero would pass for a gap
    with np.errstate(over="ignore"):
        return factors.prod(axis=1)


def _column(frame: Frame, name: str, categories: tuple[Hashable, ...], at: slice) -> Floats:
    if not categories:
        return frame.numbers([name], at)[:, 0]
    codes = _codes(*_labels_like(frame, name, categories, at), categories, name, "category")
    return np.where(codes < 0, np.nan, codes)


def _labels_like(
    frame: Frame, name: str, categories: tuple[Hashable, ...], at: slice
) -> tuple[Ints, list[Hashable]]:
    """Read a column as labels, and as numbers if the categories are all numbers."""
    if any(isinstance(category, str) for category in categories):
        return frame.labels(name, at)
    codes, numbers = pd.factorize(frame.numbers([name], at)[:, 0])
    return codes, list(map(to_label, numbers))


def _positions(labels: list[Hashable], known: tuple[Hashable, ...]) -> list[int | None]:
    position: dict[Hashable, int] = {str(label): at for at, label in enumerate(known)}
    position |= {label: at for at, label in enumerate(known)}
    return [position.get(label, position.get(str(label))) for label in labels]


def _codes(
    codes: Ints, labels: list[Hashable], known: tuple[Hashable, ...], name: str, noun: str
) -> Ints:
    found = _positions(labels, known)
    if None in found:
        raise DataError(
            f"Column {name!r} holds the {noun} {labels[found.index(None)]!r}, which the fit has "
            f"not seen; it knows {listing(known)}. Recode or drop those rows, or refit with them."
        )
    return np.array([*found, -1])[codes]


def _refuse_huge(values: Floats, names: Sequence[str]) -> None:
    low, high = (extreme.reduce(values, axis=None, initial=0) for extreme in (np.fmin, np.fmax))
    if max(-low, high) > _LARGEST:
        row, column = np.argwhere(np.abs(values) > _LARGEST)[0]
        value = values[row, column]
        what = f"infinity ({value})" if np.isinf(value) else f"{value:g}, too large to compute with"
        raise DataError(
            f"Column {names[column]!r} holds {what}. Replace it with a number of the column's "
            "usual size, or with NaN to treat it as missing."
        )
