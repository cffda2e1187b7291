"""The totals and notes below a table."""

import re
from typing import Any

import numpy as np
import pandas as pd

from skpsem.data.files._numbers import GAPS, is_number

LAST_ROWS = 20  # in which a footer is looked for
_SUMMARY = re.compile(
    r"(grand |column )?(totals?|sums?|means?|averages?|avg|median|count|min(imum)?|max(imum)?|"
    r"variance|s\.?d|std?\.? ?dev(iation)?|standard deviation|[mn]|summe|gesamt|mittelwert|somme|"
    r"moyenne|suma|media|média|promedio|totaal|totale|gemiddelde|итого|合计|合計)\W*",
    re.IGNORECASE,
)
_COLUMNS = 16  # whose sums and means are taken
_FEWEST_ROWS = 5  # above one that is told from a case by its numbers alone


def count_footer(table: pd.DataFrame) -> int:
    """Return how many of the last rows are no cases. The first and the last are not empty."""
    tail = table.iloc[-LAST_ROWS:].to_numpy(dtype=object)
    start = len(tail)
    while start > 1 and _is_note(tail[start - 1], tail[: start - 1]):
        start -= 1
    for row in range(1, start):
        if _is_named_summary(table, tail[row], len(tail) - row):
            start = row
            break
    return max(len(tail) - start, _count_from_sums(table, len(tail) - 1))


def _is_filled(cell: Any) -> bool:
    return cell not in GAPS if isinstance(cell, str) else not pd.isna(cell)


def _is_note(cells: np.ndarray, above: np.ndarray) -> bool:
    """Tell whether a row has only a few cells, and starts with words unlike those above them."""
    filled = [at for at, cell in enumerate(cells) if _is_filled(cell)]
    if not filled or len(filled) > max(min(len(cells) // 3, 3), 1):
        return not filled
    first = cells[filled[0]]
    if not isinstance(first, str) or is_number(first):
        return False
    others = [cell for cell in above[: LAST_ROWS // 2, filled[0]] if _is_filled(cell)]
    if 2 * sum(map(is_number, others)) > len(others):
        return len(cells) > 1
    # Among names or ids, it may be a case without answers.
    spaces = [str(cell).count(" ") for cell in others[:3]]
    return ":" in first.rstrip("0123456789:") or first.count(" ") > max(spaces, default=0) + 1


def _is_named_summary(table: pd.DataFrame, cells: np.ndarray, n_last: int) -> bool:
    """Tell whether a row starts with a word such as "Total" that none of the cases has."""
    at = next((at for at, cell in enumerate(cells) if _is_filled(cell)), 0)
    if not isinstance(cells[at], str) or not _SUMMARY.fullmatch(cells[at].strip()):
        return False
    column = table.iloc[:, at]
    above = column.iloc[:-n_last].dropna()
    # "M", "N" and "SD" are answers too, and are so wherever other short words stand.
    is_short = len(cells[at].strip()) < 3
    if is_short and any(len(str(c)) < 3 and not is_number(c) for c in above.iloc[-LAST_ROWS:]):
        return False
    return int((column == cells[at]).sum()) == 1


def _count_from_sums(table: pd.DataFrame, most: int) -> int:
    """Count the rows from one that holds the sums or the means of those above it."""
    most = min(most, len(table) - _FEWEST_ROWS)
    columns = [at for at, dtype in enumerate(table.dtypes) if dtype.kind in "iuf"][:_COLUMNS]
    if most < 1 or len(columns) < 2:
        return 0
    values = table.iloc[:, columns].to_numpy(dtype=float)
    is_seen = np.isfinite(values)
    tail, upper = np.where(is_seen[-most:], values[-most:], 0), values[:-most]
    sums = upper.sum(axis=0, where=is_seen[:-most]) + tail.cumsum(axis=0) - tail
    counts = is_seen[:-most].sum(axis=0) + is_seen[-most:].cumsum(axis=0) - is_seen[-most:]
    # A case cannot be told from a summary in a column that has few answers or hardly varies.
    highest, lowest = (f.reduce(upper, axis=0, initial=np.nan) for f in (np.fmax, np.fmin))
    with np.errstate(invalid="ignore"):
        is_telling = is_seen[-most:] & (highest - lowest > 0.5) & (counts >= _FEWEST_ROWS)
        is_sum = np.isclose(tail, sums, rtol=1e-6) & ((tail > highest) | (tail < lowest))
        is_mean = (np.abs(tail - sums / counts) < 0.00501) & (tail % 1 != 0)
    n_hits = np.maximum((is_sum & is_telling).sum(axis=1), (is_mean & is_telling).sum(axis=1))
    is_summary = (n_hits >= 3) & (2 * n_hits > is_telling.sum(axis=1))
    return most - int(is_summary.argmax()) if is_summary.any() else 0
