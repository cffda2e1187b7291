"""One column's cells as numbers or as labels."""

import math
import unicodedata
from collections.abc import Hashable, Iterable
from itertools import chain
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from skpsem._text import clean_name
from skpsem._typing import Floats, Ints
from skpsem.exceptions import DataError


def to_numbers(column: pd.Series, name: str) -> Floats:
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        used = column.cat.remove_unused_categories().cat
        levels = to_numbers(pd.Series(used.categories), name)
        return np.append(levels, np.nan)[used.codes.to_numpy()]
    if dtype.kind in "biuf":
        return column.to_numpy(dtype=float, na_value=np.nan)
    if dtype.kind == "c":
        raise DataError(f"Complex data not supported: column {name!r}. Pass real numbers.")
    if dtype.kind in "mM":
        raise DataError(
            f"Column {name!r} holds dates or durations. Convert them to numbers, such as days."
        )
    cells = column.to_numpy(dtype=object, na_value=np.nan)
    try:
        return cells.astype(float)
    except (ValueError, TypeError):
        return np.array([_to_number(cell, name) for cell in cells], dtype=float)


def _to_number(cell: Any, name: str) -> float:
    if not isinstance(cell, str):
        try:
            return float(cell)
        except TypeError as error:
            raise TypeError(
                f"Column {name!r} holds {cell!r}, which is no number: {error}"
            ) from None
    text = unicodedata.normalize("NFKC", clean_name(cell)).replace("−", "-")
    try:
        return float(text) if text else math.nan
    except ValueError:
        remedy = (
            "For numbers such as 1,5 read the file with decimal=','; for 1,234.5 with "
            "thousands=','; and for 1.234,5 or 1.234.567 with decimal=',' and thousands='.'."
            if text.replace(",", "").replace(".", "").lstrip("+-").isdigit()
            else f"If it marks a gap, set missing_values=[{cell!r}], or read the file with "
            f"na_values=[{cell!r}] in pandas. If the column holds ordered categories, make it an "
            "ordered categorical whose levels you list from lowest to highest, or list them in "
            f"ordered={{{name!r}: [...]}}. If they have no order, use dummy columns."
        )
        raise DataError(
            f"Column {name!r} holds the text {cell!r}, not a number. {remedy}"
        ) from None


def to_label(cell: Any) -> Hashable:
    """Return a plain value that is the same however the label was stored; None for a gap."""
    if isinstance(cell, np.generic) and cell.dtype.kind not in "mM":
        cell = cell.item()
    if isinstance(cell, bool | int) or cell is None:
        return cell
    if isinstance(cell, Real):
        # A column of whole numbers turns into floats as soon as it has a gap.
        return int(float(cell)) if float(cell).is_integer() else float(cell)
    return clean_name(str(cell)) or None


def to_labels(column: pd.Series, name: str) -> tuple[Ints, list[Hashable]]:
    try:
        codes, uniques = pd.factorize(column)
    except TypeError as error:
        raise DataError(f"Column {name!r} must hold strings or numbers: {error}.") from None
    cleaned = [to_label(unique) for unique in uniques]
    labels = distinct_labels([cleaned])
    position = {str(label): at for at, label in enumerate(labels)}
    found = [-1 if label is None else position[str(label)] for label in cleaned]
    return np.array([*found, -1])[codes], labels


def to_sorted_labels(column: pd.Series, name: str) -> tuple[Ints, tuple[Hashable, ...]]:
    """Return codes that depend on neither the rows' order nor the labels' type, and the labels."""
    if column.dtype.kind in "iuf":  # spares the text of many thousands of labels
        codes, numbers = pd.factorize(column, sort=True)
        labels = numbers.tolist()
        return codes, tuple(map(to_label, labels) if column.dtype.kind == "f" else labels)
    codes, labels = to_labels(column, name)
    ordered = sort_labels(labels)
    position = {str(label): at for at, label in enumerate(ordered)}
    return np.array([*(position[str(label)] for label in labels), -1])[codes], tuple(ordered)


def distinct_labels(lists: Iterable[list[Hashable]]) -> list[Hashable]:
    """Return the labels as they first appear. 1 and "1", which spreadsheets mix, are the same."""
    first: dict[str, Hashable] = {}
    for label in chain.from_iterable(lists):
        if label is not None:
            first.setdefault(str(label), label)
    return list(first.values())


def sort_labels(labels: list[Hashable]) -> list[Hashable]:
    """Numbers first and by size, also when they are held as text."""

    def key(label: Any) -> tuple[float, str]:
        try:
            size = float(label)
        except ValueError:
            size = math.inf
        return size if math.isfinite(size) else math.inf, str(label)

    return sorted(labels, key=key)


def has_nan(values: Floats) -> bool:
    """Look for a gap without an array of the block's size: the minimum is NaN if any cell is."""
    return math.isnan(np.minimum.reduce(values, axis=None, initial=0))
