"""A report as an HTML fragment. It takes its colours from the page, light or dark."""

from html import escape
from itertools import groupby

from skpsem._text import display_width
from skpsem.report._layout import Block, printable

_LONG_NAME = 40  # only these wrap, since a browser would break "<->" in two
_RULES = {
    "table": "border-collapse:collapse;table-layout:auto;width:auto;margin:0;color:inherit;"
    "font-variant-numeric:tabular-nums",
    "tr": "background:none",
    "tr>*": "padding:.1em .6em;border:0;text-align:right;vertical-align:bottom;white-space:nowrap",
    "tr>:first-child": "text-align:left",
    "tr>td.long": "white-space:normal;overflow-wrap:anywhere;min-width:20em;max-width:35em",
    "tr>th": "padding-top:1em;border-bottom:1px solid #888;font-weight:bold",
    "tr>th.heading": "font-size:1.15em;border-bottom:2px solid #888",
    "tr>td.inner": "padding-left:1.8em",
    "tr>td.note": "white-space:normal;font-size:.9em;opacity:.8;max-width:0",
    "p": "margin:.4em 0;padding:.3em .6em;border-left:4px solid #d55e00;font-weight:bold",
}
# Notebooks style their tables with one class and three tags, which two classes outrank.
_STYLE = "".join(f".skpsem.skpsem {selector}{{{rule}}}" for selector, rule in _RULES.items())


def to_html(blocks: list[Block]) -> str:
    parts = [f"<p>{_text(note)}</p>" for block in blocks if block.is_alert for note in block.notes]
    tables = (block for block in blocks if not block.is_alert)
    for _, group in groupby(tables, lambda block: block.family or block.title):
        family = list(group)
        span = max((len(block.rows[0]) for block in family if block.rows), default=1)
        parts.append(f"<table>{''.join(_body(block, span) for block in family)}</table>")
    # The last two classes keep MathJax from reading a name's dollar signs as a formula.
    classes = "skpsem tex2jax_ignore mathjax_ignore"
    return f'<div class="{classes}"><style>{_STYLE}</style>{"".join(parts)}</div>'


def _body(block: Block, span: int) -> str:
    if block.header and block.rows:
        rows = [_cells([block.title, *block.header[1:]], "th")]
    else:
        kind = ' class="heading"' if block.is_heading else ""
        rows = [f'<th colspan="{span}"{kind}>{_text(block.title)}</th>']
    for name, *cells in block.rows:
        kinds = {"inner": name.startswith("  "), "long": display_width(name) > _LONG_NAME}
        classes = " ".join(kind for kind, applies in kinds.items() if applies)
        rows.append(f'<td class="{classes}">{_text(name.strip())}</td>{_cells(cells, "td")}')
    rows += [f'<td colspan="{span}" class="note">{_text(note)}</td>' for note in block.notes]
    return "<tbody>" + "".join(f"<tr>{row}</tr>" for row in rows) + "</tbody>"


def _cells(cells: list[str], tag: str) -> str:
    return "".join(f"<{tag}>{_text(cell)}</{tag}>" for cell in cells)


def _text(text: str) -> str:
    return escape(printable(text))
