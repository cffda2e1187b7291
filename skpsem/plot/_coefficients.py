"""The estimates along the path."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import isotonic_regression

from skpsem._typing import Floats, Ints
from skpsem.exceptions import OptionError
from skpsem.inference._fit import Fit
from skpsem.model._table import ParameterTable
from skpsem.model.export._export import blocks_of
from skpsem.plot._blocks import GroupOption, block_title, chosen_blocks, copies_of
from skpsem.plot._grid import Grid, markers
from skpsem.plot._inputs import Estimator, chosen_names, fitted
from skpsem.plot._labels import Labels, LabelsOption, ems
from skpsem.plot._style import COLORS, GREY, LITERAL, axes, ink, legend, name_room, size_in_points
from skpsem.report._states import State, row_states

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

_LOOKS: dict[State, dict[str, Any]] = {
    State.SELECTED: {"linewidth": 1.6},
    State.FREE: {"linewidth": 1.0, "linestyle": "-."},
    State.DROPPED: {"linewidth": 0.6, "color": GREY, "zorder": 1},
}
_UNNAMED: dict[str, Any] = {"color": "#A9C7DE", "linewidth": 0.7, "zorder": 1.5}
_FONT_SIZE = 8
_MOST_NAMES = 20  # in a new figure


def coef_path(
    estimator: Estimator,
    *,
    block: str | Iterable[str] | None = None,
    variable: str | Iterable[str] | None = None,
    group: GroupOption = None,
    delta: Any = None,
    penalty_set: str | None = None,
    labels: LabelsOption = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the estimates along the path.

    It shows the penalized parameters; with `block` or `variable`, the free ones too. Those that
    the chosen point keeps are coloured and named, the largest first, and pale once the room for
    names runs out. The others are grey. With many groups, a parameter's copies share one name.

    Parameters
    ----------
    estimator : PenalizedSEM or SemiConfirmatoryFA
        A fitted estimator.
    block : str or list of str, optional
        Only these blocks, such as ``"y<-f"`` or ``"y<->y"``.
    variable : str or list of str, optional
        Only the parameters that have one of these columns or factors on either side.
    group : label or list of labels, optional
        Only these groups.
    delta : float or dict by penalty set, optional
        The nearest value of the grid is taken; by default the chosen one.
    penalty_set : str, optional
        If `lam` was a dict, the set whose lam runs along the axis; by default the one with the
        most values. The others stay at their chosen values.
    labels : dict or False, optional
        Text to show for the names of columns, factors and groups, over the estimator's
        ``labels_``. False shows the names.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default a new figure.

    Returns
    -------
    ax : matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> from skpsem import PenalizedSEM, plot
    >>> from skpsem.datasets import load_holzinger_swineford
    >>> X = load_holzinger_swineford()
    >>> sem = PenalizedSEM("f =~ x1 + x2 + x3 + pen() * x7 + pen() * x9", n_lams=10).fit(X)
    >>> ax = plot.coef_path(sem)
    """
    sem = fitted(estimator)
    fit, table, texts = sem._fit, sem._fit.table, Labels(sem, labels)
    grid = Grid(fit, penalty_set, texts)
    rows, points = _chosen_rows(fit, block, variable, group), grid.line(delta)
    x, paths = grid.x[points], grid.shown(fit.path.theta, points)[:, table.index[rows]]
    states, isolated = row_states(fit, totals=False)[rows], grid.isolated(points)
    states[states == State.FIXED] = State.DROPPED  # held at a target

    room = None if ax is None else size_in_points(axes(ax))
    n_names = _MOST_NAMES if room is None else max(int(room[1] / (1.3 * _FONT_SIZE)), 1)
    # Names go first to the selected parameters, and among those to the largest.
    kept = np.flatnonzero(states != State.DROPPED)
    ends = paths[np.flatnonzero(np.isfinite(paths[:, 0])).max(initial=0)]
    sizes = np.abs(table.own_values(fit.theta)[rows])
    ranked = kept[np.lexsort((-sizes[kept], -states[kept]))]
    place = dict(zip(rows.tolist(), range(len(rows)), strict=True))
    bundles = _bundles(table, rows[ranked], n_names)
    width = 42 if room is None else max(name_room(room, n_names)[0] // 2, 14)
    names = _names(table, bundles, texts, width, len(set(table.group[rows])) > 1)
    margin = _FONT_SIZE * max(map(ems, names), default=0)

    ax = axes(ax, (max(5.2 + margin / 72, 6.4), 4.8))
    ax.axhline(0, color=GREY, linewidth=0.6, zorder=1)
    _draw_dropped(ax, x, paths[:, states == State.DROPPED], isolated)
    lines = {}
    for at in kept:
        look = _LOOKS[states[at]] | markers(isolated) | _UNNAMED
        lines[rows[at]] = ax.plot(x, paths[:, at], gid=table.names[rows[at]], **look)[0]
    heights = [np.median([ends[place[row]] for row in bundle]) for bundle in bundles]
    for at, color in zip(np.argsort(heights), cycle(COLORS)):
        for row in bundles[at]:
            thickness = _LOOKS[states[place[row]]]["linewidth"] if len(bundles[at]) == 1 else 0.8
            lines[row].set(color=color, linewidth=thickness, zorder=2)
    for state in (state for state in _LOOKS if state in states):
        ax.plot([], [], label=state.name.lower(), **({"color": ink()} | _LOOKS[state]))
    if n_unnamed := len(kept) - sum(map(len, bundles)):
        ax.plot([], [], label=f"{n_unnamed:,} more kept", **_UNNAMED)

    grid.finish(ax, [points])
    nouns = np.unique(np.where(table.base[rows] >= 0, "increment", "estimate"))
    ax.set_ylabel(" or ".join(nouns))
    middles = [
        sorted(bundle, key=lambda row: ends[place[row]])[len(bundle) // 2] for bundle in bundles
    ]
    legend(ax, margin if room else margin - 50)  # a new figure's own margins will shrink
    _label_ends(ax, {lines[row]: name for row, name in zip(middles, names, strict=True)})
    return ax


def _draw_dropped(ax: Axes, x: Floats, paths: Floats, isolated: list[bool]) -> None:
    """There may be thousands of them, so they are one line with gaps."""
    count, gapped = paths.shape[1], np.pad(paths, [(0, 1), (0, 0)], constant_values=np.nan)
    look = _LOOKS[State.DROPPED] | markers([*isolated, False] * count)
    ax.plot(np.tile(np.append(x, np.nan), count), gapped.T.ravel(), **look)


def _chosen_rows(fit: Fit, block: Any, variable: Any, group: GroupOption) -> Ints:
    table = fit.table
    is_drawn = (table.index >= 0) & table.is_reported & ~table.is_covariate_moment
    is_chosen = is_drawn & np.isin(table.group, chosen_blocks(fit, group))
    if block is not None:
        blocks = np.array(blocks_of(table))
        known = list(dict.fromkeys(blocks[is_drawn].tolist()))
        is_chosen &= np.isin(blocks, chosen_names("block", block, known))
    if variable is not None:
        # In a two-level model, a name without a level means both.
        known = list(dict.fromkeys(table.plain_variables + table.variables))
        names = chosen_names("variable", variable, known)
        at = np.flatnonzero(np.isin(table.variables, names) | np.isin(table.plain_variables, names))
        is_chosen &= np.isin(table.stated_left, at) | np.isin(table.other_variable, at)
    is_penalized = is_chosen & table.by_row(fit.is_selectable)
    if block is None and variable is None and is_penalized.any():
        is_chosen = is_penalized
    if not is_chosen.any():
        raise OptionError(
            f"No free or penalized parameter has block={block!r}, variable={variable!r} and "
            f"group={group!r}. Leave one of them out."
        )
    return np.flatnonzero(is_chosen)


def _bundles(table: ParameterTable, ranked: Ints, n_names: int) -> list[list[int]]:
    """The rows that get each name: one row, or if those are too many, a parameter's copies."""
    if len(ranked) > n_names and not table.is_increment[ranked].any():
        return copies_of(table, ranked)[:n_names]
    return [[row] for row in ranked[:n_names].tolist()]


def _names(
    table: ParameterTable, bundles: list[list[int]], labels: Labels, width: int, has_blocks: bool
) -> list[str]:
    names = labels.parameters(table, [bundle[0] for bundle in bundles], width)
    if not has_blocks:
        return names
    return [
        f"{name} ({len(rows)} groups)"
        if len(rows) > 1
        else f"{name}/{block_title(table, table.group[rows[0]], labels)}"
        for name, rows in zip(names, bundles, strict=True)
    ]


def _label_ends(ax: Axes, names: dict[Line2D, str]) -> None:
    """Name each line at its right end, moving the names as little as keeps them apart."""
    points = {line: np.asarray(line.get_xydata()) for line in names}
    drawn = {line: xy[np.isfinite(xy[:, 1])] for line, xy in points.items()}
    ends = sorted(((xy[-1], line) for line, xy in drawn.items() if len(xy)), key=lambda e: e[0][1])
    if not ends:
        return
    low, high = ax.get_ylim()
    gap = min(1.4 * _FONT_SIZE / size_in_points(ax)[1], 1 / len(ends))
    heights = _spread(np.array([(xy[1] - low) / (high - low) for xy, _ in ends]), gap)
    for (xy, line), height in zip(ends, heights, strict=True):
        leader = {"arrowstyle": "-", "linestyle": ":", "linewidth": 0.8, "relpos": (0, 0.5)}
        ax.annotate(
            names[line],
            tuple(xy),
            (1.04, height),
            textcoords="axes fraction",
            verticalalignment="center",
            fontsize=_FONT_SIZE,
            arrowprops=leader | {"color": line.get_color(), "patchA": None},
            **LITERAL,
        )


def _spread(heights: Floats, gap: float) -> Floats:
    offsets = gap * np.arange(len(heights))
    return np.clip(isotonic_regression(heights - offsets).x, 0, 1 - offsets[-1]) + offsets
