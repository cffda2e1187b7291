"""Criteria, fit indices and the solver's work over the grid."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from skpsem._messages import check_choice
from skpsem._parallel import single_threaded_blas
from skpsem._typing import Floats, Ints
from skpsem.estimators.arguments._iterables import as_list
from skpsem.estimators.invariance._estimator import MeasurementInvariance
from skpsem.exceptions import OptionError
from skpsem.inference.measures._measures import measures_along_path
from skpsem.plot._grid import Grid, mark_failures, markers
from skpsem.plot._inputs import Estimator, chosen_names, require, with_path
from skpsem.plot._labels import Labels, LabelsOption
from skpsem.plot._style import COLORS, GREY, LITERAL, axes, ink, legend
from skpsem.selection._criteria import CRITERIA, ROBUST_CRITERIA, with_robust_criteria

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_ACRONYMS = ("cfi", "tli", "rmsea", "srmr", "aic", "bic")
_NAMES = (*CRITERIA, *ROBUST_CRITERIA, "cv")
_WORK = {"n_iter": "iterations", "max_gradient": "largest gradient"}


def criteria(
    estimator: Estimator | MeasurementInvariance,
    names: str | Iterable[str] | None = None,
    *,
    delta: Any = None,
    penalty_set: str | None = None,
    labels: LabelsOption = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot information criteria, or cross-validated scores, over the grid.

    One criterion gets a line for each delta; several get a line each, at one delta.

    Parameters
    ----------
    estimator : PenalizedSEM, SemiConfirmatoryFA or MeasurementInvariance
        A fitted estimator.
    names : str or list of str, optional
        Any values of `selector` but ``"fdr"``; by default the estimator's, or for that BIC.
        ``"cv"`` needs a fit with that selector, and cannot be mixed with the others.
    delta : float or dict by penalty set, optional
        Show only the grid's nearest delta.
    penalty_set : str, optional
        As in :func:`coef_path`.
    labels : dict or False, optional
        Text to show for the names of what is plotted, and of penalty sets.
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
    >>> ax = plot.criteria(sem)
    """
    fit, texts = with_path(estimator)._fit, Labels(None, labels)
    names = chosen_names("names", fit.choice.criterion if names is None else names, _NAMES)
    if "cv" in names:
        if len(names) > 1:
            raise OptionError("'cv' is on another scale than the criteria. Plot it on its own.")
        if "mean_test_score" not in fit.measures:
            raise OptionError("There are no fold scores to plot. Fit again with selector='cv'.")
        curves = {
            texts.text("cv", "held-out log-likelihood per row"): fit.measures["mean_test_score"]
        }
        return _plot(ax, Grid(fit, penalty_set, texts), curves, delta, "")
    if robust := [name for name in names if name in ROBUST_CRITERIA]:
        with single_threaded_blas():
            fit = with_robust_criteria(fit, f"The criterion {robust[0]!r}")
    curves = {texts.text(name, name.upper()): fit.measures[name] for name in names}
    return _plot(ax, Grid(fit, penalty_set, texts), curves, delta, "criterion")


def fit_indices(
    estimator: Estimator | MeasurementInvariance,
    names: str | Iterable[str] = ("rmsea", "srmr", "cfi"),
    *,
    test: str = "auto",
    delta: Any = None,
    penalty_set: str | None = None,
    labels: LabelsOption = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot fit indices over the grid.

    One index gets a line for each delta; several get a line each, at one delta. Beside other
    indices, CFI and TLI are shown as their distance from 1, so that all share a scale.

    Parameters
    ----------
    estimator : PenalizedSEM, SemiConfirmatoryFA or MeasurementInvariance
        A fitted estimator.
    names : str or list of str, default=("rmsea", "srmr", "cfi")
        Any of those in ``fit_measures()``.
    test : str, default="auto"
        As in ``fit_measures()``, for names such as ``"cfi_scaled"`` and ``"rmsea_robust"``.
    delta : float or dict by penalty set, optional
        Show only the grid's nearest delta.
    penalty_set : str, optional
        As in :func:`coef_path`.
    labels : dict or False, optional
        Text to show for the names of what is plotted, and of penalty sets.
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
    >>> ax = plot.fit_indices(sem)
    """
    sem, names, texts = with_path(estimator), as_list(names), Labels(None, labels)
    grid, plain = Grid(sem._fit, penalty_set, texts), sem.fit_measures("standard").index.tolist()
    # A scaled test at every point is costly, so it is only run for a name that needs it.
    if test == "auto" and all(name in plain for name in names):
        test = "standard"
    names = chosen_names("names", names, sem.fit_measures(test).index.tolist())
    with single_threaded_blas():
        measures = pd.DataFrame(measures_along_path(sem._fit, test, 0.9), dtype=float)
    is_near_one = [name.startswith(("cfi", "tli")) for name in names]
    curves = {}
    for name, near_one in zip(names, is_near_one, strict=True):
        label = " ".join(part.upper() if part in _ACRONYMS else part for part in name.split("_"))
        label, values = texts.text(name, label), measures[name].to_numpy()
        if near_one and not all(is_near_one):
            label, values = f"1 − {label}", 1 - values
        curves[label] = values
    return _plot(ax, grid, curves, delta, "fit index")


def convergence(
    estimator: Estimator | MeasurementInvariance,
    name: str = "n_iter",
    *,
    delta: Any = None,
    penalty_set: str | None = None,
    labels: LabelsOption = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the solver's work over the grid, with a cross on each point that did not converge.

    Parameters
    ----------
    estimator : PenalizedSEM, SemiConfirmatoryFA or MeasurementInvariance
        A fitted estimator.
    name : {"n_iter", "max_gradient"}, default="n_iter"
        The column of `path_`.
    delta : float or dict by penalty set, optional
        Show only the grid's nearest delta.
    penalty_set : str, optional
        As in :func:`coef_path`.
    labels : dict or False, optional
        Text to show for the names of what is plotted, and of penalty sets.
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
    >>> ax = plot.convergence(sem)
    """
    sem, texts = with_path(estimator), Labels(None, labels)
    check_choice("name", name, _WORK)
    fit, values = sem._fit, sem.path_[name].to_numpy(dtype=float)
    grid = Grid(fit, penalty_set, texts)
    lines = grid.lines() if delta is None else [grid.line(delta)]
    ax = axes(ax)
    for points, style in zip(lines, _styles(), strict=False):
        label = grid.label(points, lines)
        ax.plot(grid.x[points], values[points], label=label, marker=".", linewidth=1, **style)
    points = np.concatenate(lines)
    if len(failed := points[~fit.path.converged[points]]):
        mark_failures(ax, grid.x[failed], values[failed])
    if name == "max_gradient":
        tol = fit.request.options.tol
        ax.axhline(tol, color=GREY, linewidth=1, label=f"tol = {tol:g}")
        ax.set_yscale("symlog", linthresh=tol / 1000)
        ax.autoscale(axis="y")
    else:
        ax.yaxis.set_major_locator(require("matplotlib.ticker").MaxNLocator(integer=True))
    ax.set_ylim(bottom=0)
    ax.set_ylabel(texts.text(name, _WORK[name]), **LITERAL)
    grid.finish(ax, lines, marks_failures=False)
    legend(ax)
    return ax


def _styles() -> Iterable[dict[str, Any]]:
    """Dashes differ along with the colours, for print in grey."""
    pairs = zip(cycle(COLORS), cycle(_DASHES))
    return ({"color": color, "linestyle": dashes} for color, dashes in pairs)


def _plot(ax: Axes | None, grid: Grid, curves: dict[str, Floats], delta: Any, noun: str) -> Axes:
    lines = grid.lines() if len(curves) == 1 and delta is None else [grid.line(delta)]
    ax, styles = axes(ax), iter(_styles())
    for name, values in curves.items():
        for points in lines:
            label = name if len(curves) > 1 else grid.label(points, lines)
            if np.isnan(values).all():
                label = f"{name}: undefined"
            _curve(ax, grid, values, points, label=label, **next(styles))
    ax.set_ylabel(noun if len(curves) > 1 else next(iter(curves)), **LITERAL)
    grid.finish(ax, lines)
    legend(ax)
    return ax


def _curve(ax: Axes, grid: Grid, values: Floats, points: Ints, **style: Any) -> None:
    ax.plot(grid.x[points], grid.shown(values, points), **style, **markers(grid.isolated(points)))
    if (chosen := grid.fit.index) in points:
        ax.plot(grid.x[chosen], values[chosen], "o", color=style["color"], mec=ink(), zorder=3)
