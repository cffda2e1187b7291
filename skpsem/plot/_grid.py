"""The path's grid as a horizontal axis, with the chosen point marked."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from skpsem._messages import check_choice
from skpsem._typing import Floats, Ints
from skpsem.inference._fit import Choice, Fit
from skpsem.plot._inputs import require
from skpsem.plot._labels import Labels, short
from skpsem.plot._style import LITERAL, ink
from skpsem.selection._choice import choose

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Grid:
    """One penalty set's lam, or the step, runs along the axis. Other sets' lam stay as chosen."""

    def __init__(self, fit: Fit, penalty_set: str | None, labels: Labels) -> None:
        # A refitted selection has no place on the axis, so the point it set out from is marked.
        self._verb = "refitted from" if fit.path.ends_in_refit else "chosen"
        fit = choose(fit.traced(), fit.choice) if fit.path.ends_in_refit else fit
        path, self.fit, self.sets = fit.path, fit, fit.path.penalties.sets
        self._set_names = [short(labels.text(name)) for name in self.sets]
        if penalty_set is None:
            self.axis = int(np.argmax([len(np.unique(column)) for column in path.lam.T]))
        else:
            check_choice("penalty_set", penalty_set, self.sets)
            self.axis = self.sets.index(penalty_set)
        steps = np.arange(len(path.loss), dtype=float)
        self.x: Floats = steps if fit.is_stepwise else path.lam[:, self.axis]
        others = np.delete(path.lam, self.axis, axis=1)
        self._is_in_plane = (others == others[fit.index]).all(axis=1)
        # Where nothing converged, the last iterates are all there is to show.
        self._is_shown = path.converged | ~path.converged.any()

    def line(self, delta: Any = None) -> Ints:
        """The points at the chosen delta, or at the one nearest to that given."""
        fit = self.fit
        if delta is None:
            return self._line_through(fit.index)
        lam = dict(zip(self.sets, fit.path.lam[fit.index].tolist(), strict=True))
        choice = Choice(fit.choice.selector, lam=None if fit.is_stepwise else lam, delta=delta)
        return self._line_through(choose(fit, choice).index)

    def lines(self) -> list[Ints]:
        """A line for each delta of the set on the axis."""
        deltas = np.nan_to_num(self.fit.path.delta)
        others = np.delete(deltas, self.axis, axis=1)
        is_near = self._is_in_plane & (others == others[self.fit.index]).all(axis=1)
        if not isinstance(self.fit.request.grid.delta, Mapping):
            is_near = self._is_in_plane
        points = np.flatnonzero(is_near)
        firsts = np.unique(deltas[points], axis=0, return_index=True)[1]
        return [self._line_through(point) for point in points[np.sort(firsts)]]

    def _line_through(self, point: int) -> Ints:
        deltas = np.nan_to_num(self.fit.path.delta)
        return np.flatnonzero(self._is_in_plane & (deltas == deltas[point]).all(axis=1))

    def shown(self, values: Floats, points: Ints) -> Floats:
        """The points' rows of `values`, with gaps where the solver did not converge."""
        return np.where(self._is_shown[points], values[points].T, np.nan).T

    def isolated(self, points: Ints) -> list[bool]:
        """The points that no stretch of line reaches, which need a marker to be seen."""
        is_shown = np.pad(self._is_shown[points], 1)
        return (is_shown[1:-1] & ~is_shown[:-2] & ~is_shown[2:]).tolist()

    def label(self, points: Ints, lines: list[Ints]) -> str | None:
        """What tells one of the lines from the others."""
        return self._delta_text(points[0]) if len(lines) > 1 else None

    def _delta_text(self, point: int) -> str:
        pairs = zip(self._set_names, self.fit.path.delta[point], strict=True)
        levels = {name: value for name, value in pairs if not np.isnan(value)}
        if len(set(levels.values())) == 1:
            levels = {"": next(iter(levels.values()))}
        return ", ".join(_level("δ", name, value) for name, value in levels.items())

    def finish(self, ax: Axes, lines: list[Ints], marks_failures: bool = True) -> None:
        """Scale and name the axis, and mark the choice and the points that did not converge."""
        fit, points = self.fit, np.concatenate(lines)
        failed = np.unique(self.x[points[~fit.path.converged[points]]])
        if len(failed) and marks_failures:
            mark_failures(
                ax, failed, np.full(len(failed), 0.02), transform=ax.get_xaxis_transform()
            )
        if fit.is_selectable.any():
            label = f"{self._verb}: {self._choice_text()}"
            ax.axvline(self.x[fit.index], color=ink(), linestyle="--", linewidth=0.9, label=label)
        self._scale(ax, np.unique(self.x))
        ax.set_xlabel(self._axis_text(lines), **LITERAL)
        ax.spines[["top", "right"]].set_visible(False)

    def _choice_text(self) -> str:
        index = self.fit.index
        if self.fit.is_stepwise:
            return f"step {index}"
        return ", ".join(filter(None, [_level("λ", "", self.x[index]), self._delta_text(index)]))

    def _axis_text(self, lines: list[Ints]) -> str:
        fit = self.fit
        if fit.is_stepwise:
            return f"step of the {fit.request.penalty} search"
        held = [
            _level("λ", *pair)
            for pair in zip(self._set_names, fit.path.lam[fit.index], strict=True)
        ]
        del held[self.axis]
        text = f"λ[{self._set_names[self.axis]}]" if held else "λ"
        if len(lines) == 1 and (delta := self._delta_text(lines[0][0])):
            held.append(delta)
        return f"{text}, at {', '.join(held)}" if held else text

    def _scale(self, ax: Axes, levels: Floats) -> None:
        ticker = require("matplotlib.ticker")
        if len(levels) == 1:
            ax.set_xticks(levels, [f"{levels[0]:.3g}"])
        elif self.fit.is_stepwise:
            ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
        elif not np.allclose(np.diff(levels), levels[1] - levels[0], rtol=1e-3, atol=0):
            _log_scale(ax, levels)
        # The path runs from left to right, as the rows of `path_` do.
        ax.xaxis.set_inverted(not self.fit.is_stepwise)


def _log_scale(ax: Axes, levels: Floats) -> None:
    """A grid that holds 0 is linear from there to its next level."""
    from skpsem.plot._fitting import spaced_ticks

    ticker, least = require("matplotlib.ticker"), levels[levels > 0][0]
    decades = np.log10(levels[-1] / least)
    if decades < 0.7:
        return
    steps = (1, 2, 5) if decades < 2.5 else (1,)
    ticks = ticker.LogLocator(subs=steps, numticks=8).tick_values(least, levels[-1])
    ticks = ticks[(ticks >= 0.999 * least) & (ticks <= 1.2 * levels[-1])]
    if levels[0] == 0:
        ax.set_xscale("symlog", linthresh=least, linscale=0.12 * decades)
        ticks = np.append(0, ticks)
    else:
        ax.set_xscale("log")
    spaced_ticks(ax.xaxis, ticks)
    ax.xaxis.set_minor_locator(ticker.NullLocator())
    ax.autoscale(axis="x")


def markers(isolated: list[bool]) -> dict[str, Any]:
    return {"marker": ".", "markevery": isolated} if any(isolated) else {}


def mark_failures(ax: Axes, x: Floats, y: Floats, **where: Any) -> None:
    ax.plot(x, y, "x", color=ink(), markersize=5, label="not converged", **where)


def _level(symbol: str, penalty_set: str, value: float) -> str:
    name = f"{symbol}[{penalty_set}]" if penalty_set else symbol
    return f"{name} = {value:.3g}".removesuffix("inf") + "∞" * bool(np.isinf(value))
