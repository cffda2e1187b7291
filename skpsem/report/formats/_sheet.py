"""A table as text in rows and columns, before it takes any format."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import groupby
from typing import Literal, NamedTuple

from skpsem._text import display_width
from skpsem.report._layout import Block, printable

LONG = 10.0  # in ems. A column that is wider may wrap.
_EMS = dict.fromkeys(" .,:;'!|[]()-ijlft", 0.33) | dict.fromkeys("mw%<>=−→—&@MW", 0.9)


class Span(NamedTuple):
    """Text in one style. Markup is never part of the text, so users' names need no care here."""

    text: str
    style: Literal["", "italic", "bold", "sub", "super"] = ""


Text = str | Span | list[str | Span]


class Row(NamedTuple):
    """A heading or a note has one cell, which spans the table. An inner row is indented."""

    cells: list[Text]
    kind: Literal["body", "inner", "heading", "note"] = "body"

    @property
    def spans_table(self) -> bool:
        return self.kind in ("heading", "note")


@dataclass(frozen=True)
class Sheet:
    """The first column names the rows. Without rows, a sheet is its title and notes alone."""

    title: str
    header: list[Text] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)
    notes: list[Text] = field(default_factory=list)
    is_numbered: bool = True  # a table of a paper, and no part of a summary

    @property
    def widths(self) -> list[float]:
        """Return the ems of each column's widest cell."""
        rows = [row for row in [Row(self.header), *self.rows] if row.cells and not row.spans_table]
        lines = [
            [ems(cell) + (row.kind == "inner" and at == 0) for at, cell in enumerate(row.cells)]
            for row in rows
        ]
        return [max(column) for column in zip(*lines, strict=True)]

    @property
    def note(self) -> list[str | Span]:
        """Return the notes as one paragraph."""
        parts: list[str | Span] = []
        for note in self.notes:
            parts += [" ", *spans(note)]
        return [Span("Note.", "italic"), *parts] if self.is_numbered and parts else parts[1:]


def spans(text: Text) -> Iterator[Span]:
    """Yield the parts of a text, with any control codes spelled out."""
    for part in text if isinstance(text, list) else [text]:
        span = Span(part) if isinstance(part, str) else part
        if span.text:
            yield span._replace(text=printable(span.text))


def plain(text: Text) -> str:
    return "".join(span.text for span in spans(text))


def ems(text: Text) -> float:
    """Return about how wide a text is in a serif type."""
    sizes = (_EMS.get(s, 0.75 if s.isupper() else 0.51 * display_width(s)) for s in plain(text))
    return sum(sizes)


def from_blocks(blocks: Iterable[Block]) -> list[Sheet]:
    """Join the blocks of a summary that share their columns."""
    sheets = []
    for _, members in groupby(blocks, lambda block: (block.family or block.title, block.is_alert)):
        first, *others = family = list(members)
        if first.is_alert:
            sheets.append(
                Sheet("", notes=[Span(n, "bold") for n in first.notes], is_numbered=False)
            )
            continue
        header = next((block.header for block in family if block.header and block.rows), [])
        rows = _rows(first)
        for block in others:
            rows += [Row([block.title], "heading"), *_rows(block)]
            rows += [Row([note], "note") for note in block.notes]
        if all(row.spans_table for row in rows):
            rows = []
        sheets.append(Sheet(first.title, [*header], rows, [*first.notes], is_numbered=False))
    return sheets


def _rows(block: Block) -> list[Row]:
    return [
        Row([name.strip(), *cells], "inner" if name.startswith("  ") else "body")
        for name, *cells in block.rows
    ]


def to_blocks(sheet: Sheet) -> list[Block]:
    """Return the sheet in the form that prints as plain text."""
    size = len(sheet.header)
    rows = [
        ["  " * (row.kind == "inner") + plain(row.cells[0]), *map(plain, row.cells[1:])]
        for row in sheet.rows
    ]
    rows = [row + [""] * (size - len(row)) for row in rows]
    notes = [plain(sheet.note)] if sheet.notes else []
    return [Block(sheet.title, rows, [*map(plain, sheet.header)], notes)]
