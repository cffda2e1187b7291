"""Sheets as LaTeX, with the rules of booktabs."""

import math
import re
import unicodedata

from skpsem.report.formats._sheet import LONG, Row, Sheet, Text, ems, spans

_MOST_LINES = 40  # of a float, which cannot break across pages
_LINE = 34.5  # in ems: that of the standard classes, the narrowest that a table is likely to meet
_PADDING = 0.8  # in ems, between columns
_SIZES = {"": 1.0, r"\small": 0.92, r"\footnotesize": 0.85, r"\scriptsize": 0.76}
_COMMANDS = {
    "italic": "textit",
    "bold": "textbf",
    "sub": "textsubscript",
    "super": "textsuperscript",
}
_ITALIC = r"\itshape"
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"
_MATH = {"−": "-", "→": r"\rightarrow", "≤": r"\leq", "≥": r"\geq", "×": r"\times"}
_MATH |= {"≠": r"\neq", "≈": r"\approx", "←": r"\leftarrow", "ς": r"\varsigma", "ο": "o"}
# LaTeX's default encoding lacks these.
_ONLY_IN_T1 = {
    **{"„": "quotedblbase", "‚": "quotesinglbase", "«": "guillemotleft", "»": "guillemotright"},
    **{"‹": "guilsinglleft", "›": "guilsinglright", "Ð": "DH", "ð": "dh", "Þ": "TH", "þ": "th"},
    **{"Đ": "DJ", "đ": "dj", "Ŋ": "NG", "ŋ": "ng"},
    **{sign: f"k{{{base}}}" for sign, base in zip("ĄąĘęĮįŲų", "AaEeIiUu", strict=True)},
}
_TEXT = {
    "\\": "textbackslash",
    "~": "textasciitilde",
    "^": "textasciicircum",
    "<": "textless",
    ">": "textgreater",
    "|": "textbar",
    "`": "textasciigrave",
}


def _greek(letter: str) -> str:
    name = unicodedata.name(letter).split()[-1].replace("LAMDA", "LAMBDA")
    return "\\" + (name.title() if letter.isupper() else name.lower())


_SIGNS = str.maketrans(
    {sign: "\\" + sign for sign in "&%$#_{}"}
    | {sign: rf"{{\fontencoding{{T1}}\selectfont\{name}}}" for sign, name in _ONLY_IN_T1.items()}
    | {sign: rf"\{name}{{}}" for sign, name in _TEXT.items()}
    | {sign: f"${code}$" for sign, code in (_MATH | {g: _greek(g) for g in _GREEK}).items()}
    | {'"': "''"}
)


def to_latex(sheets: list[Sheet]) -> str:
    return "\n".join(_sheet(sheet) for sheet in sheets)


def _sheet(sheet: Sheet) -> str:
    title, note = _text(sheet.title), [_text(sheet.note)] if sheet.notes else []
    heading = [rf"\subsection*{{{title}}}"] if title else []
    if not sheet.rows:
        return "\n".join([*heading, *note, ""])
    size, boxes = _layout(sheet.widths)
    n_columns = len(boxes)
    columns = "@{}l" + "r" * (n_columns - 1) + "@{}"
    head = [r"\toprule"]
    if sheet.header:
        head += [_row(Row(sheet.header), boxes), r"\midrule"]
    body = [*(_row(row, boxes) for row in sheet.rows), r"\bottomrule"]
    setting = rf"{size}\setlength{{\tabcolsep}}{{{_PADDING / 2}em}}"
    note = [rf"\par\smallskip\noindent {text}" for text in note]
    stretched = columns.replace("@{}l", r"@{}l@{\extracolsep{\fill}\hspace{2\tabcolsep}}")
    if sheet.is_numbered and _n_lines(sheet) <= _MOST_LINES:
        lines = [
            *(r"\begin{table}[htbp]", rf"\caption{{{title}}}\smallskip", setting),
            rf"\begin{{tabular*}}{{\linewidth}}{{{stretched}}}",
            *(*head, *body, r"\end{tabular*}", *note, r"\end{table}"),
        ]
    else:
        caption = [rf"\caption{{{title}}} \\", *head, r"\endfirsthead"] if sheet.is_numbered else []
        lines = [
            *([] if sheet.is_numbered else heading),
            rf"\begingroup{setting}\setlength{{\LTleft}}{{0pt}}\setlength{{\LTright}}{{0pt}}",
            r"\setlength{\LTpost}{0pt}",
            rf"\begin{{longtable}}{{{stretched}}}",
            *(*caption, *head, r"\endhead", *body, r"\end{longtable}", *note, r"\par\endgroup"),
        ]
    return "\n".join([*lines, ""])


def _n_lines(sheet: Sheet) -> float:
    """Estimate the table's height, in which long names wrap and headings have room above."""
    room = max(_LINE - sum(width + _PADDING for width in sheet.widths[1:]), LONG)
    return sum(1.5 if r.spans_table else math.ceil(ems(r.cells[0]) / room) for r in sheet.rows)


def _layout(widths: list[float]) -> tuple[str, list[str]]:
    """Return the type's size, and the width of the box in which each long column wraps."""
    n_long, padding = sum(width > LONG for width in widths), _PADDING * (len(widths) - 1)
    fixed = padding + sum(width for width in widths if width <= LONG)
    least = fixed + n_long * LONG
    size = next((size for size, scale in _SIZES.items() if least * scale <= _LINE), r"\scriptsize")
    if (padding + sum(widths)) * _SIZES[size] <= _LINE:
        return size, [""] * len(widths)
    box = rf"\dimexpr(\linewidth-{fixed:.1f}em)/{n_long}\relax"
    if least * _SIZES[size] > _LINE:  # it may stand out of a narrow page, but stays legible
        box = f"{0.7 * LONG:.1f}em"
    return size, [box if width > LONG else "" for width in widths]


def _row(row: Row, boxes: list[str]) -> str:
    if row.spans_table:
        # A box without width leaves the columns as they are.
        is_heading, text = row.kind == "heading", _text(row.cells[0])
        cell = rf"\rlap{{\parbox[t]{{\linewidth}}{{{_ITALIC * is_heading}\strut {text}\strut}}}}"
        return rf"\addlinespace{cell} \\*" if is_heading else rf"{cell} \\"
    cells = [_text(cell) for cell in row.cells]
    if row.kind == "inner":
        cells[0] = rf"\quad {cells[0]}"
    for at, box in enumerate(boxes):
        if box:
            shape = r"\raggedleft" if at else r"\raggedright\hangindent=1em"
            cells[at] = rf"\parbox[t]{{{box}}}{{{shape}\strut {cells[at]}\strut}}"
    # The command that ends the last row would take one of these for its own argument.
    return "{}" * cells[0].startswith(("[", "*", "(")) + " & ".join(cells) + r" \\"


def _text(text: Text) -> str:
    parts = []
    for span in spans(text):
        # Two hyphens would become a dash.
        escaped = re.sub("-(?=-)", "-{}", span.text.translate(_SIGNS))
        parts.append(rf"\{_COMMANDS[span.style]}{{{escaped}}}" if span.style else escaped)
    return "".join(parts)
