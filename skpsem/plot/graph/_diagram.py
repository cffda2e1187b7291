"""The path diagram."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Literal

import numpy as np

from skpsem._messages import check_flag, check_range
from skpsem._typing import Floats
from skpsem.inference._fit import Fit
from skpsem.plot._blocks import (
    GroupOption,
    block_title,
    chosen_blocks,
    deviating_rows,
    deviation_text,
    grid_columns,
    level_title,
    levels_of,
)
from skpsem.plot._inputs import Estimator, fitted, total_values
from skpsem.plot._labels import Labels, LabelsOption, ems, signed
from skpsem.plot._style import COLORS, GREY
from skpsem.plot.graph._canvas import NOTE_LINE, NOTE_SIZE, Canvas, Stroke
from skpsem.plot.graph._links import Link, Links, Role
from skpsem.plot.graph._nodes import VALUE_SIZE, Nodes
from skpsem.plot.graph._routes import Routes
from skpsem.report._states import State

if TYPE_CHECKING:
    from graphviz import Digraph

# They differ in more than colour, for print in grey.
_LOOKS = {
    State.FREE: {"style": "solid"},
    State.FIXED: {"style": "dashed"},
    State.SELECTED: {"style": "solid", "color": COLORS[0], "fontcolor": COLORS[0]}
    | {"arrowhead": "vee", "arrowtail": "vee"},
    State.DROPPED: {"style": "dotted", "color": GREY, "arrowhead": "empty", "arrowtail": "empty"},
}
_DEVIATING = {"color": COLORS[1], "fontcolor": COLORS[1]}
_TITLE_SIZE, _MARGIN, _SAMPLE = 13, 26.0, 28.0


def diagram(
    estimator: Estimator,
    *,
    standardized: bool = False,
    cutoff: float | Literal["auto"] = "auto",
    dropped: bool = True,
    variances: bool = False,
    group: GroupOption = None,
    combine: bool = False,
    labels: LabelsOption = None,
    legend: bool = True,
) -> Digraph:
    """Return the path diagram of the chosen point.

    Columns are boxes and factors are ellipses. A line's width follows its standardized size. A
    free path is solid, a fixed one dashed, a selected one blue, and a dropped one dotted and grey.
    Where parameters are tied or fused across groups, those that differ are orange.
    A two-level model has the level between clusters above the one within.

    Means, thresholds, paths fixed at zero and the covariances among covariates are left out. So
    are paths below the cutoff and variables without a path, and a note counts those.

    Parameters
    ----------
    estimator : PenalizedSEM or SemiConfirmatoryFA
        A fitted estimator.
    standardized : bool, default=False
        Label the paths with ``std_all``.
    cutoff : float or "auto", default="auto"
        Hide the paths and covariances whose standardized size is below this in every group that
        is drawn. ``"auto"`` hides small cross-loadings, covariances or regressions only if there
        are too many of them to follow, in a model of over 75 lines, and never a main loading.
        0 draws everything.
    dropped : bool, default=True
        Draw the paths that the penalty set to zero, unless the cutoff hides them.
    variances : bool, default=False
        Draw the (residual) variances, as loops.
    group : label or list of labels, optional
        By default all groups, in a grid of panels. Values are totals, never increments.
    combine : bool, default=False
        Draw the groups as one panel, with the range of each value that is not the same in all.
    labels : dict or False, optional
        Text to show for the names of columns, factors and groups, over the estimator's
        ``labels_``. False shows the names.
    legend : bool, default=True
        Add the key to the lines, and the note on what is left out. Without them, that note is
        still the graph's ``comment``, for a caption.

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
    >>> "Visual perception" in plot.diagram(sem, labels={"x1": "Visual perception"}).source
    True
    """
    sem = fitted(estimator)
    flags = {"dropped": dropped, "variances": variances, "combine": combine, "legend": legend}
    for name, flag in flags.items():
        check_flag(name, flag)
    if not (isinstance(cutoff, str) and cutoff == "auto"):
        check_range("cutoff", cutoff, 0, np.inf, "of at least 0, or 'auto'")
    fit, names, canvas = sem._fit, Labels(sem, labels), Canvas()
    blocks = chosen_blocks(fit, group)
    panels = [blocks] if combine else [[block] for block in blocks]
    values, key, notes = total_values(fit, standardized), dict[str, Stroke](), []
    width = height = 0.0
    for level in reversed(levels_of(fit.table)):  # the clusters' level is on top
        links = Links(fit, blocks, level, cutoff, dropped, variances)
        sheet = _Sheet(fit, links, panels, names, values)
        size = sheet.draw(canvas, height)
        width, height, key = max(width, size[0]), height + size[1] + _MARGIN, key | sheet.key()
        if left_out := links.left_out():
            notes.append(
                f"Not drawn{f' {level} clusters' if level else ''}: {'; '.join(left_out)}."
            )
    canvas.graph.comment = " ".join(notes) or None
    if legend:
        scale = "Standardized" if standardized else "Unstandardized"
        note = f"{scale} estimates. Line width follows standardized size."
        canvas.origin = np.array([0, height - _MARGIN + 16])
        _add_legend(canvas, {} if list(key) == ["free"] else key, [note, *notes], max(width, 350))
    return canvas.graph


class _Sheet:
    """Panels with one layout. Each shows a block, or the range of several."""

    def __init__(
        self,
        fit: Fit,
        links: Links,
        panels: list[list[int]],
        labels: Labels,
        values: Floats,
    ) -> None:
        self._table, self._links, self._panels, self._labels = fit.table, links, panels, labels
        self._values, self._is_deviating = values, deviating_rows(fit)
        self._states: set[State] = set()
        self._deviating: set[str] = set()
        self._strokes = [self._strokes_of(blocks) for blocks in panels]
        strokes = [stroke for panel in self._strokes for stroke in panel.values()]
        widest = max((ems(s.text) * (1 + 0.1 * s.is_bold) for s in strokes), default=0)
        label_width = VALUE_SIZE * (widest + 0.6)
        self._texts, p = self._node_texts(), len(fit.table.observed)
        self._nodes = Nodes(self._texts, p, links, label_width)
        self._routes = Routes(self._nodes, links.drawn, label_width)

    def _node_texts(self) -> dict[int, str]:
        variables, p, texts = self._links.variables, len(self._table.observed), dict[int, str]()
        boxes, ovals = [at for at in variables if at < p], [at for at in variables if at >= p]
        for nodes, room in (boxes, (44, 2) if len(boxes) > 16 else (28, 3)), (ovals, (18, 3)):
            names = [self._table.plain_variables[at] for at in nodes]
            texts.update(zip(nodes, self._labels.fitted(names, *room), strict=True))
        return texts

    def _strokes_of(self, blocks: list[int]) -> dict[Link, Stroke]:
        strokes, order = {}, list(Role)
        # Dropped paths come first, so that they lie under the others.
        for link in sorted(
            self._links.drawn, key=lambda at: (not at.is_dropped, order.index(at.role))
        ):
            rows = [row for row in link.rows if self._table.group[row] in blocks]
            if self._links.shows(rows):
                strokes[link] = self._stroke(link, rows, len(rows) < len(blocks))
        return strokes

    def _stroke(self, link: Link, rows: list[int], lacks_some: bool) -> Stroke:
        state = State(self._links.states[rows].max())
        state = State.FREE if state == State.DERIVED else state
        is_deviating = bool(self._is_deviating[rows].any())
        self._states.add(state)
        if is_deviating:
            self._deviating.add(link.role.value.removeprefix("cross-"))
        look = _LOOKS[state] | (_DEVIATING if is_deviating else {})
        if state == State.DROPPED:
            return Stroke(look, 0.8)
        values = np.append(self._values[rows], [0] * lacks_some)
        text = " to ".join(dict.fromkeys(map(signed, (values.min(), values.max()))))
        # A variance is no effect, and its loop has no room for a wide line.
        size = 0.1 if link.role == Role.VARIANCE else min(self._links.sizes[rows].mean(), 1)
        return Stroke(look, 0.3 + 2.7 * size, text, is_deviating)

    def draw(self, canvas: Canvas, top: float) -> Floats:
        """Draw the panels in a grid from `top` down, and return its width and height."""
        titles = [self._title(blocks) for blocks in self._panels]
        above = np.array([0, 2.0 * _TITLE_SIZE * any(titles)])
        size = np.maximum(self._routes.extent, (_TITLE_SIZE * max(map(ems, titles)), 0))
        step = size + above + _MARGIN
        n_columns = grid_columns(len(titles), *step)
        for panel, title in enumerate(titles):
            canvas.origin = step * divmod(panel, n_columns)[::-1] + np.array([0, top])
            if title:
                canvas.text(
                    f"g{panel}{self._links.level}", title, np.array([0, _TITLE_SIZE]), _TITLE_SIZE
                )
            canvas.origin = canvas.origin + above - self._routes.corner
            self._draw_panel(canvas, panel)
        return step * (n_columns, -(-len(titles) // n_columns)) - _MARGIN

    def _title(self, blocks: list[int]) -> str:
        if len(blocks) > 1:
            return level_title(f"{len(blocks)} groups", self._links.level, self._labels)
        return block_title(self._table, blocks[0], self._labels, self._links.level)

    def _draw_panel(self, canvas: Canvas, panel: int) -> None:
        # Nodes go by number, because Graphviz would read a colon in a name as a port.
        nodes, routes, prefix = self._nodes, self._routes, f"g{panel}v"
        for at, text in self._texts.items():
            if self._table.is_present[self._panels[panel], at].any():
                shape = "ellipse" if nodes.is_oval(at) else "box"
                canvas.node(f"{prefix}{at}", text, nodes.centre[at], nodes.size[at], shape)
        for link, stroke in self._strokes[panel].items():
            ends = f"{prefix}{link.tail}", f"{prefix}{link.head}"
            n_heads = 1 + (link.role in (Role.COVARIANCE, Role.VARIANCE))
            canvas.line(ends, routes.points[link], stroke, routes.spots.get(link), n_heads)

    def key(self) -> dict[str, Stroke]:
        """The kinds of line that are drawn."""
        key = {at.name.lower(): Stroke(_LOOKS[at], 1.2) for at in _LOOKS if at in self._states}
        if self._deviating:
            differs = deviation_text(self._table, self._labels, len(self._panels[0]) > 1)
            key[f"{' or '.join(sorted(self._deviating))} {differs}"] = Stroke(_DEVIATING, 1.2)
        return key


def _add_legend(canvas: Canvas, key: dict[str, Stroke], notes: list[str], width: float) -> None:
    x = y = 0.0
    for at, (meaning, stroke) in enumerate(key.items()):
        if x + _SAMPLE + NOTE_SIZE * ems(meaning) > width:
            x, y = 0, y + NOTE_LINE
        canvas.sample(f"key{at}", stroke, np.array([x, y]), _SAMPLE)
        x += _SAMPLE + 14 + canvas.text(f"key{at}", meaning, np.array([x + _SAMPLE + 4, y]))
    lines = [
        line for note in notes for line in textwrap.wrap(note, int(width / (0.53 * NOTE_SIZE)))
    ]
    for at, line in enumerate(lines):
        canvas.text(f"note{at}", line, np.array([0, y + (at + bool(key)) * NOTE_LINE]))
