"""A pasted table's lines to the names, the square of cells and the statistics beside it."""

import math
import re
from collections import Counter
from dataclasses import dataclass
from itertools import product

from skpsem._messages import counted
from skpsem.data.pasted._lines import BLANK, Cell, Line, split_line, without_row_numbers
from skpsem.data.pasted._margins import Heading, read_heading, split_statistics
from skpsem.data.pasted._shape import (
    Grid,
    arrange,
    ends_of,
    first_misfit,
    is_lower,
    is_surely_diagonal,
)
from skpsem.exceptions import DataError

_TITLE = re.compile(r"correl|korrel|varian|matrix|statistic|:$", re.IGNORECASE)


@dataclass(frozen=True)
class Table:
    names: list[str] | None
    grid: Grid
    statistics: dict[str, list[Cell]]
    title: str


def read_table(lines: list[str], n_names: int, caption: str, what: str) -> Table:
    """Return the first reading of the lines that has the shape of a matrix.

    `n_names` is the number of variables, if that is known from elsewhere, and else 0.
    """
    errors = []
    ways = [(math.inf, 0), (math.inf, 2), (2, 2), (0, 0)]
    for way, has_statistics in product(ways, [True, False]):
        found = [split_line(line, *way) for line in lines]
        try:
            return _Reading(found, lines, caption, what).table(n_names, has_statistics)
        except DataError as error:
            errors.append(error)
    raise errors[0]


class _Reading:
    def __init__(self, lines: list[Line], texts: list[str], caption: str, what: str) -> None:
        self.what, self.heading = what, Heading()
        with_fractions = [any(re.search(r"[.,]\d", c.text) for c in line.cells) for line in lines]
        first = with_fractions.index(True) if any(with_fractions) else min(1, len(lines) - 1)
        n_above = 0
        for at in range(first):
            below = split_statistics([line for line in lines[at + 1 :] if line.label])[0]
            labels = [line.label for line in below] if any(line.filled for line in below) else []
            is_row = lines[at].number is not None or _TITLE.search(texts[at])
            if not is_row and (heading := read_heading(texts[at], labels)):
                self.heading, n_above = heading, at + 1
        self.lines = without_row_numbers(lines[n_above:])
        words = [line.text for line in lines if not line.filled]
        self.title = " ".join([caption, *texts[: max(n_above - 1, 0)], *words])

    def table(self, n_names: int, has_statistics: bool) -> Table:
        rows = [line for line in self.lines if line.filled or line.number is not None]
        rows, statistics = split_statistics(rows) if has_statistics else (rows, {})
        for line in self.lines:
            if line.stray and not _TITLE.search(line.text):
                raise DataError(
                    f"{self.what} has {line.stray!r} among the numbers in the line {line.text!r}. "
                    "Put the number in its place."
                )
        if len(rows) < 2:
            raise DataError(
                f"{self.what} has {counted(len(rows), 'line')} of numbers. Give the matrix itself, "
                "with a line for each row."
            )
        parts = [self._set_apart(line) for line in rows]
        cells = [own for own, _ in parts]
        beside = {kind: [found[kind] for _, found in parts] for kind in parts[0][1]}
        beside |= {kind: line.filled for kind, line in statistics.items()}
        beside.pop("other", None)
        names = [line.label for line in rows]
        if (absent := self._absent_row(rows, cells, beside, n_names)) is not None:
            at = 0 if is_lower(cells) else len(rows)
            cells.insert(at, [])
            names.insert(at, absent)
        grid = arrange(cells, len(self.heading.heads))
        if grid is None:
            at, n_cells = first_misfit(cells)
            raise DataError(
                f"{self.what} is no square and no triangle: the line {rows[at].text!r} has "
                f"{counted(len(cells[at]), 'cell')} of the matrix, where {n_cells} would fit. Put "
                "a dash in each empty cell, two spaces after each label, and a heading such as "
                "'M SD 1 2 3' above any further columns."
            )
        for kind, found in beside.items():
            if len(found) != len(grid):
                raise DataError(
                    f"{self.what} has {len(grid)} variables, but {len(found)} cells for {kind!r}."
                )
        for line in self.lines:
            is_left = not line.filled and line.label not in names and not _TITLE.search(line.text)
            if is_left and line.label.rpartition(" ")[2].isdecimal():
                raise DataError(f"{self.what} has no place for the line {line.text!r}.")
        if len(self.heading.heads) > len(grid) and not is_lower(cells):
            raise DataError(f"{self.what} has more columns in its heading than it has rows.")
        self._check_first_statistic(rows)
        return Table(self._checked(names), grid, beside, self.title)

    def _check_first_statistic(self, rows: list[Line]) -> None:
        """In a line that lacks a cell, the 2 of "Time 2" would pass for a mean."""
        for line in rows:
            n_own = len(self._set_apart(line)[0])
            kinds = self.heading.before or (() if n_own else self.heading.after)
            if not line.may_end_label or not kinds or kinds[0] == "other":
                continue
            column = (self._set_apart(row)[1][kinds[0]].text for row in rows)
            if any(re.search(r"[.,]\d", text) for text in column):
                whole = line.cells[0].text
                raise DataError(
                    f"{self.what} has {whole} in the line {line.text!r}, which may end the label "
                    "or be a cell. If it is a cell, put two spaces before it. If not, add the cell "
                    "that the line lacks."
                )

    def _set_apart(self, line: Line) -> tuple[list[Cell], dict[str, Cell]]:
        """Return a row's cells in the matrix, and those beside it by their kind."""
        before, after = self.heading.before, self.heading.after
        cells = [cell if cell.text else Cell(BLANK) for cell in line.cells[: len(before)]]
        cells += [cell for cell in line.cells[len(before) :] if cell.text]
        if len(cells) < len(before) + len(after):
            raise DataError(
                f"{self.what} lacks cells under its heading, in the line {line.text!r}."
            )
        stop = len(cells) - len(after)
        beside = dict(zip(before + after, cells[: len(before)] + cells[stop:], strict=True))
        return cells[len(before) : stop], beside

    def _absent_row(
        self, rows: list[Line], cells: Grid, beside: dict[str, list[Cell]], n_names: int
    ) -> str | None:
        """In a triangle without its diagonal, return the name of the row that has no cells."""
        k, lengths = len(rows), sorted(map(len, cells))
        ends = ends_of(cells)
        if lengths != list(range(1, k + 1)) or any(map(is_surely_diagonal, ends)):
            return None
        if rows[0].label:
            return self._absent_label(rows, is_lower(cells))
        heads = self.heading.heads
        counts = [*map(len, beside.values()), *([n_names] if n_names else [])]
        counts += [len(heads)] if heads and not heads[0].strip("(.)").isdecimal() else []
        if counts:
            return "" if counts[0] == k + 1 else None
        if any(cell.text.startswith("-") for cell in ends) or re.search(
            "[ck]orrel", self.title, re.I
        ):
            return ""
        if re.search("varian", self.title, re.IGNORECASE):
            return None
        raise DataError(
            f"{self.what} may have {k} variables with their variances, or {k + 1} without the "
            "diagonal. Name them with columns=, or start the text with the line 'Covariances' or "
            "'Correlations'."
        )

    def _absent_label(self, rows: list[Line], is_first: bool) -> str | None:
        heads, labels = self.heading.heads, [line.label for line in rows]
        if rows[0].number == 2:
            raise DataError(
                f"{self.what} starts at variable 2. Add a line with the number and the label of "
                "the first."
            )
        at = self.lines.index(rows[0]) - 1 if is_first else self.lines.index(rows[-1]) + 1
        if 0 <= at < len(self.lines) and not (line := self.lines[at]).filled:
            is_short = len(line.label) <= 2 * max(map(len, labels)) + 10
            if is_short and rows[0].number is None and not _TITLE.search(line.text):
                return line.label
        if is_first and list(heads[1:]) == labels[:-1]:
            return heads[0]
        return heads[-1] if not is_first and list(heads[:-1]) == labels[1:] else None

    def _checked(self, names: list[str]) -> list[str] | None:
        if not any(names):
            heads = self.heading.heads[-len(names) :]
            if len(heads) < len(names) or heads[0].strip("(.)").isdecimal():
                return None
            names = list(heads)
        name, count = Counter(names).most_common(1)[0]
        if count > 1 or not all(names):
            fault = f"{count} rows named {name!r}" if name and count > 1 else "rows without a name"
            raise DataError(
                f"{self.what} has {fault}. Give each variable one line, with a label of its own."
            )
        return names
