"""A report as titled tables of strings, and those as text or HTML."""

import textwrap
import unicodedata
from dataclasses import dataclass, field
from html import escape

WIDTH = 100
_STYLE = (
    "<style>.skpsem table{border-collapse:collapse;margin:0 0 1em;"
    "font-variant-numeric:tabular-nums}"
    ".skpsem caption{caption-side:top;text-align:left;font-weight:bold;white-space:nowrap}"
    ".skpsem td,.skpsem th{padding:.1em .6em;text-align:right}"
    ".skpsem td:first-child,.skpsem th:first-child{text-align:left}"
    ".skpsem th{border-bottom:1px solid}.skpsem p{margin:0 0 .6em;max-width:50em}</style>"
)


@dataclass(frozen=True)
class Block:
    """A table whose first column names its rows. Blocks of one `family` share column widths."""

    title: str = ""
    rows: list[list[str]] = field(default_factory=list)
    header: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    family: str = ""


def to_text(blocks: list[Block]) -> str:
    widths: dict[str, list[int]] = {}
    for block in blocks:
        known = widths.setdefault(block.family or block.title, [])
        for row in [block.header, *block.rows]:
            known += [0] * (len(row) - len(known))
            known[: len(row)] = map(max, known, map(_width, row))
    parts = []
    for block in blocks:
        lines = textwrap.wrap(block.title, WIDTH)
        for row in [block.header, *block.rows] if block.header else block.rows:
            lines += _text_row(row, widths[block.family or block.title])
        indent = "  " if block.title else ""
        for note in block.notes:
            lines += textwrap.wrap(note, WIDTH, initial_indent=indent, subsequent_indent=indent)
        parts.append("\n".join(lines))
    return "\n\n".join(parts)


def _text_row(row: list[str], widths: list[int]) -> list[str]:
    cells = "".join(
        " " * (2 + w - _width(c)) + c for c, w in zip(row[1:], widths[1:], strict=False)
    )
    room = max(min(widths[0], WIDTH - 2 - sum(widths[1:]) - 2 * len(widths[1:])), 0)
    if _width(row[0]) <= room:
        return [f"  {row[0]}{' ' * (room - _width(row[0]))}{cells}".rstrip()]
    # A long name takes lines of its own, so that the numbers stay in their columns.
    name = textwrap.wrap(row[0], WIDTH, initial_indent="  ", subsequent_indent="  ")
    return [*name, f"  {' ' * room}{cells}".rstrip()] if cells.strip() else name


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    signs = (sign for sign in text if not unicodedata.category(sign).startswith("M"))
    return sum(1 + (unicodedata.east_asian_width(sign) in "WF") for sign in signs)


def to_html(blocks: list[Block]) -> str:
    parts = []
    for block in blocks:
        if block.rows:
            rows = [_html_row(block.header, "th")] if block.header else []
            rows += [_html_row(row, "td") for row in block.rows]
            parts.append(f"<table><caption>{escape(block.title)}</caption>{''.join(rows)}</table>")
        elif block.title:
            parts.append(f"<p><strong>{escape(block.title)}</strong></p>")
        parts += [f"<p>{escape(note)}</p>" for note in block.notes]
    # The two classes keep MathJax from reading a name's dollar signs as a formula.
    return f'<div class="skpsem tex2jax_ignore mathjax_ignore">{_STYLE}{"".join(parts)}</div>'


def _html_row(row: list[str], tag: str) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>"


def number(value: float, digits: int) -> str:
    """Fixed digits where they show the value, else an exponent; nothing for NaN."""
    if value != value:
        return ""
    if abs(value) >= 1e7 and value - value == 0:
        return f"{value:.{min(digits, 3)}e}"
    text = f"{value:.{digits}f}"
    return text.removeprefix("-") if float(text) == 0 else text


def p_value(value: float, digits: int) -> str:
    least = 10.0 ** -max(digits, 1)
    return f"<{least:.{max(digits, 1)}f}" if value < least else number(value, max(digits, 1))
