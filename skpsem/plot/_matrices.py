"""Heat maps of the loadings and of the residuals."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np

from skpsem.exceptions import OptionError
from skpsem.inference._fit import Fit
from skpsem.plot._heat_map import HeatMap
from skpsem.plot._inputs import Estimator, chosen_groups, fitted, require, total_values
from skpsem.report._numbers import value_label
from skpsem.report._states import State, row_states

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PALETTE = "RdBu"
_MOST_NUMBERED = 20  # columns, in a map of residuals
# The colours span at least this, so that the residuals of a model that fits well look pale.
_LEAST_SPAN = {"correlation": 0.2, "normalized": 3.0, "standardized": 3.0}


def loadings(
    estimator: Estimator,
    *,
    standardized: bool = False,
    group: Hashable = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the loadings as a heat map.

    Any loading that is not zero has a colour, however small it is. An exact zero has none: it is
    a dot if the penalty dropped it, and blank if the model fixes it.

    Parameters
    ----------
    estimator : PenalizedSEM or SemiConfirmatoryFA
        A fitted estimator.
    standardized : bool, default=False
        Show ``std_all``.
    group : label, optional
        By default all groups, side by side. Values are totals, never increments.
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
    fit = fitted(estimator)._fit
    table, groups, p = fit.table, chosen_groups(fit, group), len(fit.table.observed)
    is_measure = table.is_path & (table.right >= p) & (table.left < p)
    rows = np.flatnonzero((is_measure | table.is_loading) & table.is_reported)
    if not len(rows):
        raise OptionError("This model has no factors, so no loadings. Draw it with plot.diagram.")
    items, down = np.unique(table.left[rows], return_inverse=True)
    factors, across = np.unique(table.right[rows], return_inverse=True)
    values = np.zeros((table.n_groups, len(items), len(factors)))
    texts, cells = np.full(values.shape, "", dtype=object), (table.group[rows], down, across)

    is_zero = table.totals(fit.theta)[rows] == 0
    values[cells] = np.where(is_zero, 0, total_values(fit, standardized)[rows])
    texts[cells] = np.where(row_states(fit, totals=True)[rows] == State.DROPPED, "•", "")
    texts[values != 0] = [value_label(value) for value in values[values != 0]]
    heat_map = HeatMap(
        values[groups],
        values[groups] != 0,
        [table.variables[item] for item in items],
        [table.variables[factor] for factor in factors],
        _labels(fit, groups),
        "standardized loading" if standardized else "loading",
        limit=1.0 if standardized or not np.nan_to_num(values).any() else 0.0,
        cell=(0.7, 0.32 if len(items) <= 20 else 0.18),
    )
    return heat_map.draw(ax, without_white(), texts[groups])


def residuals(
    estimator: Estimator,
    kind: str = "correlation",
    *,
    group: Hashable = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the lower triangle of the residual covariances as a heat map.

    Parameters
    ----------
    estimator : PenalizedSEM or SemiConfirmatoryFA
        A fitted estimator.
    kind : {"correlation", "raw", "normalized", "standardized"}, default="correlation"
        As in the estimator's ``residuals``.
    group : label, optional
        By default all groups, side by side.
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
    groups, names, p = chosen_groups(fit, group), frame.columns.tolist(), frame.shape[1]
    values = frame.to_numpy().reshape(-1, p, p)[groups]
    is_shown = np.broadcast_to(np.tri(p, dtype=bool), values.shape)
    least_variance = min(np.diag(moments.cov)[:p].min() for moments in fit.sample.groups)
    limit = _LEAST_SPAN.get(kind, _LEAST_SPAN["correlation"] * least_variance)
    texts = None
    if p <= _MOST_NUMBERED:
        texts = np.full(values.shape, "", dtype=object)
        texts[is_shown] = [_residual_label(value, limit) for value in values[is_shown]]
    side = 0.42 if p <= _MOST_NUMBERED else 0.15
    title = f"{kind} residual"
    heat_map = HeatMap(
        values, is_shown, names, names, _labels(fit, groups), title, limit, (side,) * 2
    )
    return heat_map.draw(ax, _PALETTE, texts)


def _residual_label(value: float, span: float) -> str:
    """Rounding error is zero, and two decimals do unless the columns' units are small."""
    if span >= 0.05:
        return value_label(round(value, 2))
    return value_label(0.0 if abs(value) < span / 100 else value)


def _labels(fit: Fit, groups: list[int]) -> list[Any]:
    labels = fit.table.schema.groups
    return [labels[group] for group in groups] if labels else []


def without_white() -> Any:
    """The palette with its pale middle cut out, so that no value looks like a blank."""
    matplotlib = require("matplotlib")
    steps = np.append(np.linspace(0.03, 0.38, 128), np.linspace(0.62, 0.97, 128))
    return matplotlib.colors.ListedColormap(matplotlib.colormaps[_PALETTE](steps))
