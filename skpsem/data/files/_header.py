"""Where a table starts among a file's first rows, and what its columns are called."""

from collections import Counter
from dataclasses import dataclass
from itertools import count, filterfalse, islice, pairwise
from typing import Any

from skpsem._messages import listing, warn
from skpsem.data._cells import to_label
from skpsem.data.files._numbers import GAPS, cleaned, is_number
from skpsem.exceptions import DataError, DataWarning, OptionError

FIRST_ROWS = 100  # in which the header is looked for
_QUALTRICS = frozenset(["StartDate", "ResponseId", "ResponseID", "RecordedDate", "V10"])
_SURVEY_MONKEY = frozenset(["Response", "Open-Ended Response"])


@dataclass(frozen=True)
class Header:
    names: list[str]  # as the file has them, so that some may be blank or the same
    labels: list[str]
    end: int  # the number of rows above the data


class Top:
    """The first rows as texts of one width, and the columns that hold numbers further down."""

    def __init__(self, rows: list[list[Any]]) -> None:
        self.lengths = [len(row) for row in rows]
        width = max(self.lengths, default=0)
        self.rows = [_texts(row) + [""] * (width - len(row)) for row in rows]
        self.counts = [width - row.count("") for row in self.rows]
        self.filled = [at for at, n in enumerate(self.counts) if n]
        self.widest = max(self.counts, default=0)
        wide = [at for at in self.filled if self.is_wide(at)]
        lower = zip(*(self.rows[at] for at in wide[len(wide) // 2 :]), strict=True)
        self.numeric = [at for at, cells in enumerate(lower) if _are_mostly_numbers(cells)]

    def is_wide(self, row: int) -> bool:
        return 2 * self.counts[row] > self.widest

    def _numbers_and_words(self, row: int) -> tuple[int, list[int]]:
        """In the numeric columns: how many of a row's cells are numbers, and where it has words."""
        cells = self.rows[row]
        filled = [at for at in self.numeric if cells[at] not in GAPS]
        words = [at for at in filled if not is_number(cells[at])]
        return len(filled) - len(words), words

    def is_data(self, row: int) -> bool:
        n_numbers, words = self._numbers_and_words(row)
        return n_numbers > len(words)

    def is_heading(self, row: int) -> bool:
        """Tell whether it has only words above the numbers. An answer such as "refused" recurs."""
        n_numbers, words = self._numbers_and_words(row)
        if n_numbers or not words:
            return False
        cells = self.rows[row]
        return not any(later[at] == cells[at] for later in self.rows[row + 1 :] for at in words)

    def names_all(self, cells: list[str], row: int) -> bool:
        """Tell whether the cells give each column below this row a name of its own."""
        below = [at for at in range(len(cells)) if any(later[at] for later in self.rows[row + 1 :])]
        names = [cells[at] for at in below]
        return all(names[1:]) and len(set(names)) == len(names)  # row names need none


def _texts(cells: list[Any]) -> list[str]:
    if set(map(type, cells)) != {str}:
        cells = [cell if isinstance(cell, str) else str(to_label(cell)) for cell in cells]
    return cleaned(cells)


def _are_mostly_numbers(cells: tuple[str, ...]) -> bool:
    filled = list(islice(filterfalse(GAPS.__contains__, reversed(cells)), 7))
    return 2 * sum(map(is_number, filled)) > len(filled)


def find_header(top: Top, given: list[int] | None, name: str) -> Header:
    """Return the header in the `given` rows, or else where it appears to be."""
    if not top.filled:
        raise DataError(f"{name} has no cells in its first {FIRST_ROWS} rows.")
    if given == []:
        return Header([], [], 0)
    if given and max(given) >= len(top.rows):
        raise OptionError(f"header has row {max(given) + 1}, and {name} has {len(top.rows)} rows.")
    rows = given or _heading_rows(top, name)
    if qualtrics := _qualtrics_rows(top, rows[0]):
        rows = qualtrics if given is None or len(given) == 1 else rows
    elif given is None and len(rows) > 1:
        return _choose(top, rows, name)
    names = top.rows[rows[0]][: top.lengths[rows[0]]]
    if given is None and rows[0]:
        # A name in cells that are merged downward stands in the upper one.
        above = top.rows[rows[0] - 1] if top.counts[rows[0] - 1] > 1 else [""] * len(names)
        names = [cell or upper for cell, upper in zip(names, above, strict=False)]
    return Header(names, _labels(top.rows[rows[1]], names) if rows[1:] else [], max(rows) + 1)


def _heading_rows(top: Top, name: str) -> list[int]:
    first = next(filter(top.is_wide, top.filled))
    if top.is_data(first):
        if first and top.counts[first - 1] > 1 and top.is_heading(first - 1):
            return [first - 1]
        raise DataError(
            f"{name} starts with numbers in row {first + 1}, where the columns' names should be. "
            f"If it has none, pass header=None. If these are the names, pass header={first + 1}."
        )
    rows = [first]
    for previous, row in pairwise(top.filled[top.filled.index(first) :]):
        if not top.is_heading(row):
            break
        # What stands apart above a row at least as full is the export's details.
        is_apart = row > previous + 1 and top.counts[row] >= max(top.counts[at] for at in rows)
        rows = [row] if is_apart else [*rows, row]
    return rows


def _qualtrics_rows(top: Top, first: int) -> list[int]:
    """Qualtrics writes the questions below the names, and in a text file their ids below those."""
    names, *below = top.rows[first : first + 3]
    has_ids = [any(cell.startswith(('{"ImportId', "{'ImportId")) for cell in row) for row in below]
    if any(has_ids):
        return [first, first + 1, first + 2] if has_ids[1:] == [True] else [first]
    if not below or _QUALTRICS.isdisjoint(names):
        return []
    repeats = _QUALTRICS.intersection(cell.replace(" ", "") for cell in below[0])
    return [first, first + 1] if repeats else []


def _choose(top: Top, rows: list[int], name: str) -> Header:
    """Take the names from one of several rows of words, and warn."""
    last, numbers = rows[-1], [row + 1 for row in rows]
    able = [row for row in rows if top.names_all(top.rows[row], last)]
    if not able or not _SURVEY_MONKEY.isdisjoint(top.rows[last]):
        # SurveyMonkey writes a question once, and the items of its grid below it.
        pairs = zip(top.rows[rows[0]], top.rows[last], strict=True)
        names = [upper if item in ("", *_SURVEY_MONKEY) else item for upper, item in pairs]
        if len(rows) == 2 and top.names_all(names, last) and "" in top.rows[last]:
            return Header(names, [], last + 1)
    if not able:
        raise DataError(
            f"Rows {listing(numbers)} of {name} all hold words above the numbers, and none names "
            f"each column. Pass header={numbers} with the row of the names first, and that of "
            "their labels second."
        )
    # Names have few spaces, where questions have many.
    chosen = next((row for row in able if _spaced(top.rows[row]) < 0.5), able[0])
    others = sorted(set(rows) - {chosen}, key=lambda row: -len("".join(top.rows[row])))
    labels = _labels(top.rows[others[0]], top.rows[chosen])
    order = [row + 1 for row in (chosen, *others)]
    warn(
        f"Rows {listing(numbers)} of {name} all hold words above the numbers. Row {chosen + 1} was "
        f"taken for the names{f', row {order[1]} for their labels' * bool(labels)}, and none of "
        f"them for data. Pass header={order} to confirm that, or another order, the names first.",
        DataWarning,
    )
    return Header(top.rows[chosen][: top.lengths[chosen]], labels, last + 1)


def _labels(cells: list[str], names: list[str]) -> list[str]:
    """Return the cells if they describe the columns. Units and types are short, or repeat."""
    pairs = [(cell, name) for cell, name in zip(cells, names, strict=False) if cell]
    is_longer = sum(len(cell) - len(name) for cell, name in pairs) > 0
    return cells if is_longer and 2 * len(dict(pairs)) > len(pairs) else []


def _spaced(cells: list[str]) -> float:
    return sum(" " in cell for cell in cells) / (len(cells) - cells.count(""))


def name_columns(header: Header, with_data: list[int], name: str) -> dict[int, str]:
    """Return a name of its own for each column that has a name or data, by position."""
    given = {at: " ".join(cell.split()) for at, cell in enumerate(header.names) if cell}
    counts = Counter(given.values())
    names, taken, renamed = {}, set(counts), []
    for at in sorted({*given, *with_data}):
        stem = given.get(at, f"V{at + 1}")
        if at in given and counts[stem] == 1:
            names[at] = stem
            continue
        # No copy keeps the name, so that a model cannot take the wrong one unnoticed.
        names[at] = stem if stem not in taken else _numbered(stem, taken)
        taken.add(names[at])
        # R and pandas write their row names under no name.
        if given and at >= min(given):
            renamed.append(f"{at + 1} is {names[at]!r}")
    if renamed:
        warn(
            f"Some columns of {name} have no name, or share one, so column "
            f"{', '.join(renamed[:12])}{' and so on' * (len(renamed) > 12)}.",
            DataWarning,
        )
    return names


def _numbered(stem: str, taken: set[str]) -> str:
    return next(name for number in count(1) if (name := f"{stem}_{number}") not in taken)
