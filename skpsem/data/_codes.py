"""Values such as -99, or 9 on a scale from 1 to 6, which probably stand for a gap."""

import math
from collections import Counter
from collections.abc import Hashable, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from skpsem._messages import joined, listing, warn
from skpsem._typing import Floats
from skpsem.data._cells import to_label
from skpsem.data._rows import Coding
from skpsem.data._tally import tally_columns
from skpsem.exceptions import DataWarning

_STEMS = [77, 88, 97, 98, 99, 777, 888, 997, 998, 999, 9997, 9998, 9999, 99999, 999999]
_PLAIN_CODES = frozenset([-7, -8, -9, *_STEMS, *(-stem for stem in _STEMS)])
# These are ordinary values far more often than codes, so they need more evidence.
_SMALL_CODES = frozenset([-1, 0, 9])
_CODES = _PLAIN_CODES | _SMALL_CODES
_CODE_ARRAY = np.array(sorted(_CODES), dtype=float)
_HIGH_CODES: list[list[float]] = [[7, 8, 9], [8, 9], [9], [8]]  # of rating scales
_FEW = 24  # distinct values
_LONGEST_SCALE = 11  # points
_EVIDENCE = 8.0  # minus the log of the chance that a tail skips the values before a code
_MOST_SHOWN = 4  # columns in the argument that the warning offers


class Span(NamedTuple):
    """The range of a column's values but for the usual codes, and how often values occur.

    If the column has few distinct values, all are counted. Otherwise only codes are, and the
    counts are exact for those outside the range.
    """

    low: float
    high: float
    counts: dict[float, float]
    has_few: bool


def spans_of(values: Floats, frequency: Floats | None = None) -> list[Span]:
    """Summarize each column of a block of rows."""
    return [Span(*found) for found in tally_columns(values, frequency, _CODE_ARRAY, _FEW)]


def merge_spans(spans: Sequence[Span]) -> Span:
    counts: Counter[float] = Counter()
    for span in spans:
        counts.update(span.counts)
    has_few = all(span.has_few for span in spans) and len(counts) <= _FEW
    kept = {value: float(n) for value, n in counts.items() if has_few or value in _CODES}
    return Span(min(span.low for span in spans), max(span.high for span in spans), kept, has_few)


def warn_of_codes(spans: list[Span], coding: Coding) -> None:
    """Warn once of all the columns that seem to hold missing-value codes."""
    found: dict[tuple[float, ...], list[tuple[str, float, float]]] = {}
    own = set(coding.own_columns)  # a product has gaps between its values by nature
    for name, categories, span in zip(coding.columns, coding.categories, spans, strict=True):
        span = _of_categories(span, categories) if categories else span
        if name in own and (codes := _detached(span)):
            rest = [value for value in span.counts if value not in codes]
            rest += [] if span.has_few else [span.low, span.high]
            found.setdefault(codes, []).append((name, min(rest), max(rest)))
    if found:
        cases = [_describe(codes, columns) for codes, columns in found.items()]
        offer = {
            name: list(map(to_label, codes))
            for codes, columns in found.items()
            for name, *_ in columns
        }
        shown = str(dict(islice(offer.items(), _MOST_SHOWN)))
        shown = shown if len(offer) <= _MOST_SHOWN else f"{shown[:-1]}, ...}}"
        warn(
            f"{joined(cases)}: probably a missing-value code. If so, replace it with NaN in these "
            f"columns, or declare it with missing_values={shown}; a plain list there is for all "
            "columns. It is used as a value now.",
            DataWarning,
        )


def _describe(codes: tuple[float, ...], columns: list[tuple[str, float, float]]) -> str:
    names, lows, highs = zip(*columns, strict=True)
    noun, verb, whose = ("columns", "hold", "their") if names[1:] else ("column", "holds", "its")
    return (
        f"{noun} {listing(names, 30)} {verb} {', '.join(f'{code:g}' for code in codes)}, far "
        f"outside {whose} other values ({min(lows):.4g} to {max(highs):.4g})"
    )


def _of_categories(span: Span, categories: tuple[Hashable, ...]) -> Span:
    """Put an ordinal column's values back in place of its categories' positions."""
    labelled = [(categories[int(position)], count) for position, count in span.counts.items()]
    numeric = [pair for pair in labelled if isinstance(pair[0], int | float)]
    pairs = np.array(numeric, dtype=float).reshape(-1, 2)
    return spans_of(pairs[:, :1], pairs[:, 1])[0]


def _detached(span: Span) -> tuple[float, ...]:
    """Find the codes that lie too far from the column's other values to be among them."""
    low, high, counts, has_few = span
    # Without a usual code, only a negative value or an 8 could lie beside a scale.
    if _CODES.isdisjoint(counts) and (not counts or (8 not in counts and low >= 0)):
        return ()
    if not has_few and _PLAIN_CODES.isdisjoint(counts) and max(counts.values()) < 2:
        return ()  # a single -1, 0 or 9
    small = {value: n for value, n in counts.items() if abs(value) < _STEMS[0]}
    beside = _beside_scale(small) if has_few else []
    rest = [value for value in counts if value not in _PLAIN_CODES and value not in beside]
    has_many = not has_few or len(rest) > _LONGEST_SCALE
    found = set(beside)
    for code in _CODES.intersection(counts):
        others = [value for value in rest if value != code]
        ends = min([low, *others]), max([high, *others])
        distance = _distance(code, *ends)
        if code in _PLAIN_CODES:
            # The tail of a skewed count may hit a 77 or a 97 once.
            is_code = distance > (2 if has_many and 0 < code < 99 and counts[code] < 2 else 1)
        else:
            # A few scattered values with one far from the rest may be a design, such as doses.
            is_dense = len(others) > 3 and ends[1] - ends[0] < 2 * len(others) and code != 9
            is_known = not has_few or (is_dense and sum(counts[value] for value in others) >= 50)
            is_code = distance > 1 and counts[code] >= 2 and is_known
        # Many values thin out toward their ends, so a heap beyond them need not be as far. A heap
        # at zero is ordinary: hours of work, or spending.
        if is_code or (has_many and code != 0 and counts[code] >= 3 and distance > 0.25):
            found.add(code)
    return tuple(sorted(found))


def _distance(code: float, low: float, high: float) -> float:
    """Measure how far a code lies outside a range, in widths of that range."""
    return max(low - code, code - high) / (high - low) if high > low else 0.0


def _beside_scale(counts: dict[float, float]) -> list[float]:
    """Find codes such as -1, or 8 and 9, that skip a value beyond the ends of a rating scale."""
    values = sorted(counts)
    if not all(value.is_integer() for value in values):
        return []
    below = [value for value in values if value < (-6 if 0 in counts else 0)]
    above = next((run for run in _HIGH_CODES if values[-len(run) :] == run), [])
    points = [value for value in values if value not in below and value not in above]
    if len(points) < 2 or not -5 <= points[0] <= 4 or points[-1] > _LONGEST_SCALE:
        return []
    # A scale's points are consecutive, though nobody may have chosen one of them.
    if points[-1] - points[0] + 1 - len(points) > (len(points) > 3):
        return []
    found = []
    is_bipolar = -points[-1] in below or (len(below) > 1 and 1 - points[-1] in below)
    if below and below[0] >= -9 and not is_bipolar and _is_apart(below[::-1], points, counts):
        found += below
    # An 8 alone is less usual as a code, and needs a scale with the usual start.
    is_usual = 9 in above or (points[0] <= 1 and points[-1] <= 5)
    if above and is_usual and _is_apart(above, points[::-1], counts):
        found += above
    return found


def _is_apart(codes: list[float], points: list[float], counts: dict[float, float]) -> bool:
    """Tell whether chance does not explain the values skipped between a scale's end and the codes.

    Both lists start next to the skipped values. The tail of a count skips values too, but only
    where it has thinned out, and then few rows lie beyond.
    """
    n_skipped = int(abs(codes[0] - points[0])) - 1
    decay = min(counts[points[0]] / counts[points[1]], 1)
    expected = sum(counts[points[0]] * decay ** (step + 1) for step in range(n_skipped))
    # In a falling tail, each skipped value is at least as likely as a code.
    beyond = sum(counts[code] for code in codes) * math.log1p(n_skipped / len(codes))
    # One rare category of a longer scale is skipped more easily than a smooth tail would have it.
    is_rare_point = n_skipped == 1 and codes[0] > 0
    return expected / 2 + beyond >= _EVIDENCE * (2 if is_rare_point else 1)
