"""Heat maps of the loadings and of the residuals."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from skpsem._levels import level_of
from skpsem._messages import check_flag, check_range
from skpsem._typing import Floats, Ints
from skpsem.exceptions import OptionError
from skpsem.inference._fit import Fit
from skpsem.plot._blocks import (
    GroupOption,
    block_title,
    chosen_blocks,
    deviating_rows,
    deviation_text,
    is_measure,
    level_title,
    levels_of,
    main_loadings,
)
from skpsem.plot._heat_map import PALETTE, HeatMap, without_white
from skpsem.plot._inputs import Estimator, fitted, total_values
from skpsem.plot._labels import Labels, LabelsOption, signed
from skpsem.report._states import State, row_states

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NUMBERED = 20  # columns across a map of residuals
# The colours span at least this, so that the residuals of a model that fits well look pale.
_LEAST_SPAN = {"correlation": 0.2, "normalized": 3.0, "standardized": 3.0}


def loadings(
    estimator: Estimator,
    *,
    standardized: bool = False,
    cutoff: float = 0.0,
    sort: bool = False,
    group: GroupOption = None,
    labels: LabelsOption = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the loadings as a heat map.

    Any loading that is not zero has a colour, however small it is. An exact zero has none: it is
    a dot if the penalty dropped it, and blank if the model fixes it. Where loadings are tied
    or fused across groups, those that differ are framed.

    Parameters
    ----------
    estimator : PenalizedSEM or SemiConfirmatoryFA
        A fitted estimator.
    standardized : bool, default=False
        Show ``std_all``.
    cutoff : float, default=0.0
        Leave blank the loadings whose standardized size is below this in every group that is drawn.
    sort : bool, default=False
        Put each factor's items together, from the largest loading down.
    group : label or list of labels, optional
        By default all groups, in a grid. Values are totals, never increments.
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
    >>> ax = plot.loadings(sem)
    """
    sem = fitted(estimator)
    check_flag("sort", sort)
    check_range("cutoff", cutoff, 0, np.inf, "of at least 0")
    fit, table, names = sem._fit, sem._fit.table, Labels(sem, labels)
    blocks, rows = chosen_blocks(fit, group), np.flatnonzero(is_measure(table) & table.is_reported)
    if not len(rows):
        raise OptionError("This model has no factors, so no loadings. Draw it with plot.diagram.")
    # An item has one row for both levels, and each level's factors have their own columns.
    order = _by_factor(fit, rows) if sort else np.unique(table.left[rows])
    items = list(dict.fromkeys(table.plain_variables[item] for item in order))
    down = pd.Index(items).get_indexer([table.plain_variables[at] for at in table.left[rows]])
    factors, across = np.unique(table.right[rows], return_inverse=True)
    values = np.zeros((table.n_groups, len(items), len(factors)))
    texts, cells = np.full(values.shape, "", dtype=object), (table.group[rows], down, across)

    is_zero = table.totals(fit.theta)[rows] == 0
    values[cells] = np.where(is_zero, 0, total_values(fit, standardized)[rows])
    texts[cells] = np.where(row_states(fit, totals=True)[rows] == State.DROPPED, "•", "")
    largest = np.abs(np.nan_to_num(values)).max()
    texts[values != 0] = [_loading_label(value, largest) for value in values[values != 0]]
    is_marked = np.zeros(values.shape, dtype=bool)
    is_marked[cells] = deviating_rows(fit)[rows]
    notes = []
    if cutoff:
        sizes = np.zeros(values.shape)
        sizes[cells] = np.abs(total_values(fit, True)[rows])
        is_below = (sizes[blocks] < cutoff).all(axis=0)
        values[:, is_below], texts[:, is_below], is_marked[:, is_below] = 0, "", False
        notes.append(f"Blank: standardized size below {cutoff:g}")
    if is_marked[blocks].any():
        notes.append(f"Framed: {deviation_text(table, names)}")
    columns = [table.plain_variables[factor] for factor in factors]
    if table.has_levels:
        levels = [level_of(table.variables[factor]) for factor in factors]
        pairs = zip(columns, levels, strict=True)
        columns = [level_title(names.text(name), level, names) for name, level in pairs]
    is_small = values[blocks].size <= 200
    heat_map = HeatMap(
        values[blocks],
        values[blocks] != 0,
        items,
        columns,
        [block_title(table, block, names) for block in blocks],
        names,
        "standardized loading" if standardized else "loading",
        limit=1.0 if standardized or not np.nan_to_num(values).any() else 0.0,
        cell=(48 if is_small else 34, 22 if is_small and len(items) <= 20 else 13),
        texts=texts[blocks],
        is_marked=is_marked[blocks],
        note="\n".join(notes),
        is_ruled=len(factors) > 8 or len(blocks) > 3,
    )
    return heat_map.draw(ax, without_white())


def _loading_label(value: float, largest: float) -> str:
    """The many digits of a tiny loading would shrink the font of all the others."""
    if largest < 0.1 or not abs(value) < 0.01:
        return signed(value)
    return signed(rounded) if (rounded := round(value, 2)) else "≈0"


def _by_factor(fit: Fit, rows: Ints) -> Ints:
    """Order the items by their own factors, and within those by the size of the loading."""
    table, sizes = fit.table, np.nan_to_num(np.abs(total_values(fit, True)))
    homes, items = main_loadings(table, sizes, rows), np.unique(table.left[rows])
    main = [row for row in rows if homes[table.left[row]] == table.right[row]]
    strength = np.bincount(table.left[main], sizes[main])[items]
    return items[np.lexsort((-strength, np.array([homes[item] for item in items])))]


def residuals(
    estimator: Estimator,
    kind: str = "correlation",
    *,
    group: GroupOption = None,
    labels: LabelsOption = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the lower triangle of the residual covariances as a heat map.

    Parameters
    ----------
    estimator : PenalizedSEM or SemiConfirmatoryFA
        A fitted estimator.
    kind : {"correlation", "raw", "normalized", "standardized"}, default="correlation"
        As in the estimator's ``residuals``.
    group : label or list of labels, optional
        By default all groups, in a grid.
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
    >>> ax = plot.residuals(sem)
    """
    sem = fitted(estimator)
    fit, frame = sem._fit, sem.residuals(kind)
    blocks, columns, p = chosen_blocks(fit, group), frame.columns.tolist(), frame.shape[1]
    levels = levels_of(fit.table)
    values = _by_level(frame, fit.table.n_groups, levels)[blocks].reshape(-1, p, p)
    is_shown = np.tri(p, dtype=bool) & ~(np.isnan(values) & fit.table.has_levels)
    least_variance = min(np.diag(moments.cov)[:p].min() for moments in fit.sample.groups)
    limit = _LEAST_SPAN.get(kind, _LEAST_SPAN["correlation"] * least_variance)
    names, texts = Labels(sem, labels), None
    if p * np.sqrt(len(values)) <= _MOST_NUMBERED:
        texts = np.full(values.shape, "", dtype=object)
        texts[is_shown] = [_residual_label(value, limit) for value in values[is_shown]]
    cell = (11, 11) if texts is None else (30, 30) if p <= 12 else (27, 20)
    titles = [block_title(fit.table, block, names, level) for block in blocks for level in levels]
    quantity = f"{kind} residual"
    heat_map = HeatMap(
        values, is_shown, columns, columns, titles, names, quantity, limit, cell, texts
    )
    return heat_map.draw(ax, PALETTE)


def _by_level(frame: pd.DataFrame, n_groups: int, levels: tuple[str, ...]) -> Floats:
    """Square matrices by group and level, with NaN for the columns that a level lacks."""
    p = frame.shape[1]
    if len(levels) == 1:
        return frame.to_numpy().reshape(n_groups, 1, p, p)
    values = np.full((n_groups, len(levels), p, p), np.nan)
    groups = np.arange(len(frame)) * n_groups // len(frame)
    at_level = pd.Index(levels).get_indexer(frame.index.get_level_values("level"))
    values[groups, at_level, frame.columns.get_indexer(frame.index.get_level_values(-1))] = frame
    return values


def _residual_label(value: float, span: float) -> str:
    """Rounding error is zero, and two decimals do unless the columns' units are small."""
    if span >= 0.05:
        return signed(round(value, 2))
    return signed(0.0 if abs(value) < span / 100 else value)
