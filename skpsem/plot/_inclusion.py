"""The penalized parameters' probabilities of being nonzero."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from skpsem._messages import check_count
from skpsem.plot._blocks import block_title
from skpsem.plot._inputs import Estimator, fitted
from skpsem.plot._labels import Labels, LabelsOption, ems
from skpsem.plot._style import COLORS, FONT_SIZE, GREY, axes, name_room, size_in_points
from skpsem.selection.posterior._average import AverageResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def inclusion(
    result: AverageResult | Estimator,
    *,
    fdr: float = 0.05,
    max_parameters: int = 40,
    labels: LabelsOption = None,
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
    >>> ax = plot.inclusion(sem.average())
    """
    check_count("max_parameters", max_parameters, 1)
    source = result if isinstance(result, AverageResult) else fitted(result)
    texts = Labels(source, labels)
    result = source if isinstance(source, AverageResult) else source.average()
    ranked = (
        result.inclusion.reset_index(drop=True).dropna().sort_values(ascending=False, kind="stable")
    )
    is_selected = result.inclusion.index[ranked.index].isin(result.selected(fdr))
    first = int(is_selected.sum()) - 3 * max_parameters // 4
    first = max(min(first, len(ranked) - max_parameters), 0)
    shown = slice(first, first + max_parameters)
    values, is_selected = ranked.iloc[shown], is_selected[shown]

    room = None if ax is None else size_in_points(axes(ax))
    names = _names(result, values.index.tolist(), texts, name_room(room, max_parameters)[0])
    width = max(4 + FONT_SIZE * max(map(ems, names), default=0) / 72, 6.4)
    ax, heights = axes(ax, (width, 1.4 + 0.17 * len(values))), np.arange(len(values))
    from skpsem.plot._fitting import name_ticks

    looks = {
        f"selected at FDR {fdr:g}": (is_selected, COLORS[0]),
        "not selected": (~is_selected, GREY),
    }
    for label, (marks, color) in looks.items():
        if marks.any():
            ax.barh(heights[marks], values[marks], 0.7, color=color, label=label)
    hidden = {"likelier": first, "less likely": len(ranked) - first - len(values)}
    note = " and ".join(f"{count:,} {kind}" for kind, count in hidden.items() if count)
    ax.set_xlabel("probability of being nonzero" + (f"\n(not shown: {note})" if note else ""))
    ax.set(xlim=(0, 1), ylim=(len(values) - 0.4, -0.6))
    ax.spines[["top", "right"]].set_visible(False)
    if len(values):
        name_ticks(ax.yaxis, [0], names)
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, fontsize="small", frameon=False)
    return ax


def _names(result: AverageResult, shown: list[int], labels: Labels, width: int) -> list[str]:
    """Name these of the candidates: parameters, and then the differences of pairs."""
    table, candidates, penalties = result._fit.table, result._candidates, result._fit.path.penalties
    names = labels.parameters(table, table.first_row.tolist(), max(2 * width // 3, 14))
    titles = [block_title(table, block, labels) for block in table.group[table.first_row]]
    whole = [f"{n}/{title}" if title else n for n, title in zip(names, titles, strict=True)]

    def name(at: int) -> str:
        if at < len(candidates.entries):
            return whole[candidates.entries[at]]
        first, second = penalties.pairs[candidates.pairs[at - len(candidates.entries)]]
        if second < 0:  # a fixed value
            return f"{whole[first]} vs. {candidates.names[at].rpartition(' - ')[2]}"
        if names[first] == names[second]:
            return f"{names[first]}: {titles[first]} vs. {titles[second]}"
        return f"{whole[first]} vs. {whole[second]}"

    return [name(at) for at in shown]
