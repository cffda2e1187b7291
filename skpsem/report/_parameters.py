"""The summary's blocks of parameters."""

from typing import Any

import numpy as np

from skpsem._messages import counted
from skpsem.infer._overview import Overview
from skpsem.model._table import Kind, ParameterTable
from skpsem.report._layout import Block, number, p_value

_TITLES = (
    "Loadings",
    "Regressions",
    "Covariances",
    "Variances",
    "Intercepts",
    "Thresholds",
    "Scale factors",
)
_ERRORS = {
    "sandwich": "sandwich",
    "sandwich_expected": "sandwich, on the expected information",
    "observed": "observed information",
    "expected": "expected information",
}
_SELECTION = {
    "naive": "P-values and intervals ignore the selection; see inference= and validate().",
    "scheffe": "P-values and intervals allow for the selection by Scheffé's bound.",
    "polyhedral": "Estimates are debiased; p-values and intervals condition on the selected signs.",
}


def parameter_blocks(overview: Overview, digits: int) -> list[Block]:
    estimates, table, options = overview.estimates, overview.fit.table, overview.options
    assert estimates is not None
    notes = [f"Standard errors: {_ERRORS[overview.se]}. Intervals: {100 * options.level:g}%."]
    if overview.fit.is_selectable.any():
        notes.append(_SELECTION[options.inference])
    if options.debias and options.inference != "polyhedral":
        notes.append("Estimates are debiased by one step.")

    names = ["estimate", "se", "z", "p_value", "lower", "upper", "std_all"]
    names += ["std_all_se"] * options.standardized_se
    header = ["", "", "estimate", "se", "z", "p", "lower", "upper", "std.all", "its se"][
        : len(names) + 2
    ]
    cells = dict(
        zip(
            estimates.index.tolist(),
            estimates[["label", "status", *names]].to_numpy().tolist(),
            strict=True,
        )
    )
    blocks = [Block("Parameters", notes=notes)]
    kinds = _kinds(table)
    for group in range(table.n_groups):
        if table.schema.groups:
            blocks.append(Block(_group_title(overview, group)))
        suffix = f"/{table.schema.groups[group]}" if table.schema.groups else ""
        for at, title in enumerate(_TITLES):
            rows = np.flatnonzero(
                (table.group == group) & (kinds == at) & ~table.is_covariate_moment
            )
            found = {
                table.names[row].removesuffix(suffix): cells.get(table.names[row])
                for row in rows.tolist()
            }
            blocks += _block(
                title, header, {name: row for name, row in found.items() if row}, digits
            )
    defined = {f"{d.name} := {d.text}": ["", *cells[d.name][1:]] for d in table.definitions}
    return blocks + _block("Defined parameters", header, defined, digits)


def _kinds(table: ParameterTable) -> np.ndarray:
    """Each row's position in the titles."""
    tests = [table.is_loading, table.kind == Kind.PATH, table.is_variance]
    others = [table.kind == kind for kind in (Kind.COVARIANCE, Kind.INTERCEPT, Kind.THRESHOLD)]
    return np.select(tests + others, [0, 1, 3, 2, 4, 5], 6)


def _group_title(overview: Overview, group: int) -> str:
    schema = overview.fit.table.schema
    title = f"Group {schema.groups[group]}"
    if schema.reference == group:
        return f"{title} (reference)"
    if schema.reference < 0 or overview.options.totals:
        return title
    return f"{title} (increments over {schema.groups[schema.reference]})"


def _block(title: str, header: list[str], found: dict[str, Any], digits: int) -> list[Block]:
    rows, n_zero = [], 0
    for name, (label, status, estimate, *rest) in found.items():
        if status == "penalized" and estimate == 0:
            n_zero += 1
            continue
        cells = [number(value, digits) for value in (estimate, *rest)]
        cells[3] = p_value(rest[2], digits)
        if rest[0] == 0 and status == "fixed":
            cells[1:6] = [""] * 5
        shown = {"penalized": "pen", "free": "", "defined": ""}.get(status, status)
        rows.append([f"{name} ({label})" if label else name, shown, *cells])
    notes = [f"Not shown: {counted(n_zero, 'penalized parameter')} at zero."] if n_zero else []
    return [Block(title, rows, header if rows else [], notes, "parameters")] if found else []
