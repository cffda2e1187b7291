"""The summary's blocks of parameters."""

import math

import numpy as np

from skpsem._levels import LEVELS, plain_name
from skpsem._messages import counted
from skpsem._typing import Ints
from skpsem.inference.errors._polyhedral_scope import is_lam_chosen, uncovered_penalties
from skpsem.model._table import Kind, ParameterTable
from skpsem.report._layout import Block
from skpsem.report._numbers import magnitude, number, p_value
from skpsem.report._overview import Overview
from skpsem.report._states import State, group_order, row_states

_FAMILY = "parameters"
_COLUMNS = {
    "estimate": "estimate",
    "se": "se",
    "z": "z",
    "p_value": "p",
    "lower": "lower",
    "upper": "upper",
    "std_all": "std.all",
    "std_all_se": "std.se",
}
_TAGS = {
    State.FIXED: "fixed",
    State.DERIVED: "derived",
    State.FREE: "",
    State.SELECTED: "pen",
    State.DROPPED: "dropped",
}
_ERRORS = {
    "sandwich": "sandwich",
    "sandwich_expected": "sandwich, on the expected information",
    "observed": "observed information",
    "expected": "expected information",
}
_SELECTION = {
    "naive": "P-values and intervals ignore the selection; see inference= and validate().",
    "decorrelated": "Estimates and tests are from decorrelated scores, and allow for selection.",
    "scheffe": "P-values and intervals allow for the selection by Scheffé's bound.",
    "polyhedral": "Estimates are debiased; p-values and intervals condition on the selected signs.",
}


def parameter_blocks(overview: Overview, digits: int) -> list[Block]:
    table, printer = overview.fit.table, _Printer(overview, digits)
    blocks = [Block("Parameters", notes=_notes(overview), family=_FAMILY, is_heading=True)]
    sections = _sections(table)
    if overview.fit.sample.source == "covariances":
        del sections["Intercepts"]  # the means are unknown
    for group in group_order(overview.fit):
        if table.schema.groups:
            blocks.append(Block(_group_title(overview, group), family=_FAMILY, is_heading=True))
        for is_between, level in enumerate(LEVELS[: 1 + table.has_levels]):
            if table.has_levels:
                title = f"{level.capitalize()} clusters"
                blocks.append(Block(title, family=_FAMILY, is_heading=True))
            is_here = (table.group == group) & (table.is_between[table.left] == is_between)
            blocks += [printer.block(name, rows[is_here[rows]]) for name, rows in sections.items()]
    blocks.append(printer.definitions())
    return [block for block in blocks if block.rows or block.notes or block.is_heading]


def _notes(overview: Overview) -> list[str]:
    options = overview.options
    if overview.se is None:
        notes = [
            "No standard errors: under this loss they need the rows. Set store_data=True, on a "
            "frame in memory."
        ]
    else:
        notes = [f"Standard errors: {_ERRORS[overview.se]}. Intervals: {100 * options.level:g}%."]
    is_polyhedral = options.inference == "polyhedral"
    if is_polyhedral and (penalties := uncovered_penalties(overview.fit)):
        notes.append(
            "Estimates are debiased. No p-values or intervals: the polyhedral test does not hold "
            f"under {penalties}. Use validate(), inference='decorrelated' or the lasso."
        )
    elif overview.fit.is_selectable.any() or options.inference != "naive":
        notes.append(_SELECTION[options.inference])
        if is_polyhedral and is_lam_chosen(overview.fit):
            notes.append("They ignore that these rows chose lam, so p-values can be too small.")
    if options.debias and options.inference in ("naive", "scheffe"):
        notes.append("Estimates are debiased by one step.")
    return notes


def _sections(table: ParameterTable) -> dict[str, Ints]:
    """Each title's rows, in lavaan's order: loadings by factor, and the rest by their left name."""
    members = {
        "Loadings": table.is_loading,
        "Composite weights": table.is_weight,
        "Regressions": table.is_path & ~table.is_loading & ~table.is_weight,
        "Covariances": table.is_covariance & ~table.is_variance,
        "Intercepts": table.is_intercept,
        "Thresholds": table.kind == Kind.THRESHOLD,
        "Variances": table.is_variance,
        "Scale factors": table.kind == Kind.SCALE,
    }
    order = np.argsort(np.where(table.is_loading, table.right, table.left), kind="stable")
    is_shown = table.is_reported & ~table.is_covariate_moment
    if table.has_levels:  # a deviation from the cluster's mean has no intercept of its own
        deviations = np.flatnonzero(table.mean_holder != np.arange(table.n_modelled))
        is_zero = table.is_intercept & ~table.is_estimated & (table.fixed_totals == 0)
        is_shown &= ~(is_zero & np.isin(table.left, deviations))
        is_shown &= ~(is_zero & (table.left >= table.n_modelled))
    order = order[is_shown[order]]
    return {title: order[is_member[order]] for title, is_member in members.items()}


def _group_title(overview: Overview, group: int) -> str:
    schema = overview.fit.table.schema
    title = f"Group {schema.groups[group]}"
    if schema.reference == group:
        return f"{title} (reference)"
    if schema.reference < 0:
        return title
    if overview.options.totals:
        return f"{title} (totals)"
    return f"{title} (increments over {schema.groups[schema.reference]})"


class _Printer:
    """Turns rows of the parameter table into rows of strings."""

    def __init__(self, overview: Overview, digits: int) -> None:
        fit, estimates, totals = overview.fit, overview.estimates, overview.options.totals
        assert estimates is not None
        self.table, self.digits = fit.table, digits
        self.tests_dropped = overview.options.inference == "decorrelated"
        columns = [name for name in _COLUMNS if name in estimates]
        self.header = ["", "", *(_COLUMNS[name] for name in columns)]
        self.values = np.column_stack([estimates[name].to_numpy() for name in columns])
        self.position = {name: at for at, name in enumerate(estimates.index.tolist())}
        self.states = row_states(fit, totals)
        is_increment = (self.table.base >= 0) & (self.states != State.DERIVED)
        is_unchanged = is_increment & (self.table.own_values(fit.theta) == 0)
        self.tags = dict.fromkeys(np.flatnonzero(~fit.active & (fit.theta != 0)).tolist(), "target")
        for tie, entries in enumerate(fit.distinct.ties(), start=1):
            self.tags |= dict.fromkeys(entries.tolist(), f"tie {tie}")
        self.is_shared = is_unchanged & (self.states != State.FIXED) & totals
        self.is_idle = is_unchanged & (self.states == State.FIXED) & (not totals)

    def block(self, title: str, rows: Ints) -> Block:
        is_dropped = (self.states[rows] == State.DROPPED) & (not self.tests_dropped)
        is_idle = self.is_idle[rows]
        shown = rows[~is_dropped & ~is_idle].tolist()
        printed = [self._row(row) for row in shown if self.table.names[row] in self.position]
        counts = {"penalized parameter": is_dropped.sum(), "fixed increment": is_idle.sum()}
        folded = " and ".join(counted(count, noun) for noun, count in counts.items() if count)
        notes = [f"Not shown: {folded} at zero."] if folded else []
        return Block(title, printed, self.header, notes, _FAMILY)

    def definitions(self) -> Block:
        rows = [[f"{d.name} := {d.text}", "", *self._cells(d.name)] for d in self.table.definitions]
        return Block("Defined parameters", rows, self.header, family=_FAMILY)

    def _row(self, row: int) -> list[str]:
        table, state = self.table, State(self.states.item(row))
        name, label = table.names[row], table.label[row]
        cells = self._cells(name, is_selected=state == State.SELECTED)
        tag = "= ref" if self.is_shared[row] else self.tags.get(table.index[row], _TAGS[state])
        if not tag and self.values[self.position[name], 1] == 0:
            tag = "held"
        if table.schema.groups:
            name = name.removesuffix(f"/{table.schema.groups[table.group[row]]}")
        if table.has_levels:
            name = plain_name(name)
        return [f"{name} ({label})" if label else name, tag, *cells]

    def _cells(self, name: str, is_selected: bool = False) -> list[str]:
        estimate, se, z, p, lower, upper, *standardized = self.values[self.position[name]].tolist()
        digits = self.digits
        if not se > 0:
            se = z = p = lower = upper = math.nan
        # Fixed decimals mislead where they hide the error, or make a selected value a zero.
        least = 10.0**-digits
        is_hidden = se < least or (abs(estimate) < least and (is_selected or math.isnan(se)))
        in_units = magnitude if is_hidden else number
        return [
            *(in_units(value, digits) for value in (estimate, se)),
            *(number(z, digits), p_value(p, digits)),
            *(in_units(value, digits) for value in (lower, upper)),
            *(number(value, digits) for value in standardized),
        ]
