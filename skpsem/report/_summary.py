"""The summary of a fit."""

import pandas as pd

from skpsem._levels import at_level
from skpsem._messages import check_range, in_groups, listing
from skpsem.report._html import to_html
from skpsem.report._layout import Block
from skpsem.report._measures import fit_block, level_block
from skpsem.report._numbers import magnitude, number
from skpsem.report._overview import Overview
from skpsem.report._parameters import parameter_blocks
from skpsem.report._plain import to_text
from skpsem.report._setting import data_block, estimation_block
from skpsem.report.formats._exports import Exports
from skpsem.report.formats._sheet import Sheet, from_blocks


class Summary(Exports):
    """What ``summary`` returns. It prints as text, and shows as HTML in a notebook.

    Attributes
    ----------
    frame : DataFrame
        The estimates, unrounded, as ``estimates`` gives them. It is empty without the section
        ``"parameters"``.

    Examples
    --------
    >>> from skpsem import PenalizedSEM
    >>> from skpsem.datasets import load_holzinger_swineford
    >>> X = load_holzinger_swineford()
    >>> summary = PenalizedSEM("x4 ~ x1").fit(X).summary(sections="r_squared")
    >>> summary.as_text().split()
    ['R-squared', 'x4', '0.139']
    """

    __module__ = "skpsem"

    def __init__(self, blocks: list[Block], frame: pd.DataFrame | None) -> None:
        self._blocks, self.frame = blocks, pd.DataFrame() if frame is None else frame

    def _sheets(self) -> list[Sheet]:
        return from_blocks(self._blocks)

    def as_text(self) -> str:
        """Return the report as plain text, at most 100 columns wide.

        Returns
        -------
        text : str
            What ``print`` shows.
        """
        return to_text(self._blocks)

    def as_html(self) -> str:
        """Return the report as an HTML fragment.

        Returns
        -------
        html : str
            What a notebook shows. Names and labels are escaped.
        """
        return to_html(self._blocks)

    __repr__ = as_text
    _repr_html_ = as_html


def summarize(overview: Overview, digits: int) -> Summary:
    check_range("digits", digits, 0, 16, "from 0 to 15")
    fit, sections, digits = overview.fit, overview.sections, int(digits)
    blocks = [Block(notes=alerts, is_alert=True)] if (alerts := _alerts(overview)) else []
    if "overview" in sections:
        blocks += [data_block(fit), estimation_block(fit, digits, overview.n_false)]
    if "fit" in sections:
        blocks.append(fit_block(overview, digits))
    if overview.by_level is not None:
        blocks.append(level_block(overview.by_level, digits))
    if "parameters" in sections:
        blocks += parameter_blocks(overview, digits)
    if overview.reversed_factors:
        blocks.append(Block(notes=_signs(overview)))
    if overview.slacks:
        rows = [[text, magnitude(value, digits)] for text, value in overview.slacks.items()]
        blocks.append(Block("Constraints", rows, ["", "slack"]))
    if overview.r_squared is not None and len(overview.r_squared):
        blocks.append(_r_squared(overview.r_squared, digits))
    blocks = blocks or [Block(notes=[f"This model has nothing under {listing(sections)}."])]
    return Summary(blocks, overview.estimates if "parameters" in sections else None)


def _alerts(overview: Overview) -> list[str]:
    """What no choice of sections may hide."""
    fit, alerts = overview.fit, []
    if not fit.path.converged[fit.index]:
        alerts.append("NOT CONVERGED: the figures below are those of the last iterate.")
    alerts += [f"IMPROPER SOLUTION: {problem}." for problem in overview.problems]
    if overview.without_errors:
        alerts.append(
            f"NO STANDARD ERRORS for {listing(overview.without_errors)}: the model is not "
            "identified at this point, or the point is no minimum."
        )
    return alerts


def _signs(overview: Overview) -> list[str]:
    labels, notes = overview.fit.table.schema.groups, []
    for factor, groups, strongest, marker in overview.reversed_factors:
        where = in_groups([labels[group] for group in groups] if labels else [])
        remedy = (
            f"List {strongest!r} first to turn it, or in SemiConfirmatoryFA set orient='majority'."
            if marker is None
            else f"Make {strongest!r} its marker in place of {marker!r} to turn it."
        )
        notes.append(f"Most anchors of {factor!r} load negatively{where}. {remedy}")
    return notes


def _r_squared(shares: pd.Series, digits: int) -> Block:
    rows = []
    for key, value in shares.items():
        labels = dict(
            zip(shares.index.names, key if isinstance(key, tuple) else [key], strict=True)
        )
        name = at_level(labels[None], labels.get("level", ""))
        rows.append(
            [f"{name}/{labels['group']}" if "group" in labels else name, number(value, digits)]
        )
    return Block("R-squared", rows)
