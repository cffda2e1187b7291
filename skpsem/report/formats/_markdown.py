"""Sheets as Markdown with pipe tables, as GitHub, Quarto and pandoc read it."""

import re

from skpsem._text import display_width
from skpsem.report.formats._sheet import Row, Sheet, Span, Text, spans

# A bracket that opens a number's interval starts no link, and an arrow no tag.
_SPECIAL = re.compile(r"[\\`*_|&~$^#@{}]|\[(?![−.\d]+, [−.\d]+\]$)|<(?![-\s.\d])|-(?=-)|:(?=\S)")
_MARKS = {"italic": "*{}*", "bold": "**{}**", "sub": "<sub>{}</sub>", "super": "<sup>{}</sup>"}


def to_markdown(sheets: list[Sheet]) -> str:
    return "\n\n".join(part for sheet in sheets for part in _parts(sheet) if part) + "\n"


def _parts(sheet: Sheet) -> list[str]:
    title = _text(Span(sheet.title, "italic" if sheet.is_numbered else "bold"))
    if not sheet.rows:
        return [title, _text(sheet.note)]
    size = len(sheet.widths)
    lines = [_cells(row, size) for row in [Row(sheet.header or [""]), *sheet.rows]]
    widths = [max(3, *map(display_width, column)) for column in zip(*lines, strict=True)]
    rule = [":" + "-" * (widths[0] - 1), *("-" * (width - 1) + ":" for width in widths[1:])]
    lines.insert(1, rule)
    return [title, "\n".join(_line(cells, widths) for cells in lines), _text(sheet.note)]


def _cells(row: Row, size: int) -> list[str]:
    cells = [_text(cell) for cell in row.cells]
    if row.kind == "heading":
        cells[0] = f"*{cells[0]}*"
    elif row.kind == "inner":
        cells[0] = f"&emsp;{cells[0]}"
    return cells + [""] * (size - len(cells))


def _line(cells: list[str], widths: list[int]) -> str:
    pads = [" " * (width - display_width(cell)) for cell, width in zip(cells, widths, strict=True)]
    rest = (pad + cell for pad, cell in zip(pads[1:], cells[1:], strict=True))
    return f"| {' | '.join([cells[0] + pads[0], *rest])} |"


def _text(text: Text) -> str:
    parts = []
    for span in spans(text):
        escaped = _SPECIAL.sub(r"\\\g<0>", span.text)
        parts.append(_MARKS[span.style].format(escaped.strip()) if span.style else escaped)
    return "".join(parts)
