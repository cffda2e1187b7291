"""The tables of the factors' correlations and of their reliability."""

import numpy as np
import pandas as pd

from skpsem.inference._point import Point
from skpsem.inference.errors._covariance import covariance
from skpsem.inference.reliability._frames import reliability_by_part, validity_by_part
from skpsem.inference.reliability._intervals import Intervals
from skpsem.report.formats._sheet import Row, Span, Text
from skpsem.report.tables._style import Panels, Style, interval, series
from skpsem.report.tables._table import Table

_COEFFICIENTS: dict[str, tuple[list[str | Span], str]] = {
    "alpha": (["α"], "Cronbach's alpha"),
    "omega": (["ω"], "McDonald's omega"),
    "omega_hierarchical": (["ω", Span("h", "sub")], "the part of omega due to this factor alone"),
    "ave": (["AVE"], "average variance extracted"),
}


def correlations_table(point: Point, style: Style) -> Table:
    found = validity_by_part(point, style.scales, _intervals(point, style))
    by_part = {at: list(dict.fromkeys([*f["lhs"], *f["rhs"]])) for at, f in found.items()}
    size, panels = max(map(len, by_part.values())), Panels()
    for part in found:
        names = by_part[part]
        matrix = np.where(np.eye(len(names)), 1, np.nan)
        texts = [[""] * at + ["—"] + [""] * (size - at - 1) for at in range(len(names))]
        for _, pair in found[part].iterrows():
            row, column = names.index(pair["rhs"]), names.index(pair["lhs"])
            matrix[row, column] = pair["correlation"]
            texts[row][column] = _cell(pair, "correlation", style)
        rows = [
            Row([f"{at + 1}. {style.label(name)}", *texts[at]]) for at, name in enumerate(names)
        ]
        panels[part] = pd.DataFrame(matrix, pd.Index(names, name="factor"), names), rows
    header: list[Text] = ["Factor", *(str(at + 1) for at in range(size))]
    notes = style.interval_notes(point.fit) + style.sign_notes(point.fit)
    return style.table(point.fit, "Factor Correlations", header, panels, notes)


def reliability_table(point: Point, style: Style) -> Table:
    found = reliability_by_part(point, style.scales, _intervals(point, style))
    whole, panels = pd.concat(found.values()), Panels()
    shown = [name for name in _COEFFICIENTS if whole[name].notna().any()]
    for part in found:
        rows = [
            Row(
                [
                    *(style.label(factor), str(len(own["indicators"]))),
                    *(_cell(own, name, style) for name in shown),
                ]
            )
            for factor, own in found[part].iterrows()
        ]
        frame = found[part][shown]
        frame.insert(0, "n_items", found[part]["indicators"].map(len))
        panels[part] = frame, rows

    meanings = [[*_COEFFICIENTS[name][0], f" = {_COEFFICIENTS[name][1]}"] for name in shown]
    notes: list[Text] = [[*[part for one in meanings for part in ("; ", *one)][1:], "."]]
    items = {item for indicators in whole["indicators"] for item in indicators}
    if items.intersection(dict(point.table.schema.categories)):
        notes.append("For ordinal items, α and ω are those of the observed sum score.")
    if turned := dict.fromkeys(item for own in whole["reversed"] for item in own):
        notes.append(f"Scored in reverse: {series([*map(style.label, turned)])}.")
    header: list[Text] = ["Factor", "Items", *(_COEFFICIENTS[name][0] for name in shown)]
    notes += style.interval_notes(point.fit)
    return style.table(point.fit, "Reliability of the Scales", header, panels, notes)


def _intervals(point: Point, style: Style) -> Intervals | None:
    if not style.intervals:
        return None
    errors = covariance(point, style.se)
    return Intervals(style.level, errors.kind, errors, df=point.sample.error_df)


def _cell(row: pd.Series, name: str, style: Style) -> str:
    has_interval = row.get(f"{name}_se", 0) > 0
    ends = [style.bounded(row[f"{name}_{end}"]) for end in ("lower", "upper") if has_interval]
    return " ".join([style.bounded(row[name]), *([interval(*ends)] if ends else [])])
