"""The text that stands for a column, a factor, a group or a parameter, cut to the room it has."""

import textwrap
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Literal, TypeAlias

import pandas as pd

from skpsem._levels import at_level, level_of
from skpsem._text import clean_name, display_width
from skpsem.exceptions import OptionError
from skpsem.model._table import OPERATORS, Kind, ParameterTable
from skpsem.report._layout import printable
from skpsem.report._numbers import value_label

LabelsOption: TypeAlias = Mapping[Any, str] | pd.Series | Literal[False] | None

_ARROWS = {"<-": " ← ", "<->": " ↔ ", "|": " | ", "~*~": " ~*~ "}
# In ems of DejaVu Sans, which is the widest of the usual fonts.
_WIDTHS = (
    dict.fromkeys("ijlIJ.,:;'|!/ ", 0.32)
    | dict.fromkeys('frt()[]-"', 0.41)
    | dict.fromkeys("ABCDGHKNOQRUVXZ&", 0.75)
    | dict.fromkeys("w−+<>=←↔", 0.84)
    | dict.fromkeys("mMW%@…", 1.0)
)


class Labels:
    """The labels that a plot was given, over those that the estimator kept of its data."""

    def __init__(self, estimator: object, given: LabelsOption) -> None:
        if not (given is None or given is False or isinstance(given, Mapping | pd.Series)):
            raise OptionError(
                "labels must be a dict from names to text, None or False; got "
                f"{type(given).__name__}."
            )
        own = {} if given is False else getattr(estimator, "labels_", {})
        pairs = [*own.items(), *(() if given is None or given is False else given.items())]
        # A codebook has gaps, and line breaks of its own.
        self._texts = {
            clean_name(str(name)): " ".join(str(text).split())
            for name, text in pairs
            if isinstance(text, str) or not pd.isna(text)
        }

    def text(self, name: Hashable, default: str | None = None) -> str:
        return printable(self._texts.get(clean_name(str(name))) or default or str(name))

    def fitted(self, names: Sequence[Hashable], width: int, n_lines: int = 1) -> list[str]:
        """Wrap or cut each label. Those that the cut makes alike start with their names."""
        texts = [fit_text(self.text(name), width, n_lines) for name in names]
        counts = Counter(cut for cut, _ in set(zip(texts, map(self.text, names), strict=True)))
        return [
            fit_text(f"{printable(str(name))}: {self.text(name)}", width, n_lines)
            if counts[text] > 1 and self.text(name) != str(name)
            else text
            for name, text in zip(names, texts, strict=True)
        ]

    def parameters(self, table: ParameterTable, rows: Sequence[int], width: int = 28) -> list[str]:
        """Name rows without their groups: as in `coef_`, or with arrows if a label applies."""
        texts = self.fitted(table.plain_variables, width)
        is_plain = all(self.text(name) == printable(name) for name in table.plain_variables)
        names = []
        for row in rows:
            other, operator = table.other_variable[row], OPERATORS[table.kind[row]]
            left = texts[table.stated_left[row]]
            right = left if table.kind[row] == Kind.SCALE else table.right_names[row]
            sign = operator if is_plain else _ARROWS[operator]
            name = left + sign + (texts[other] if other >= 0 else right)
            if table.has_levels:
                level = level_of(table.variables[table.left[row]])
                name = at_level(name, level) if is_plain else f"{name} ({self.text(level)})"
            names.append(name)
        return names


def short(name: object, width: int = 32) -> str:
    """Cut a long name in the middle: questionnaire items tend to differ at either end."""
    text = printable(str(name))
    if display_width(text) <= width:
        return text
    half = max(width * len(text) // (2 * display_width(text)), 2)
    start, end = text[:half], text[1 - half :]
    # Whole words read better, if that costs little.
    if (cut := text.rfind(" ", 2 * half // 3, half + 1)) > 0:
        start = text[:cut]
    if (cut := text.find(" ", -half, len(text) - half // 2)) > 0:
        end = text[cut + 1 :]
    return f"{start.rstrip()}…{end.lstrip()}"


def fit_text(text: str, width: int, n_lines: int) -> str:
    """Break a text into at most `n_lines` even lines. If it is too long, its middle goes."""
    if n_lines == 1 or display_width(text) <= width:
        return short(text, width)
    if " " not in text and text.isascii() and len(text) <= 1.5 * width:
        return text  # a name in code is not broken for a few characters
    signs = max(width * len(text) // display_width(text), 2)  # in a line
    room = width * n_lines
    while len(lines := _wrap(cut := short(text, room), signs)) > n_lines:
        room -= 2
    while signs > max(map(len, cut.split())) and len(_wrap(cut, signs - 1)) == len(lines):
        signs -= 1
    return "\n".join(_wrap(cut, signs))


def _wrap(text: str, width: int) -> list[str]:
    return textwrap.wrap(text, width, break_on_hyphens=False)


def ems(text: str) -> float:
    """Estimate the width of a text's longest line, in units of the font size."""
    return max(
        sum(_WIDTHS.get(sign) or min(0.64 * display_width(sign), 1) for sign in line)
        for line in text.split("\n")
    )


def signed(value: float) -> str:
    """Write a value with a true minus sign."""
    return value_label(value).replace("-", "−")
