"""The table of structural paths."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from skpsem._messages import counted
from skpsem.exceptions import ModelError
from skpsem.inference._estimates import EstimateOptions, estimate_table
from skpsem.inference._parts import parts_of
from skpsem.inference._point import Point
from skpsem.inference.errors._covariance import covariance
from skpsem.report._states import State, row_states
from skpsem.report.formats._sheet import Row, Text
from skpsem.report.tables._style import Panels, Style, interval, italic, p_value
from skpsem.report.tables._table import Table

_COLUMNS = ["estimate", "se", "z", "p_value", "lower", "upper", "std_all"]
_SELECTION = {
    "naive": "Tests and intervals ignore the selection.",
    "decorrelated": "Estimates and tests are from decorrelated scores, and allow for selection.",
    "scheffe": "Tests and intervals allow for the selection by Scheffé's bound.",
    "polyhedral": "Estimates are debiased; tests and intervals condition on the selected signs.",
}


def paths_table(point: Point, style: Style) -> Table:
    fit, table = point.fit, point.table
    is_path = table.is_path & ~table.is_loading & table.is_reported
    is_path &= table.is_estimated | (table.fixed_totals != 0)
    if not is_path.any():
        raise ModelError("This model has no paths but loadings. Its table is 'loadings'.")
    errors = covariance(point, style.se)
    options = EstimateOptions(style.inference, style.level, totals=True)
    found = estimate_table(point, errors, options)[_COLUMNS]
    is_dropped = is_path & (row_states(fit, totals=True) == State.DROPPED)
    is_dropped &= style.inference != "decorrelated"  # which tests these too

    panels, names = Panels(), table.plain_variables
    for part in parts_of(table):
        if not (is_own := is_path & part.has_row).any():
            continue
        at = np.flatnonzero(is_own & ~is_dropped)
        at = at[np.argsort(table.stated_left[at], kind="stable")]
        frame = found.loc[[table.names[row] for row in at]]
        pairs = [(names[table.stated_left[row]], names[table.right[row]]) for row in at]
        rows = [
            Row([f"{style.label(right)} → {style.label(left)}", *_cells(values, style)])
            for (left, right), values in zip(pairs, frame.to_numpy().tolist(), strict=True)
        ]
        index = pd.Index([f"{left}<-{right}" for left, right in pairs], name="name")
        panels[part] = frame.set_axis(index), rows

    notes: list[Text] = [[italic("B"), " = unstandardized and β = standardized coefficient."]]
    df = point.sample.error_df
    if errors.kind.startswith("sandwich"):
        design = "allow for the sampling design" if point.sample.coding.design_columns else ""
        notes.append(f"Standard errors {design or 'are robust'}.")
    if df < math.inf:
        notes.append([italic("t"), f" has {counted(round(df), 'degree')} of freedom."])
    if is_dropped.any():
        notes.append(f"Not shown: {counted(is_dropped.sum(), 'path')} that the selection dropped.")
    if fit.is_selectable.any():
        notes.append(_SELECTION[style.inference])
    notes += style.sign_notes(fit)
    symbols = map(italic, ("B", "SE", "t" if df < math.inf else "z", "p"))
    header: list[Text] = ["Path", *symbols, f"{style.percent} CI", "β"]
    result = style.table(fit, "Path Coefficients", header, panels, notes)
    return _with_definitions(result, found.loc[[d.name for d in table.definitions]], style)


def _with_definitions(result: Table, defined: pd.DataFrame, style: Style) -> Table:
    """Add the defined parameters, such as indirect effects, which belong to no group."""
    if defined.empty:
        return result
    rows = [Row(["Defined parameters"], "heading")]
    for name, values in zip(defined.index, defined.to_numpy().tolist(), strict=True):
        rows.append(Row([style.label(name), *_cells(values, style)], "inner"))
    if (index := result.frame.index).nlevels > 1:
        keys = [(*[""] * (index.nlevels - 1), name) for name in defined.index]
        defined = defined.set_axis(pd.MultiIndex.from_tuples(keys, names=index.names))
    sheet = replace(result._sheet, rows=result._sheet.rows + rows)
    return Table(pd.concat([result.frame, defined]), sheet)


def _cells(values: list[float], style: Style) -> list[Text]:
    estimate, se, z, p, lower, upper, standardized = values
    if not se > 0:
        se = z = p = lower = upper = math.nan
    # Fixed decimals mislead where they would hide the error.
    digits = style.digits
    if se < 10.0**-digits:
        digits = 1 - math.floor(math.log10(se))
    form = style.in_units if math.isnan(se) else replace(style, digits=min(digits, 15)).number
    return [
        *(form(estimate), form(se), style.number(z), p_value(p)),
        *(interval(form(lower), form(upper)), style.bounded(standardized)),
    ]
