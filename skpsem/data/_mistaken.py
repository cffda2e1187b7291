"""Numbers that are no measurements: nominal codes, a gap's code as a label, a matrix of moments."""

import math
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from skpsem._messages import listing, warn
from skpsem._text import clean_name
from skpsem._typing import Floats, Ints
from skpsem.data._codes import Span
from skpsem.data._frame import Frame
from skpsem.data._missing_values import Codes, as_code, as_codes
from skpsem.data._rows import Coding
from skpsem.exceptions import DataWarning

# A printed matrix may have this many more rows or columns, for names, means, SDs and N.
_MARGIN = 4
_MOST_LABELLED_ROWS = 5000
_PRINTED = 1e-6  # the error in a correlation that was written out and read again


def warn_of_nominal(frame: Frame, spans: list[Span], coding: Coding) -> None:
    """Warn of unordered categoricals that are taken as numbers. Two codes make a dummy."""
    nominal = set(frame.unordered_columns()).intersection(coding.own_columns)
    names = [
        name
        for name, categories, span in zip(coding.columns, coding.categories, spans, strict=True)
        if name in nominal and not categories and _has_several_codes(span)
    ]
    if names:
        warn(
            f"The codes of the unordered categorical{'s' * (len(names) > 1)} {listing(names)} are "
            "taken as numbers on a scale. If they have no order, use dummy columns, as from "
            "pd.get_dummies(..., drop_first=True). If they are ordinal, list the column in "
            "ordered=, which orders them by size. If they are numbers, convert it with "
            "astype(float).",
            DataWarning,
        )


def _has_several_codes(span: Span) -> bool:
    """Tell whether there are more than two values. Fractions are measurements, however stored."""
    values = list(span.counts) if span.has_few else [span.low, span.high]
    return (len(values) > 2 or not span.has_few) and all(value % 1 == 0 for value in values)


def is_moment_matrix(frame: Frame, coding: Coding) -> bool:
    """Tell whether the frame's rows are those of a covariance or correlation matrix."""
    names = coding.own_columns
    if len(names) < 2 or coding.has_ordinal:
        return False
    if (rows := _rows_by_label(frame, names)) is not None:
        return _is_covariance(frame.numbers(names)[rows])
    # Among a few rows of small whole numbers, symmetry may be chance.
    blocks = (frame.numbers(names)[rows] for rows in _rows_by_position(frame, names))
    return any(_is_covariance(block) and (block % 1 > 0).any() for block in blocks)


def warn_of_moment_matrix() -> None:
    warn(
        "X looks like a covariance or correlation matrix, but fit() takes each of its rows as a "
        "case. Pass the matrix and the number of cases to fit_moments(cov, n_samples).",
        DataWarning,
    )


def _rows_by_label(frame: Frame, names: Sequence[str]) -> list[int] | None:
    if not len(names) <= frame.n_rows <= _MOST_LABELLED_ROWS:
        return None
    index = frame.row_labels(names[0])
    if index is None or isinstance(index, pd.RangeIndex) or index.dtype.kind in "iu":
        return None
    labels = index.get_level_values(-1)
    if not pd.api.types.is_string_dtype(labels.dtype):
        return None
    # With a matrix for each group, the last one stands for all.
    rows = {clean_name(str(label)): row for row, label in enumerate(labels)}
    return [rows[name] for name in names] if rows.keys() >= set(names) else None


def _rows_by_position(frame: Frame, names: Sequence[str]) -> Iterator[Ints]:
    if abs(frame.n_rows - frame.n_columns) <= _MARGIN:
        columns = np.array(frame.positions(names))
        for shift in range(-_MARGIN, _MARGIN + 1):
            if columns.min() + shift >= 0 and columns.max() + shift < frame.n_rows:
                yield columns + shift


def _is_covariance(block: Floats) -> bool:
    """Tell whether it is symmetric or a triangle, and its correlations lie between -1 and 1."""
    variances = block.diagonal()
    if not np.all((variances > 0) & (variances < np.inf)):
        return False
    scaled = block / np.outer(np.sqrt(variances), np.sqrt(variances))
    pairs = np.tril_indices(len(block), -1)
    lower, upper = scaled[pairs], scaled.T[pairs]
    if len(block) > 2 and not np.nan_to_num(lower).any():
        lower = upper
    elif len(block) > 2 and not np.nan_to_num(upper).any():
        upper = lower
    is_symmetric = np.allclose(lower, upper, rtol=0, atol=_PRINTED)
    return bool(is_symmetric and lower.any() and np.all(np.abs(lower) <= 1 + _PRINTED))


def warn_of_spared_codes(given: Any, frame: Frame, coding: Coding) -> None:
    """Warn where a list's code stays a label or a weight, but does not look like the others."""
    if given is None or isinstance(given, Mapping):
        return
    codes = as_codes(given)
    spared: dict[str | None, Iterable[Hashable]] = {
        coding.group: coding.labels,
        coding.cluster: coding.cluster_labels,
        coding.strata: coding.strata_labels,
    }
    if coding.sampling_weight is not None and not frame.is_lazy:
        weights = np.unique(frame.numbers([coding.sampling_weight]))
        spared[coding.sampling_weight] = weights[weights != 0].tolist()  # 0 leaves its row out
    for name, values in spared.items():
        if found := _apart_among({*map(as_code, values)}, codes):
            warn(
                f"A list in missing_values= spares the columns of groups, clusters, strata and "
                f"weights, so {listing(found)} in {name!r} is taken as a real value. Pass a dict "
                f"by column: with {name!r} if that marks a gap there, and else without it.",
                DataWarning,
            )


def _apart_among(values: set[Hashable], codes: Codes) -> list[Hashable]:
    """Return the codes among the values, but for numbers in the others' run, as school 9 is."""
    found, rest = [code for code in codes if code in values], values - set(codes)
    others = [one for one in rest if isinstance(one, int | float) and one == one]
    low, high = min(others, default=math.inf), max(others, default=-math.inf) + 1
    # Grade 9 can begin a run. So can 0 in a dummy, but before 1 and 2 it is a usual code.
    if low > 1 or len(rest) == 1:
        low -= 1
    return [code for code in found if not (isinstance(code, int | float) and low <= code <= high)]
