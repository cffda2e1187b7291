"""The table of factor loadings."""

import numpy as np
import pandas as pd

from skpsem._text import display_width
from skpsem.exceptions import ModelError
from skpsem.implied._standardized import standardizing_factors
from skpsem.inference._estimates import EstimateOptions, estimate_table
from skpsem.inference._point import Point
from skpsem.inference.errors._covariance import covariance
from skpsem.inference.errors._selective import half_width
from skpsem.inference.reliability._scales import find_scales
from skpsem.report.formats._sheet import Row, Span, Text
from skpsem.report.tables._style import Panels, Style, italic
from skpsem.report.tables._table import Table

_MOST_IN_HEADER = 40  # characters of the factors' names, past which the columns are numbered


def loadings_table(point: Point, style: Style) -> Table:
    fit, table = point.fit, point.table
    is_loading = table.is_loading & table.is_reported
    if not is_loading.any():
        raise ModelError("This model has no loadings. Its table is 'paths'.")
    values = table.totals(fit.theta)
    is_shown = is_loading & (values != 0)
    values = values + fit.blanks(totals=True)
    if style.standardized:
        values = values * standardizing_factors(table, fit.implied)["std_all"]
    widths = _half_widths(point, style)
    names, scales = table.plain_variables, find_scales(fit, style.scales)
    # A factor that has the same name at two levels has one column.
    factors = list(dict.fromkeys(names[at] for at in np.unique(table.right[is_loading])))
    cells = {
        row: (table.left.item(row), names[table.right[row]]) for row in np.flatnonzero(is_shown)
    }
    own = {
        part: [(at, names[scale.factor]) for scale in found for at in scale.indicators.tolist()]
        for part, found in scales.items()
    }
    shown = {part: {cells[r]: r for r in np.flatnonzero(is_shown & part.has_row)} for part in own}
    has_others = any(shown[part].keys() - own[part] for part in own)

    panels: Panels = {}
    for part, found in shown.items():
        # Items stand under their last factor, which in a bifactor model is the narrow one.
        home = {item: factors.index(factor) for item, factor in own[part]}
        loaded = np.unique(table.left[is_loading & part.has_row]).tolist()
        items = sorted(loaded, key=lambda at: (at >= len(table.observed), home.get(at, np.inf), at))
        if not items:
            continue
        at = np.array([[found.get((item, factor), -1) for factor in factors] for item in items])
        matrix, width = np.append(values, np.nan)[at], np.append(widths, np.nan)[at]
        implied, bold = fit.implied[part.group], set(own[part] if has_others else ())
        residual, total = implied.residual_variances[items], implied.variances[items]
        shares = 1 - residual / np.where((total > 0) & (residual >= 0), total, np.nan)
        rows = []
        for item, line, margins, share in zip(items, matrix, width, shares, strict=True):
            texts: list[Text] = [style.label(names[item])]
            for factor, value, margin in zip(factors, line, margins, strict=True):
                text = style.with_interval(value, value - margin, value + margin)
                texts.append(Span(text, "bold" if (item, factor) in bold else ""))
            rows.append(Row([*texts, style.bounded(share)]))
        index = pd.Index([names[item] for item in items], name="item")
        panels[part] = pd.DataFrame(matrix, index, factors), rows

    notes = style.interval_notes(fit)
    if has_others:
        notes.append("Bold marks the factor to which an item belongs.")
    if (is_loading & ~is_shown & table.is_estimated).any():
        notes.append("Blank loadings are zero, by the model or by the selection.")
    elif any(frame.isna().any(axis=None) for frame, _ in panels.values()):
        notes.append("Blank loadings are fixed at zero.")
    heads = [*map(style.label, factors)]
    if sum(map(display_width, heads)) > _MOST_IN_HEADER:
        notes.insert(0, "; ".join(f"{at + 1} = {name}" for at, name in enumerate(heads)) + ".")
        heads = [str(at + 1) for at in range(len(heads))]
    header: list[Text] = ["Item", *heads]
    title = f"{'Standardized' if style.standardized else 'Unstandardized'} Factor Loadings"
    return style.table(fit, title, [*header, [italic("R"), Span("2", "super")]], panels, notes)


def _half_widths(point: Point, style: Style) -> np.ndarray:
    """Return by row half of its interval's width, or NaN if it has none."""
    if not style.intervals:
        return np.full(len(point.table.kind), np.nan)
    options = EstimateOptions(totals=True, standardized_se=style.standardized)
    found = estimate_table(point, covariance(point, style.se), options)
    errors = found["std_all_se" if style.standardized else "se"].reindex(point.table.names)
    return half_width(style.level, point.sample.error_df) * errors.where(errors > 0).to_numpy()
