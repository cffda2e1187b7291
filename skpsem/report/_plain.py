"""A report as plain text of a fixed width."""

from collections.abc import Iterator

from skpsem._text import display_width
from skpsem.report._layout import Block, printable

WIDTH = 100
_GAP = "  "
_LEAST_FOR_NAMES = 20
_MOST_FOR_VALUE = 45


def to_text(blocks: list[Block]) -> str:
    families: dict[str, list[list[str]]] = {}
    tables = [_table(block) for block in blocks]
    for block, table in zip(blocks, tables, strict=True):
        families.setdefault(block.family or block.title, []).extend(table)
    panels = {family: list(_panels(rows)) for family, rows in families.items()}
    parts = []
    for block, table in zip(blocks, tables, strict=True):
        lines = _wrap(printable(block.title), "") if block.title else []
        if block.is_heading:
            lines.append("-" * max(map(display_width, lines)))
        for room, widths in panels[block.family or block.title]:
            lines += [line for row in table for line in _lines(row, room, widths)]
        for note in block.notes:
            lines += _wrap(printable(note), _GAP if block.title else "")
        parts.append("\n".join(lines))
    return "\n\n".join(parts)


def _table(block: Block) -> list[list[str]]:
    rows = [block.header, *block.rows] if block.header and block.rows else block.rows
    return [[printable(cell) for cell in row] for row in rows]


def _panels(rows: list[list[str]]) -> Iterator[tuple[int, dict[int, int]]]:
    """The room for names and the columns' widths, for each run of columns that fits a line."""
    if not rows:
        return
    names, *columns = (
        [display_width(cell) for cell in column] for column in zip(*rows, strict=True)
    )
    space = WIDTH - len(_GAP) - min(max(names), _LEAST_FOR_NAMES)
    runs: list[dict[int, int]] = [{}]
    for at, column in enumerate(columns, start=1):
        if width := max((width for width in column if width <= _MOST_FOR_VALUE), default=1):
            if sum(runs[-1].values()) + len(_GAP) + width > space:
                runs.append({})
            runs[-1][at] = len(_GAP) + width
    for widths in runs:
        left = WIDTH - len(_GAP) - sum(widths.values())
        yield max((width for width in names if width <= left), default=0), widths


def _lines(row: list[str], room: int, widths: dict[int, int]) -> list[str]:
    name, pads = row[0], {at: width - display_width(row[at]) for at, width in widths.items()}
    if min(pads.values(), default=1) < 1:
        return _wrap(" ".join(row), _GAP)
    cells = "".join(" " * pad + row[at] for at, pad in pads.items())
    if display_width(name) <= room:
        return [f"{_GAP}{name}{' ' * (room - display_width(name))}{cells}".rstrip()]
    # A long name takes lines of its own, so that the numbers stay in their columns.
    return [*_wrap(name, _GAP), f"{_GAP}{' ' * room}{cells}".rstrip()]


def _wrap(text: str, indent: str) -> list[str]:
    """Unlike `textwrap`, it counts a terminal's columns, and never breaks at the "-" of "<-"."""
    lines = []
    while display_width(indent + text) > WIDTH:
        end = WIDTH - len(indent)
        while display_width(indent + text[:end]) > WIDTH:
            end -= 1
        space = text.rfind(" ", end // 2, end + 1)
        lines.append(indent + text[: space if space > 0 else end].rstrip())
        text = text[space + 1 if space > 0 else end :]
    return [*lines, indent + text]
