"""The path diagram."""

from __future__ import annotations

import textwrap
from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np

from skpsem._messages import check_flag
from skpsem.model._table import Kind
from skpsem.plot._columns import Columns, is_factor_model
from skpsem.plot._flow import Flow
from skpsem.plot._inputs import Estimator, chosen_groups, fitted, require, total_values
from skpsem.plot._style import COLORS, GREY
from skpsem.report._layout import printable
from skpsem.report._numbers import value_label
from skpsem.report._states import State, row_states

if TYPE_CHECKING:
    from graphviz import Digraph

# They differ in more than colour, for print in grey.
_LOOKS = {
    State.FREE: {"style": "solid"},
    State.DERIVED: {"style": "solid"},
    State.FIXED: {"style": "dashed"},
    State.SELECTED: {"style": "bold", "color": COLORS[0], "fontcolor": COLORS[0]},
    State.DROPPED: {"style": "dotted", "color": GREY, "arrowhead": "empty", "arrowtail": "empty"},
}
_BOX = {"shape": "box", "width": "0.6", "height": "0.3"}
_OVAL = {"shape": "ellipse", "width": "1", "height": "0.6"}
_FONT = {"fontname": "Helvetica,Arial,sans-serif"}
_LINE_OF_NAME = 24


def diagram(
    estimator: Estimator,
    *,
    standardized: bool = False,
    dropped: bool = True,
    variances: bool = False,
    group: Hashable = None,
) -> Digraph:
    """Return the path diagram of the chosen point.

    Columns are boxes and factors are ellipses. A free path is solid, a fixed one dashed, a
    selected one bold and blue, and a dropped one dotted and grey. Means, thresholds, paths fixed
    at zero and the covariances among covariates are left out.

    Parameters
    ----------
    estimator : PenalizedSEM or SemiConfirmatoryFA
        A fitted estimator.
    standardized : bool, default=False
        Label the paths with ``std_all``.
    dropped : bool, default=True
        Draw the paths that the penalty set to zero.
    variances : bool, default=False
        Draw the (residual) variances, as loops.
    group : label, optional
        By default all groups, each under its label. Values are totals, never increments.

    Returns
    -------
    graph : graphviz.Digraph
        It shows in a notebook. That, and its ``render``, need the Graphviz program ``dot``.

    Examples
    --------
    >>> from skpsem import PenalizedSEM, plot
    >>> from skpsem.datasets import load_holzinger_swineford
    >>> X = load_holzinger_swineford()
    >>> sem = PenalizedSEM("f =~ x1 + x2 + x3 + pen() * x7 + pen() * x9", n_lams=10).fit(X)
    >>> "x9" in plot.diagram(sem).source
    True
    """
    fit = fitted(estimator)._fit
    check_flag("dropped", dropped)
    check_flag("variances", variances)
    table, groups = fit.table, chosen_groups(fit, group)
    values, states = total_values(fit, standardized), row_states(fit, totals=True)
    totals = total_values(fit, False)
    is_drawn = (table.kind <= Kind.COVARIANCE) & table.is_reported & ~table.is_covariate_moment
    is_drawn &= (states != State.FIXED) | (totals != 0)
    is_drawn &= ((states != State.DROPPED) | dropped) & (~table.is_variance | variances)

    names = [_lines(name) for name in table.variables]
    layout = (
        Columns(table, totals, names, is_drawn) if is_factor_model(table) else Flow(table, totals)
    )
    graph = require("graphviz").Digraph(
        graph_attr=layout.graph | _FONT,
        node_attr={"fontsize": "12", "margin": "0.06,0.03"} | _FONT,
        edge_attr={"fontsize": "10", "arrowsize": "0.7"} | _FONT,
    )
    # Graphviz stacks clusters from the bottom up.
    for panel, at in reversed(list(enumerate(groups))):
        rows = np.flatnonzero(is_drawn & (table.group == at))
        frame = _frame(layout, panel, table.schema.groups[at] if table.schema.groups else None)
        _add_nodes(frame, layout, panel, at, names)
        # Dropped paths come first, so that they lie under the others.
        for row in rows[np.argsort(states[rows] != State.DROPPED, kind="stable")].tolist():
            _add_edge(frame, layout, panel, row, states[row], values[row])
        graph.subgraph(frame)
    return graph


def _frame(layout: Columns | Flow, panel: int, label: Hashable) -> Digraph:
    """An empty subgraph for one group, under its label."""
    frame = require("graphviz").Digraph()
    if label is not None and isinstance(layout, Columns):
        title = layout.title(panel)
        frame.node(f"g{panel}", _literal(_lines(label)), shape="plain", fontsize="14", **title)
    elif label is not None:
        frame.name = f"cluster_{panel}"
        frame.attr(label=_literal(_lines(label)), color=GREY)
    return frame


def _node(panel: int, variable: int) -> str:
    """Nodes go by number, because Graphviz would read a colon in a name as a port."""
    return f"g{panel}v{variable}"


def _add_nodes(
    graph: Digraph, layout: Columns | Flow, panel: int, group: int, names: list[list[str]]
) -> None:
    table = layout.table
    shown = np.r_[: table.n_modelled, table.factor_positions]
    for at in shown[table.is_present[group, shown]].tolist():
        look = (_BOX if at < table.n_modelled else _OVAL) | layout.node(at, panel)
        graph.node(_node(panel, at), _literal(names[at]), **look)


def _add_edge(
    graph: Digraph, layout: Columns | Flow, panel: int, row: int, state: State, value: float
) -> None:
    table, label = layout.table, "" if state == State.DROPPED else value_label(value)
    look = _LOOKS[state] | layout.edge(row, panel, label)
    if table.is_covariance[row]:
        look["dir"] = "both"
    ends = [_node(panel, table.right[row]), _node(panel, table.stated_left[row])]
    graph.edge(*(ends[::-1] if look.get("dir") == "back" else ends), **look)


def _lines(name: object) -> list[str]:
    return textwrap.wrap(printable(str(name)), _LINE_OF_NAME, break_on_hyphens=False) or [""]


def _literal(lines: list[str]) -> str:
    """A label in which Graphviz reads no escape, entity or tag."""
    graphviz = require("graphviz")
    return graphviz.nohtml(r"\n".join(graphviz.escape(s).replace("&", "&amp;") for s in lines))
