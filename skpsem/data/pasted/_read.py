"""The numbers of a pasted table, and what its diagonal means."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skpsem._limits import check_limit
from skpsem._text import clean_name
from skpsem._typing import Floats
from skpsem.data.files._numbers import marks_of, to_floats
from skpsem.data.pasted._lines import BLANK, Cell, table_lines
from skpsem.data.pasted._table import Table, read_table
from skpsem.exceptions import DataError

_LEAST_RELIABILITY = 0.5


class Moments(NamedTuple):
    cov: Any
    mean: Any
    sd: Any


def read_pasted(given: Moments, names: Sequence[Any]) -> Moments:
    """Replace each matrix that is text. Its means and deviations stand in for those not given."""
    columns = [clean_name(str(name)) for name in names]
    if isinstance(given.cov, str):
        found = _read(given.cov, given.sd is not None, columns, "The pasted matrix")
    elif isinstance(given.cov, Mapping) and any(isinstance(c, str) for c in given.cov.values()):
        groups = {
            label: _read(cov, given.sd is not None, columns, f"The pasted matrix of {label!r}")
            if isinstance(cov, str)
            else Moments(cov, None, None)
            for label, cov in given.cov.items()
        }
        parts = (
            dict(zip(groups, part, strict=True)) for part in zip(*groups.values(), strict=True)
        )
        found = Moments(*(None if all(v is None for v in p.values()) else p for p in parts))
    else:
        return given
    mean, sd = (a if a is not None else b for a, b in zip(given[1:], found[1:], strict=True))
    return Moments(found.cov, mean, sd)


def _read(text: str, has_sd: bool, columns: list[str], what: str) -> Moments:
    check_limit("variables", text.count("\n") // 2, "Is it the text of a matrix?", DataError)
    lines, caption = table_lines(text)
    table = read_table(lines, len(columns), caption, what)
    k = len(table.grid)
    numbers = _to_numbers([*table.grid, *table.statistics.values()], what)
    matrix, beside = numbers[:k], dict(zip(table.statistics, numbers[k:], strict=True))
    names = table.names or (columns if len(columns) == k else None)
    rows = [repr(name) for name in names] if names else [f"row {at + 1}" for at in range(k)]
    has_stars = bool(re.search(r"\d ?\*", "\n".join(lines)))
    if _holds_correlations(table, matrix.diagonal(), beside.get("sd"), has_sd, has_stars, what):
        np.fill_diagonal(matrix, 1)
        _check_correlations(table, matrix, rows, what)
        # Without their deviations, the means are not on the matrix's scale.
        beside = beside if has_sd or "sd" in beside else {}
        for at in np.flatnonzero(np.isnan(beside["sd"])) if "sd" in beside and not has_sd else ():
            raise DataError(
                f"{what} has no standard deviation for {rows[at]}. Write it in, or pass all of "
                "them as sd=."
            )
    else:
        beside.pop("sd", None)
    cov = matrix if table.names is None else _labelled(matrix, table.names, columns)
    return Moments(cov, beside.get("mean"), beside.get("sd"))


def _to_numbers(rows: list[list[Cell]], what: str) -> Floats:
    texts = np.array([[cell.text for cell in row] for row in rows], dtype=object)
    given = texts[texts != BLANK].tolist()
    marks = marks_of(given)
    if not marks:
        odd = next(text for text in given if "." not in marks_of([text]))
        raise DataError(f"{what} has {odd!r}. Write all its numbers with one decimal mark.")
    if len(marks) > 1:  # few tables have only whole numbers, and those in thousands
        marks = "," if any("," in text for text in given) else "."
    numbers = np.full(texts.shape, np.nan)
    numbers[texts != BLANK] = to_floats(given, marks)
    return numbers


def _holds_correlations(
    table: Table, diagonal: Floats, sd: Floats | None, has_sd: bool, has_stars: bool, what: str
) -> bool:
    """Tell whether the diagonal stands for ones, as reliabilities do, or holds variances."""
    is_bracketed = np.array([row[at].is_bracketed for at, row in enumerate(table.grid)])
    is_marked = is_bracketed | np.isnan(diagonal)
    if (diagonal == 1).all() or (is_marked.any() and not (diagonal > 1).any()):
        return True
    if not is_marked.any() and sd is not None and np.allclose(sd**2, diagonal, 0.03, 0.01):
        return False
    # "Variance extracted" is no word of covariances.
    if not is_marked.any() and re.search(r"[ck]ovarian|variances", table.title, re.IGNORECASE):
        return False
    said = has_sd or has_stars or sd is not None or re.search("[ck]orrel", table.title, re.I)
    if ((diagonal >= _LEAST_RELIABILITY) & (diagonal <= 1)).all():
        if said:
            return True
    elif not said and not is_marked.any():
        return False
    raise DataError(
        f"The diagonal of {what[0].lower()}{what[1:]} may hold variances, or else the like of "
        "reliabilities beside correlations. For covariances, start the text with the line "
        "'Covariances', and write the variances plainly. For correlations, put 1 on the diagonal."
    )


def _check_correlations(table: Table, matrix: Floats, rows: list[str], what: str) -> None:
    is_bracketed = np.array([[cell.is_bracketed for cell in row] for row in table.grid])
    np.fill_diagonal(is_bracketed, False)
    for is_bad, fault in (
        ((np.abs(matrix) >= 1) & ~np.eye(len(matrix), dtype=bool), "is no correlation"),
        (is_bracketed, "is in brackets"),
    ):
        for i, j in np.argwhere(is_bad):
            raise DataError(
                f"{what} holds correlations by its diagonal, but {table.grid[i][j].text} for "
                f"{rows[i]} and {rows[j]} {fault}. Write it as one, such as -.45."
            )


def _labelled(matrix: Floats, labels: list[str], columns: list[str]) -> pd.DataFrame:
    """Name the rows by their labels, or by `columns` where that has other names for them."""
    names = labels
    if len(columns) == len(labels):
        pairs = zip(columns, labels, strict=True)
        names = columns if all(name == own or name not in labels for name, own in pairs) else labels
    frame = pd.DataFrame(matrix, names, names)
    frame.attrs["labels"] = {n: label for n, label in zip(names, labels, strict=True) if n != label}
    return frame
