"""The penalized parameters' probabilities of being nonzero."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from skpsem._messages import check_count
from skpsem.plot._inputs import Estimator, fitted
from skpsem.plot._style import COLORS, GREY, LITERAL, axes, short
from skpsem.selection.posterior._average import AverageResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def inclusion(
    result: AverageResult | Estimator,
    *,
    fdr: float = 0.05,
    max_parameters: int = 40,
    ax: Axes | None = None,
) -> Axes:
    """Plot each penalized parameter's probability of being nonzero, the likeliest on top.

    Parameters
    ----------
    result : AverageResult, or a fitted estimator
        What ``average`` returned. Of an estimator, that method is called.
    fdr : float, default=0.05
        The parameters that are selected at this false discovery rate are coloured.
    max_parameters : int, default=40
        How many to show. Of more, those nearest to the edge of the selection are shown, and the
        axis says how many are not.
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
    >>> ax = plot.inclusion(sem.average())
    """
    check_count("max_parameters", max_parameters, 1)
    result = result if isinstance(result, AverageResult) else fitted(result).average()
    ranked = result.inclusion.dropna().sort_values(ascending=False, kind="stable")
    is_selected = ranked.index.isin(result.selected(fdr))
    first = int(is_selected.sum()) - 3 * max_parameters // 4
    first = max(min(first, len(ranked) - max_parameters), 0)
    shown = slice(first, first + max_parameters)
    values, is_selected = ranked.iloc[shown], is_selected[shown]

    ax, heights = axes(ax, (6.4, 1.4 + 0.17 * len(values))), np.arange(len(values))
    looks = {
        f"selected at FDR {fdr:g}": (is_selected, COLORS[0]),
        "not selected": (~is_selected, GREY),
    }
    for label, (marks, color) in looks.items():
        if marks.any():
            ax.barh(heights[marks], values[marks], 0.7, color=color, label=label)
    ax.set_yticks(heights, [short(name) for name in values.index], fontsize="small", **LITERAL)
    hidden = {"likelier": first, "less likely": len(ranked) - first - len(values)}
    note = " and ".join(f"{count:,} {kind}" for kind, count in hidden.items() if count)
    ax.set_xlabel("probability of being nonzero" + (f"\n(not shown: {note})" if note else ""))
    ax.set(xlim=(0, 1), ylim=(len(values) - 0.4, -0.6))
    ax.spines[["top", "right"]].set_visible(False)
    if len(values):
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, fontsize="small", frameon=False)
    return ax
