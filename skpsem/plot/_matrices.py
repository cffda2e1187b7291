"""Heat maps of the loadings and of the residuals."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from skpsem._messages import check_flag, check_range
from skpsem._typing import Ints
from skpsem.exceptions import OptionError
from skpsem.inference._fit import Fit
from skpsem.plot._blocks import (
    GroupOption,
    block_title,
    chosen_blocks,
    deviating_rows,
    deviation_text,
    is_measure,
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
    items, down = np.unique(table.left[rows], return_inverse=True)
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
    order = _by_factor(fit, rows, items) if sort else np.arange(len(items))
    shown, is_small = np.ix_(np.array(blocks), order), values[blocks].size <= 200
    heat_map = HeatMap(
        values[shown],
        values[shown] != 0,
        [table.variables[item] for item in items[order]],
        [table.variables[factor] for factor in factors],
        [block_title(table, block, names) for block in blocks],
        names,
        "standardized loading" if standardized else "loading",
        limit=1.0 if standardized or not np.nan_to_num(values).any() else 0.0,
        cell=(48 if is_small else 34, 22 if is_small and len(items) <= 20 else 13),
        texts=texts[shown],
        is_marked=is_marked[shown],
        note="\n".join(notes),
        is_ruled=len(factors) > 8 or len(blocks) > 3,
    )
    return heat_map.draw(ax, without_white())


def _loading_label(value: float, largest: float) -> str:
    """The many digits of a tiny loading would shrink the font of all the others."""
    if largest < 0.1 or not abs(value) < 0.01:
        return signed(value)
    return signed(rounded) if (rounded := round(value, 2)) else "≈0"


def _by_factor(fit: Fit, rows: Ints, items: Ints) -> Ints:
    """Order the items by their own factors, and within those by the size of the loading."""
    table, sizes = fit.table, np.nan_to_num(np.abs(total_values(fit, True)))
    homes = main_loadings(table, sizes, rows)
    main = [row for row in rows if homes[table.left[row]] == table.right[row]]
    strength = np.bincount(table.left[main], sizes[main])[items]
    return np.lexsort((-strength, np.array([homes[item] for item in items])))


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
    values = frame.to_numpy().reshape(-1, p, p)[blocks]
    is_shown = np.broadcast_to(np.tri(p, dtype=bool), values.shape)
    least_variance = min(np.diag(moments.cov)[:p].min() for moments in fit.sample.groups)
    limit = _LEAST_SPAN.get(kind, _LEAST_SPAN["correlation"] * least_variance)
    names, texts = Labels(sem, labels), None
    if p * np.sqrt(len(blocks)) <= _MOST_NUMBERED:
        texts = np.full(values.shape, "", dtype=object)
        texts[is_shown] = [_residual_label(value, limit) for value in values[is_shown]]
    cell = (11, 11) if texts is None else (30, 30) if p <= 12 else (27, 20)
    titles = [block_title(fit.table, block, names) for block in blocks]
    quantity = f"{kind} residual"
    heat_map = HeatMap(
        values, is_shown, columns, columns, titles, names, quantity, limit, cell, texts
    )
    return heat_map.draw(ax, PALETTE)


def _residual_label(value: float, span: float) -> str:
    """Rounding error is zero, and two decimals do unless the columns' units are small."""
    if span >= 0.05:
        return signed(round(value, 2))
    return signed(0.0 if abs(value) < span / 100 else value)
