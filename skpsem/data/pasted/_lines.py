"""The lines of a pasted table, each as a label and the cells that follow it."""

import re
from dataclasses import dataclass, replace
from itertools import dropwhile

from skpsem._text import clean_name

BLANK = "-"  # any dash in place of a number
_SIGNS = str.maketrans(
    dict.fromkeys("−–‒‐‑﹣－", "-")
    | dict.fromkeys("—―", "--")
    | dict.fromkeys("\u00a0\u2002\u2003\u2009\u202f±", " ")
    | dict.fromkeys("|;&", "\t")
    | dict.fromkeys("∗⁎†‡§⁺ᵃᵇᶜᵈ¹²³", "*")
    | {"·": ".", '"': None}
)
_NUMBER = r"[+-]?(?:\d[\d.,]*|[.,]\d+)(?:[eE][+-]?\d+)?"
# A letter for a footnote, "ns" and "+" may follow a fraction.
_CELL = re.compile(rf"([(\[]?)({_NUMBER})(?:[a-d+]|n\.?s\.?)?[)\]]?")
_BLANK = re.compile(r"[(\[]?(-{1,3}|\.|_+|NA|n/a|NaN)[)\]]?")
_FRACTION = re.compile(r"(?<![\w.])\d*[.,]\d")
_LOOSE_MINUS = re.compile(r"−[ \u00a0\u2009\u202f](?=[.,]?\d)")
_NUMBERED = re.compile(r"\(?(\d{1,3})(?:[.):]\s*|\s+)(?=[^\W\d]|\d+[^\W\de])")
_RULE = re.compile(
    r"[-=_:+\s]*([-=_]{3}[-=_:+\s]*[-=_]|[-=_]{4})[-=_:+\s]*|(\[[^],\t]+[,\t][^]]+\]\s*)+"
)
_NOTE = re.compile(r"\W*(notes?\b|anmerkung|p\s*[<≤]|n\s*=)|\*.*\b(level|p\s*[<≤])", re.IGNORECASE)
_CAPTION = re.compile(r"(table|tabelle|tableau|tabla|tab\.)\s*[A-Z]?\d", re.IGNORECASE)


@dataclass(frozen=True)
class Cell:
    text: str  # a number without its marks, `BLANK`, or nothing between two tabs
    is_bracketed: bool = False


@dataclass(frozen=True)
class Line:
    text: str
    number: int | None  # that of "2. Anxiety"
    label: str
    cells: tuple[Cell, ...]
    may_end_label: bool = False  # whether the first cell is such as the 2 of "Time 2"

    @property
    def filled(self) -> list[Cell]:
        return [cell for cell in self.cells if cell.text]

    @property
    def stray(self) -> str | None:
        """What is no cell, but stands after one."""
        words = self.label.split()
        has_number = any(_FRACTION.match(word.lstrip("<>(-")) for word in words)
        return words[-1] if has_number else None


def table_lines(text: str) -> tuple[list[str], str]:
    """Return the lines of the table, and its caption and notes."""
    # Some journals set a space after the minus. In every row, it is the diagonal's dash.
    if not all(_LOOSE_MINUS.search(s) for s in text.splitlines() if _FRACTION.search(s)):
        text = text if re.search(r"−\s*$", text, re.MULTILINE) else _LOOSE_MINUS.sub("−", text)
    text = re.sub(r"(?<=\w) & (?=[^\W\d])", " \0 ", text) if "\\\\" not in text else text
    text = re.sub(r"\\\\|\\(top|mid|bottom)rule|\\hline|[$^{}]", "", text)
    text = text.translate(_SIGNS).replace("\0", "&")
    text = re.sub(r"--(?=[.,]?\d)", "-", text)
    is_csv = re.search(r"\.\d+\W?,[-(.\d,]", text)
    text = re.sub("," if is_csv else r"(?<=[\d*]),(?=\s|$)", "\t", text)
    lines = [line for line in map(clean_name, text.splitlines()) if line]
    lines = [line for line in lines if not _RULE.fullmatch(line)]
    first = next((at for at, line in enumerate(lines) if _FRACTION.search(line)), 0)
    end = next((at for at in range(first + 1, len(lines)) if _NOTE.match(lines[at])), len(lines))
    is_around = [at >= end or _CAPTION.match(s) or _NOTE.match(s) for at, s in enumerate(lines)]
    pairs = list(zip(lines, is_around, strict=True))
    return [s for s, around in pairs if not around], " ".join(s for s, around in pairs if around)


def without_row_numbers(lines: list[Line]) -> list[Line]:
    """Drop the first cells, if they number rows that have no names."""
    rows = [line for line in lines if line.cells and not line.label]
    if len(rows) < 3 or any(r.cells[0].text.rstrip(".") != str(n) for n, r in enumerate(rows, 1)):
        return lines
    numbered = {
        id(row): replace(row, number=n, cells=row.cells[1:]) for n, row in enumerate(rows, 1)
    }
    return [numbered.get(id(line), line) for line in lines]


def split_line(line: str, least: float, least_if_apart: float) -> Line:
    """Split a line. The 2 of "Item 2" may be a cell, which only the table's shape can tell.

    It belongs to the label from `least` up, or if a wider gap follows, from `least_if_apart`.
    """
    rest = line.replace("*", "").strip()
    if numbered := _NUMBERED.match(rest):
        rest = rest[numbered.end() :]
    words = re.split(r"( *\t *| +)", rest)  # with the gaps between them
    start = len(words) + 1
    while start > 0 and _as_cell(words[start - 2]):
        start -= 2
    may_end_label = False
    if 0 < start < len(words) and words[start].isdecimal() and words[start - 1] == " ":
        is_apart = words[start + 1 : start + 2] not in ([" "], [])
        may_end_label = float(words[start]) < (least_if_apart if is_apart else least)
        start += 2 * (not may_end_label)
    cells = tuple(cell for word in words[start::2] if (cell := _as_cell(word)))
    label = " ".join("".join(words[:start]).split()).rstrip(":")
    if not label:
        cells = tuple(dropwhile(lambda cell: not cell.text, cells))
    number = int(numbered[1]) if numbered else None
    return Line(" ".join(line.split()), number, label, cells, may_end_label)


def _as_cell(word: str) -> Cell | None:
    if not word or _BLANK.fullmatch(word):
        return Cell(word and BLANK)
    found = _CELL.fullmatch(word)
    if not found or (word[-1].isalpha() and not _FRACTION.search(word)):
        return None
    return Cell(found[2], bool(found[1]))
