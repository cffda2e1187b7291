"""The deviating items, and the factor means, of a `MeasurementInvariance`."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skpsem.estimators.invariance._estimator import MeasurementInvariance
from skpsem.exceptions import OptionError
from skpsem.plot._heat_map import HeatMap, without_white
from skpsem.plot._inputs import chosen_names, require
from skpsem.plot._labels import Labels, LabelsOption, ems, fit_text, signed
from skpsem.plot._style import COLORS, FONT_SIZE, GREY, LITERAL, axes, size_in_points

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEAST_SPAN = 0.5  # of the colours, so that small deviations look pale
_MOST_PANELS = 4  # in a row
_LONGEST_UPRIGHT = 20  # characters


def deviations(
    estimator: MeasurementInvariance, *, labels: LabelsOption = None, ax: Axes | None = None
) -> Axes:
    """Draw `deviation_sizes_` as a heat map of groups by items, blank where invariant.

    Blue is a higher response at equal factors, and red a lower one. An item that a group lacks
    is marked "n/a". Items with long labels are the rows.

    Parameters
    ----------
    estimator : MeasurementInvariance
        A fitted estimator.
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
    >>> from skpsem import MeasurementInvariance, plot
    >>> from skpsem.datasets import load_holzinger_swineford
    >>> X = load_holzinger_swineford()
    >>> fit = MeasurementInvariance("f =~ x1 + x2 + x3 + x9", group="school", n_lams=10).fit(X)
    >>> ax = plot.deviations(fit)
    """
    sizes = _checked(estimator).deviation_sizes_.T
    names = Labels(estimator, labels)
    # Questions read best across the page.
    if max(len(names.text(item)) for item in sizes) > _LONGEST_UPRIGHT:
        sizes = sizes.T
    values = sizes.to_numpy()[None]
    texts = np.where(np.isnan(values), "n/a", "").astype(object)
    is_shown = np.nan_to_num(values) != 0
    texts[is_shown] = [signed(value) for value in values[is_shown]]
    heat_map = HeatMap(
        values,
        is_shown,
        sizes.index.tolist(),
        sizes.columns.tolist(),
        [""],
        names,
        "deviation, in item SDs",
        _LEAST_SPAN,
        cell=(36 if sizes.shape[1] <= 12 else 28, 72 * _row_height(len(sizes))),
        texts=texts,
        is_ruled=True,
    )
    return heat_map.draw(ax, without_white())


def factor_means(
    estimator: MeasurementInvariance,
    factor: str | Iterable[str] | None = None,
    *,
    inference: str = "auto",
    level: float = 0.95,
    labels: LabelsOption = None,
    ax: Any = None,
) -> Any:
    """Plot the groups' factor means with their intervals, from the highest down.

    Light marks are the means that full invariance would give. Occasions keep their order.

    Parameters
    ----------
    estimator : MeasurementInvariance
        A fitted estimator.
    factor : str or list of str, optional
        The factors to show, each in a panel. By default all.
    inference : {"auto", "average", "bootstrap", "naive"}, default="auto"
        As in the estimator's ``estimates``.
    level : float, default=0.95
        The intervals' confidence level.
    labels : dict or False, optional
        Text to show for the names of columns, factors and groups, over the estimator's
        ``labels_``. False shows the names.
    ax : matplotlib.axes.Axes or list of them, optional
        Where to draw: one for each factor. By default a new figure.

    Returns
    -------
    ax : matplotlib.axes.Axes or array of them
        The axes that were drawn on: an array if there are several factors.

    Examples
    --------
    >>> from skpsem import MeasurementInvariance, plot
    >>> from skpsem.datasets import load_holzinger_swineford
    >>> X = load_holzinger_swineford()
    >>> fit = MeasurementInvariance("f =~ x1 + x2 + x3 + x9", group="school", n_lams=10).fit(X)
    >>> ax = plot.factor_means(fit)
    """
    means = _checked(estimator).factor_means_
    factors = means.columns.tolist()
    factors = factors if factor is None else chosen_names("factor", factor, factors)
    if ax is not None and np.size(ax) != len(factors):
        raise OptionError(
            f"ax must hold one Axes for each of the {len(factors)} factors; got {np.size(ax)}. "
            "Name as many in factor=."
        )
    names, estimates = Labels(estimator, labels), estimator.estimates(inference, level)
    groups = pd.Series(names.fitted(means.index, 32), means.index)
    panels = _new_panels(len(factors), groups.tolist()) if ax is None else np.ravel(ax)
    for name, panel in zip(factors, panels, strict=True):
        own = estimates.loc[name]
        if estimator.occasions is None:
            own = own.sort_values("rank", kind="stable")
        _caterpillar(axes(panel), own, groups[own.index].tolist(), level)
        panel.set_xlabel(fit_text(f"mean of {names.text(name)}", 32, 2), **LITERAL)
    # Above the panel it hides no group, however the means lie.
    panels[0].legend(loc="lower left", bbox_to_anchor=(0, 1), fontsize="small", frameon=False)
    return panels if len(panels) > 1 else panels[0]


def _checked(estimator: MeasurementInvariance) -> MeasurementInvariance:
    if not isinstance(estimator, MeasurementInvariance):
        raise OptionError(
            f"This plot needs a fitted MeasurementInvariance; got {type(estimator).__name__}."
        )
    check_is_fitted(estimator)
    return estimator


def _row_height(n_groups: int) -> float:
    return 0.3 if n_groups <= 20 else 0.17


def _new_panels(n: int, labels: list[str]) -> np.ndarray:
    n_rows = -(-n // _MOST_PANELS)
    n_columns = -(-n // n_rows)
    width = (4.5 if n == 1 else 3) + FONT_SIZE * max(map(ems, labels)) / 72
    height = min(len(labels) * _row_height(len(labels)), 20) + 1.3
    size = n_columns * width, n_rows * height
    figure = require("matplotlib.pyplot").figure(figsize=size, layout="constrained")
    return np.array([figure.add_subplot(n_rows, n_columns, at + 1) for at in range(n)])


def _caterpillar(ax: Axes, estimates: pd.DataFrame, names: list[str], level: float) -> None:
    from skpsem.plot._fitting import name_ticks

    rows, room = np.arange(len(estimates)), size_in_points(ax)[1] / len(estimates)
    size = float(np.clip(0.5 * room, 2, 5))
    ax.axvline(0, color=GREY, linewidth=0.8, zorder=1)
    ax.hlines(rows, estimates["lower"], estimates["upper"], color=COLORS[0], linewidth=size / 3)
    label = f"estimate, {100 * level:g}% interval"
    ax.plot(estimates["mean"], rows, "o", color=COLORS[0], ms=size, label=label, zorder=3)
    label = "under full invariance"
    ax.plot(
        estimates["invariant_mean"], rows, "D", color=GREY, mfc="none", ms=size + 1, label=label
    )
    ax.set_ylim(len(rows) - 0.4, -0.6)
    name_ticks(ax.yaxis, [0], names)
    ax.grid(axis="y", color=GREY, linewidth=0.4, alpha=0.3)
    ax.set_axisbelow(True)
    ax.spines[["left", "top", "right"]].set_visible(False)
