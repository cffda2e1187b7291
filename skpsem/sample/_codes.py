"""Values such as -99 or 999, which probably stand for a gap."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skpsem._messages import warn
from skpsem._typing import Floats
from skpsem.exceptions import DataWarning
from skpsem.sample._sample import Coding

_STEMS = [77, 88, 97, 98, 99, 777, 888, 997, 998, 999, 9997, 9998, 9999, 99999, 999999]
_CODES = frozenset([-7, -8, -9, *_STEMS, *(-stem for stem in _STEMS)])
_FOLD = 64


class Span(NamedTuple):
    """The range of a column's ordinary values, and the usual codes that may lie outside it."""

    low: float
    high: float
    codes: frozenset[float] = frozenset()


def spans_of(values: Floats) -> list[Span]:
    ends = zip(_ends(np.fmin, values, np.inf), _ends(np.fmax, values, -np.inf), strict=True)
    return [
        Span(*pair) if _CODES.isdisjoint(pair) else _without_codes(values[:, column])
        for column, pair in enumerate(ends)
    ]


def merge_spans(spans: Sequence[Span]) -> Span:
    lows, highs, codes = zip(*spans, strict=True)
    return Span(min(lows), max(highs), frozenset().union(*codes))


def warn_of_codes(spans: list[Span], coding: Coding) -> None:
    for name, categories, span in zip(coding.columns, coding.categories, spans, strict=True):
        if not _CODES.isdisjoint(categories):
            span = _without_codes(np.array([c for c in categories if not isinstance(c, str)]))
        low, high, codes = span
        far = sorted(code for code in codes if not 2 * low - high <= code <= 2 * high - low)
        if far and high > low:
            warn(
                f"Column {name!r} holds {', '.join(f'{code:g}' for code in far)}, far outside "
                f"its other values ({low:.4g} to {high:.4g}): probably a missing-value code. If "
                "so, replace it with NaN; it is used as a value now.",
                DataWarning,
            )


def _ends(extreme: np.ufunc, values: Floats, initial: float) -> list[float]:
    n_folded = len(values) // _FOLD * _FOLD
    if values.flags.c_contiguous and n_folded > 1000:
        # NumPy pays for each row of a row-major array, so lay many rows end to end.
        folded = extreme.reduce(values[:n_folded].reshape(-1, _FOLD * values.shape[1]))
        values = np.vstack([folded.reshape(_FOLD, -1), values[n_folded:]])
    return extreme.reduce(values, initial=initial).tolist()


def _without_codes(cells: np.ndarray) -> Span:
    distinct = np.unique(cells[~np.isnan(cells)]).tolist()
    rest = [value for value in distinct if value not in _CODES]
    return Span(min(rest, default=np.inf), max(rest, default=-np.inf), _CODES & set(distinct))
