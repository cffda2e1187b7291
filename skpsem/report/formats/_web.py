"""A sheet as an HTML fragment. Its styles are inline, so that they outrank a notebook's own."""

from html import escape

from skpsem.report.formats._sheet import LONG, Row, Sheet, Text, spans

_TAGS = {"italic": "i", "bold": "b", "sub": "sub", "super": "sup"}
_TABLE = (
    "border-collapse:collapse;border:0;width:auto;table-layout:auto;margin:1em 0;color:inherit;"
    "font-variant-numeric:tabular-nums"
)
_CELL = "padding:.2em .7em;border:0;font-weight:normal;vertical-align:top;"
_RULE = "1px solid"


def to_web(sheet: Sheet) -> str:
    widths = sheet.widths or [0.0]
    rules = [""] * (len(sheet.rows) - 1) + [f"border-bottom:{_RULE};"]
    body = "".join(_row(row, widths, rule) for row, rule in zip(sheet.rows, rules, strict=False))
    head = _row(Row(sheet.header), widths, f"border-top:{_RULE};border-bottom:{_RULE};", "th")
    # A width of 0 makes the note wrap to the table, and not the table widen to the note.
    foot = _row(Row([sheet.note], "note"), widths, "max-width:0;font-size:.9em;")
    caption = "caption-side:top;text-align:left;padding:.4em 0;color:inherit;font-style:italic"
    # The classes keep MathJax from reading a name's dollar signs as a formula.
    return (
        f'<table class="tex2jax_ignore mathjax_ignore" style="{_TABLE}">\n'
        f'<caption style="{caption}">{_text(sheet.title)}</caption>\n'
        f"<thead>{head}</thead>\n<tbody>\n{body}</tbody>\n"
        + (f"<tfoot>{foot}</tfoot>\n" if sheet.notes else "")
        + "</table>"
    )


def _row(row: Row, widths: list[float], more: str, tag: str = "td") -> str:
    cells = []
    for at, cell in enumerate(row.cells):
        style = f"{_CELL}{more}text-align:{'right' if at else 'left'};"
        style += "white-space:nowrap;" * (widths[at] <= LONG and not row.spans_table)
        style += "padding-left:1.9em;" * (row.kind == "inner" and at == 0)
        style += "font-style:italic;" * (row.kind == "heading")
        span = f' colspan="{len(widths)}"' * row.spans_table
        cells.append(f'<{tag}{span} style="{style}">{_text(cell)}</{tag}>')
    return f'<tr style="background:none">{"".join(cells)}</tr>\n'


def _text(text: Text) -> str:
    tagged = ((_TAGS.get(span.style), escape(span.text)) for span in spans(text))
    return "".join(f"<{tag}>{part}</{tag}>" if tag else part for tag, part in tagged)
