"""What the kinds of table share: their options, APA's numbers, panels and notes."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from skpsem._levels import BETWEEN, level_of, plain_name
from skpsem._messages import check_count, check_flag, check_range
from skpsem._text import clean_name
from skpsem.exceptions import OptionError
from skpsem.inference._estimates import check_level
from skpsem.inference._fit import Fit
from skpsem.inference._parts import ModelPart
from skpsem.inference.measures._levels import groups_of
from skpsem.report._numbers import magnitude, number
from skpsem.report._states import group_order
from skpsem.report.formats._sheet import Row, Sheet, Span, Text
from skpsem.report.tables._table import Table
from skpsem.selection._anchors import reversed_factors
from skpsem.selection._diagnostics import improprieties

Panels = dict[ModelPart, tuple[pd.DataFrame, list[Row]]]  # the numbers and the rows of each


@dataclass(frozen=True)
class Style:
    """What `table` was asked for."""

    labels: Mapping[str, str]
    title: str | None
    digits: int
    standardized: bool
    intervals: bool
    se: str
    inference: str
    level: float
    scales: Any

    def __post_init__(self) -> None:
        check_count("digits", self.digits, 1)
        check_range("digits", self.digits, 1, 16, "from 1 to 15")
        check_flag("standardized", self.standardized)
        check_flag("intervals", self.intervals)
        check_level(self.level)
        if not isinstance(self.title, str | None):
            raise OptionError(f"title must be a string; got {type(self.title).__name__}.")

    def label(self, name: Hashable) -> str:
        return self.labels.get(clean_name(str(name)), str(name))

    def number(self, value: float) -> str:
        return number(value, self.digits).replace("-", "−")

    def in_units(self, value: float) -> str:
        """Where the units make a value too small for the decimals, it keeps its digits."""
        is_hidden = abs(value) < 10.0**-self.digits / 2
        return (magnitude if is_hidden else number)(value, self.digits).replace("-", "−")

    def bounded(self, value: float) -> str:
        return bounded(value, self.digits)

    def with_interval(self, value: float, lower: float, upper: float) -> str:
        form = self.bounded if self.standardized else self.in_units
        return f"{form(value)} {interval(form(lower), form(upper))}".strip()

    @property
    def percent(self) -> str:
        return f"{100 * self.level:g}%"

    def interval_notes(self, fit: Fit) -> list[Text]:
        if not self.intervals:
            return []
        rest = ", which ignore the selection" * bool(fit.is_selectable.any())
        return [f"Brackets hold {self.percent} confidence intervals{rest}."]

    def sign_notes(self, fit: Fit) -> list[Text]:
        """A reverse-keyed first item turns its factor, and with it the sign of every relation."""
        names = [self.label(found.factor) for found in reversed_factors(fit)]
        if fit.table.has_levels:
            factors = (found.factor for found in reversed_factors(fit))
            names = [f"{self.label(plain_name(name))} ({level_of(name)})" for name in factors]
        return [f"Most items load negatively on {series(names)}."] if names else []

    def _heading(self, fit: Fit, part: ModelPart) -> str:
        names = [self.label(part.labels["group"])] if "group" in part.labels else []
        names += [f"{part.level.capitalize()} clusters"] if part.level else []
        size = fit.sample.groups[part.group].n
        if part.level == BETWEEN:
            size = groups_of(fit)[part.group].statistics.n_clusters
        return f"{': '.join(names)} (n = {count(size)})"

    def table(
        self, fit: Fit, title: str, header: list[Text], panels: Panels, notes: list[Text]
    ) -> Table:
        """Stack the panels, each under a heading if there are groups or levels."""
        frames, rows, order = [], [], group_order(fit)
        for part in sorted(panels, key=lambda part: order.index(part.group)):
            frame, own = panels[part]
            frames.append(part.above(frame))
            if part.labels:
                rows.append(Row([self._heading(fit, part)], "heading"))
            rows += [row._replace(kind="inner") for row in own] if part.labels else own
        notes = [*alerts(fit), [italic("N"), f" = {count(fit.sample.n)}."], *notes]
        return Table(pd.concat(frames), Sheet(self.title or title, header, rows, notes))


def display_labels(stored: Mapping[str, str], given: Any) -> dict[str, str]:
    """Return the labels that were given, over those that the estimator kept of its data."""
    if given is False:
        return {}
    if not (given is None or isinstance(given, Mapping | pd.Series)):
        raise OptionError(
            f"labels must be a dict from names to text, None or False; got {type(given).__name__}."
        )
    pairs = [*stored.items(), *([] if given is None else given.items())]
    # A codebook has gaps, and line breaks of its own.
    known = ((name, text) for name, text in pairs if isinstance(text, str) or not pd.isna(text))
    texts = {clean_name(str(name)): " ".join(str(text).split()) for name, text in known}
    return {name: text for name, text in texts.items() if text}


def italic(text: str) -> Span:
    return Span(text, "italic")


def bounded(value: float, digits: int) -> str:
    """APA writes no zero before the point of a statistic that cannot exceed 1."""
    text = number(value, digits)
    return "−" * text.startswith("-") + text.removeprefix("-").removeprefix("0")


def p_value(value: float) -> str:
    return "< .001" if value < 0.001 else "> .999" if value > 0.999 else bounded(value, 3)


def count(value: float) -> str:
    """Degrees of freedom under a ridge, and sums of weights, need not be whole."""
    return "" if math.isnan(value) else f"{value:,.{0 if round(value, 6) % 1 == 0 else 2}f}"


def interval(lower: str, upper: str) -> str:
    return f"[{lower}, {upper}]" if lower and upper else ""


def series(names: Sequence[str]) -> str:
    """Join names, by semicolons if they are phrases."""
    return ("; " if any(" " in name for name in names) else ", ").join(n.rstrip(".") for n in names)


def alerts(fit: Fit, subject: str = "The fit") -> list[Text]:
    """What a reader of the table must not miss."""
    found = [] if fit.path.converged[fit.index] else [f"{subject} did not converge."]
    if problems := improprieties(fit):
        found.append(f"{subject} is improper: {'; '.join(problems)}.")
    return [Span(text, "bold") for text in found]
