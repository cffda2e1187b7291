"""The grid of penalty levels, and the order in which its points are solved.

The lasso's column is walked from one end of lam to the other; at each lam, delta is then relaxed
from infinity. Hidden points lead up to a grid that starts far from where the walk does.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import inf, isnan, prod
from typing import Any, NamedTuple

import numpy as np

from skpsem._frozen import Frozen
from skpsem._limits import check_limit
from skpsem._memo import NO_MEMO, Memo
from skpsem._messages import listing
from skpsem._typing import Bools, Floats, Ints
from skpsem.exceptions import OptionError
from skpsem.optimize.path._kernels.tree import grow_tree
from skpsem.penalties._kernel import PenaltyFunction
from skpsem.penalties._penalties import Penalties

_LAM_RANGE = 100


@dataclass(frozen=True)
class GridRequest(Frozen):
    """`lam` and `delta` are None, numbers, or dicts of those by penalty set."""

    lam: Any = None
    delta: Any = None
    n_lams: int = 50
    n_deltas: int = 4

    @property
    def by_set(self) -> bool:
        return isinstance(self.lam, Mapping) or isinstance(self.delta, Mapping)


class Landscape(NamedTuple):
    """What the grids need to know of each term, on the scale of its penalty."""

    threshold: Floats  # the lam at which it leaves zero
    curvature: Floats  # of the loss, over the term's weight
    unit: Floats  # its size when it is 1 on the standardized scale
    descends: bool  # from the largest lam
    depth: float | None = None  # the automatic grid's last lam over its first, if not the usual


@dataclass(frozen=True, eq=False)
class Grid(Frozen):
    lam: Floats  # (n_points, n_axes), in the order of solving
    delta: Floats
    parent: Ints
    moves_lam: Bools  # the point is a step along lam, which its relaxations of delta follow
    shown: Ints  # the points to report, largest lam and delta first
    keeps_first: bool  # an automatic grid begins with the sparsest model, so that it can be chosen

    @cached_property
    def step(self) -> Ints:
        """By point, the steps along lam that come before it."""
        return np.cumsum(self.moves_lam)

    def head(self, n_points: int) -> "Grid":
        """Return the grid of the points that are solved first."""
        lam, delta, parent = self.lam[:n_points], self.delta[:n_points], self.parent[:n_points]
        return Grid(
            lam,
            delta,
            parent,
            self.moves_lam[:n_points],
            self.shown[self.shown < n_points],
            self.keeps_first,
        )


class _Dimension(NamedTuple):
    axes: list[int]
    values: list[float]  # in the order of solving
    n_hidden: int  # they come first

    @classmethod
    def after(cls, axes: list[int], hidden: Sequence[float], shown: list[float]) -> "_Dimension":
        return cls(axes, [*hidden, *shown], len(hidden))


class _LamRange(NamedTuple):
    top: float  # of the automatic grid
    bottom: float
    halves: list[float]  # the levels that hidden points may have


def check_levels(argument: str, levels: Any) -> None:
    for given in levels.values() if isinstance(levels, Mapping) else [levels]:
        if given is None or (isinstance(given, float) and 0 <= given < inf):
            continue
        values = np.asarray(given)
        if values.dtype.kind not in "iuf" or values.ndim > 1 or not values.size:
            raise OptionError(
                f"{argument} must be a number, a list of numbers, None, or a dict of those by "
                f"penalty set; got {given!r}."
            )
        listed = values.ravel().tolist()
        if any(map(isnan, listed)) or min(listed) < 0 or (argument == "lam" and inf in listed):
            limits = "finite and not negative" if argument == "lam" else "not negative"
            raise OptionError(f"{argument} must be {limits}; got {given!r}.")


def make_grid(
    request: GridRequest, penalties: Penalties, landscape: Landscape, memo: Memo = NO_MEMO
) -> Grid:
    """Lay out the grid. A `memo` keeps its scales, so equal `penalties` need one `landscape`."""

    def measure() -> tuple[list[_Dimension], list[_LamRange]]:
        deltas = [
            dimension
            for axes, given in _by_axes("delta", request.delta, penalties)
            if (dimension := _delta_dimension(axes, given, request, penalties, landscape))
        ]
        return deltas, [_lam_range(axes, penalties, landscape, deltas) for axes, _ in by_axes]

    by_axes = _by_axes("lam", request.lam, penalties)
    key = penalties, request.delta, request.n_deltas, len(by_axes)
    deltas, ranges = memo.recall("scales", key, measure)
    lams = [
        _lam_dimension(axes, given, request.n_lams, own, landscape.descends)
        for (axes, given), own in zip(by_axes, ranges, strict=True)
    ]
    _check_size(prod(len(one.values) for one in lams + deltas), len(penalties.kind))
    lam, delta, parent, moves_lam, shown = grow_tree(lams, deltas, len(penalties.sets))
    if not landscape.descends:
        shown = shown[np.lexsort(-lam[shown].T[::-1])]
    return Grid(lam, delta, parent, moves_lam, shown, request.lam is None and landscape.descends)


def _check_size(n_points: int, n_parameters: int) -> None:
    remedy = "Use fewer values of lam and delta."
    check_limit("grid points", n_points, remedy, OptionError)
    what = "estimates along the path (points times parameters)"
    check_limit(what, n_points * n_parameters, remedy, OptionError)


def _by_axes(argument: str, levels: Any, penalties: Penalties) -> list[tuple[list[int], Any]]:
    if not isinstance(levels, Mapping):
        return [(list(range(len(penalties.sets))), levels)]
    if unknown := [name for name in levels if name not in penalties.sets]:
        raise OptionError(
            f"{argument} names the penalty sets {listing(unknown)}, but the model has "
            f"{listing(penalties.sets)}. Make one with Model.penalize(..., penalty_set=name)."
        )
    return [([axis], levels.get(name)) for axis, name in enumerate(penalties.sets)]


def _classes_on(axes: list[int], penalties: Penalties) -> list[tuple[int, PenaltyFunction, Ints]]:
    """List each of these axes with each of its functions, and the terms that have both."""
    functions, classes = penalties.functions, penalties.classes.items()
    return [(axis, functions[kind], terms) for (axis, kind), terms in classes if axis in axes]


def typical(values: Floats) -> float:
    """Return the median of the positive values, or 1."""
    positive = values[values > 0]
    positive.sort()
    return float(positive[len(positive) // 2]) if len(positive) else 1.0


def _descending(given: Any) -> list[float]:
    return sorted(set(np.array(given, float, ndmin=1).tolist()), reverse=True)


def _delta_dimension(
    axes: list[int], given: Any, request: GridRequest, penalties: Penalties, landscape: Landscape
) -> _Dimension | None:
    classes = [one for one in _classes_on(axes, penalties) if one[1].delta_means]
    if not classes:
        return None
    functions = [function for _, function, _ in classes]
    terms = np.concatenate([terms for *_, terms in classes])
    if len({function.delta_means for function in functions}) > 1:
        raise OptionError(
            f"The penalties {listing({one.name: None for one in functions})} read delta "
            "differently. Give them different penalty_set names, and pass delta as a dict by set."
        )
    if given is None:
        _check_size(request.n_deltas, 0)
    scales = typical(landscape.curvature[terms]), typical(landscape.unit[terms])
    strictest = max(functions, key=lambda function: function.least_delta)
    values = None if given is None else np.array(_descending(given))
    hidden, shown = strictest.deltas(values, request.n_deltas, *scales)
    return _Dimension.after(axes, hidden, shown.tolist())


def _lam_range(
    axes: list[int], penalties: Penalties, landscape: Landscape, deltas: list[_Dimension]
) -> _LamRange:
    ranges, classes = [], _classes_on(axes, penalties)
    for axis, function, terms in classes:
        shown = next((d.values[d.n_hidden :] for d in deltas if axis in d.axes), [np.nan])
        if any(function.slope_at_zero(delta) > 0 for delta in shown):
            own = landscape.threshold[terms]
            usual = typical(own)
            # Where the model fits exactly without them, no lam brings a parameter in.
            largest = max(float(own.max()), 1e-6 * usual, 1e-300)
            top, bottom = function.lam_range(largest, shown)
            # One parameter that enters far ahead of the rest must not keep them all out.
            ranges.append((top, bottom * min(_LAM_RANGE / 2 * usual / largest, 1)))
    if ranges:
        top, bottom = max(ranges)
        bottom = bottom if landscape.depth is None else top * landscape.depth
    else:
        h = typical(landscape.curvature[(penalties.kind != 0) & np.isin(penalties.axis, axes)])
        top, bottom = h * _LAM_RANGE, h / _LAM_RANGE
    n_halves = 7 if ranges and len(axes) == len(penalties.sets) else 0
    return _LamRange(top, bottom, [top / 2.0**power for power in range(1, n_halves + 1)])


def _lam_dimension(
    axes: list[int], given: Any, n_lams: int, lam_range: _LamRange, descends: bool
) -> _Dimension:
    top, bottom, halves = lam_range
    if given is None:
        _check_size(n_lams, 0)
        values = (top * (bottom / top) ** np.linspace(0, 1, n_lams)).tolist()
    else:
        values = _descending(given)
    if descends:
        return _Dimension.after(axes, [lam for lam in halves if lam > 1.5 * values[0]], values)
    hidden = [lam for lam in halves[::-1] if lam < values[-1] / 1.5]
    return _Dimension.after(axes, hidden, values[::-1])
