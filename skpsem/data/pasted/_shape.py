"""Which cells of a pasted table stand where in the matrix."""

import re
from collections.abc import Sequence

from skpsem.data.pasted._lines import BLANK, Cell

Grid = list[list[Cell]]
_BLANK = Cell(BLANK)


def is_lower(rows: Sequence[Sequence[Cell]]) -> bool:
    return len(rows[0]) < len(rows[-1])


def ends_of(rows: Sequence[Sequence[Cell]]) -> list[Cell]:
    """Return the cells that would be a triangle's diagonal."""
    return [row[-1 if is_lower(rows) else 0] for row in rows if row]


def arrange(rows: Grid, n_heads: int) -> Grid | None:
    """Return the cells as a square, or None if they are no square and no triangle."""
    k, lengths = len(rows), [len(row) for row in rows]
    rising = list(range(k + 1))
    # Papers also leave out a column that would hold only a cell of the diagonal.
    ends = ends_of(rows)[:-1] if is_lower(rows) else ends_of(rows)[1:]
    may_lack_column = n_heads != k and all(map(is_surely_diagonal, ends))
    lower = [rising[1:], rising[:-1]] + [[*rising[1:-1], k - 1]] * may_lack_column
    if lengths == [k] * k:
        return rows
    if lengths in lower and is_lower(rows):
        return [row + [_BLANK] * (k - len(row)) for row in rows]
    if lengths[::-1] in lower and lengths[0] > lengths[-1]:
        return [[_BLANK] * (k - len(row)) + row for row in rows]
    if lengths == [k - 1] * k:
        # Dashes fill a triangle that lacks its last column, or else only the diagonal is left out.
        if all(cell == _BLANK for cell in rows[0][1:]):
            return [[*row, _BLANK] for row in rows]
        return [[*row[:at], _BLANK, *row[at:]] for at, row in enumerate(rows)]
    return None


def first_misfit(rows: Grid) -> tuple[int, int]:
    """Return the first row that departs from the nearest shape, and how long it should be."""
    k, lengths = len(rows), [len(row) for row in rows]
    rising = list(range(k + 1))
    shapes = rising[1:], rising[:-1], rising[:0:-1], rising[-2::-1], [k] * k
    nearest = max(shapes, key=lambda shape: sum(map(int.__eq__, shape, lengths)))
    return next((at, n) for at, n in enumerate(nearest) if n != lengths[at])


def is_surely_diagonal(cell: Cell) -> bool:
    """Tell whether it can be no correlation: a dash, a number in brackets, or one from 1 up."""
    return cell.text == BLANK or cell.is_bracketed or bool(re.match(r"\+?0*[1-9]", cell.text))
