"""The grid of penalty levels, and the order in which its points are solved.

The lasso's column is walked from one end of lam to the other; at each lam, delta is then relaxed
from infinity. Hidden points lead up to a grid that starts far from where the walk does.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any, NamedTuple

import numpy as np

from skpsem._frozen import Frozen
from skpsem._limits import check_limit
from skpsem._messages import listing
from skpsem._typing import Bools, Floats, Ints
from skpsem.exceptions import OptionError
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
    shown: Ints  # the points to report, largest lam and delta first
    keeps_first: bool  # an automatic grid begins with the sparsest model, so that it can be chosen

    @cached_property
    def moves_lam(self) -> Bools:
        """The points that are a step along lam. Each is followed by its relaxations of delta."""
        return (self.parent >= 0) & (self.lam != self.lam[self.parent]).any(axis=1)

    @cached_property
    def step(self) -> Ints:
        """By point, the steps along lam that come before it."""
        return np.cumsum(self.moves_lam)

    def head(self, n_points: int) -> "Grid":
        """Return the grid of the points that are solved first."""
        lam, delta, parent = self.lam[:n_points], self.delta[:n_points], self.parent[:n_points]
        return Grid(lam, delta, parent, self.shown[self.shown < n_points], self.keeps_first)


class _Dimension(NamedTuple):
    axes: list[int]
    values: Floats  # in the order of solving
    is_shown: Bools


def check_levels(argument: str, levels: Any) -> None:
    for given in levels.values() if isinstance(levels, Mapping) else [levels]:
        if given is None:
            continue
        values = np.asarray(given)
        if values.dtype.kind not in "iuf" or values.ndim > 1 or not values.size:
            raise OptionError(
                f"{argument} must be a number, a list of numbers, None, or a dict of those by "
                f"penalty set; got {given!r}."
            )
        if not (values >= 0).all() or (argument == "lam" and np.isinf(values).any()):
            limits = "finite and not negative" if argument == "lam" else "not negative"
            raise OptionError(f"{argument} must be {limits}; got {given!r}.")


def make_grid(request: GridRequest, penalties: Penalties, landscape: Landscape) -> Grid:
    deltas = [
        dimension
        for axes, given in _by_axes("delta", request.delta, penalties)
        if (dimension := _delta_dimension(axes, given, request, penalties, landscape))
    ]
    lams = [
        _lam_dimension(axes, given, request, penalties, landscape, deltas)
        for axes, given in _by_axes("lam", request.lam, penalties)
    ]
    dimensions = lams + deltas
    shape = [len(dimension.values) for dimension in dimensions]
    _check_size(prod(shape), len(penalties.kind))
    at = np.indices(shape).reshape(len(shape), -1)
    is_shown = np.array([d.is_shown[i] for d, i in zip(dimensions, at, strict=True)])
    # A point's parent is one step back along the last dimension on which it has moved.
    strides = np.array([prod(shape[d + 1 :]) for d in range(len(shape))])
    parent = np.arange(at.shape[1]) - strides[len(shape) - 1 - (at[::-1] > 0).argmax(axis=0)]
    is_needed = is_shown[: len(lams)].all(axis=0) | ~at[len(lams) :].any(axis=0)
    parent = (np.cumsum(is_needed) - 1)[np.maximum(parent, 0)][is_needed]
    parent[0] = -1

    levels = np.full((2, len(parent), len(penalties.sets)), np.nan)
    for number, (dimension, index) in enumerate(zip(dimensions, at[:, is_needed], strict=True)):
        levels[int(number >= len(lams))][:, dimension.axes] = dimension.values[index, None]
    shown = np.flatnonzero(np.all(is_shown[:, is_needed], axis=0))
    if not landscape.descends:
        shown = shown[np.lexsort(-levels[0, shown].T[::-1])]
    return Grid(
        levels[0],
        levels[1],
        parent.astype(np.intc),
        shown,
        request.lam is None and landscape.descends,
    )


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


def _on(
    axes: list[int], penalties: Penalties, applies: Callable[[PenaltyFunction], object]
) -> Bools:
    chosen = penalties.where(applies)
    return chosen if len(axes) == len(penalties.sets) else chosen & (penalties.axis == axes[0])


def _functions_of(penalties: Penalties, terms: Bools) -> list[PenaltyFunction]:
    return [
        penalties.functions[kind]
        for kind in np.flatnonzero(np.bincount(penalties.kind[terms])).tolist()
    ]


def typical(values: Floats) -> float:
    """Return the median of the positive values, or 1."""
    positive = np.sort(values[values > 0])
    return float(positive[len(positive) // 2]) if len(positive) else 1.0


def _descending(given: Any) -> Floats:
    return np.array(sorted(set(np.ravel(given).tolist()), reverse=True), dtype=float)


def _after(axes: list[int], hidden: Any, values: Floats) -> _Dimension:
    return _Dimension(axes, np.append(hidden, values), np.arange(-len(hidden), len(values)) >= 0)


def _delta_dimension(
    axes: list[int], given: Any, request: GridRequest, penalties: Penalties, landscape: Landscape
) -> _Dimension | None:
    terms = _on(axes, penalties, lambda function: function.delta_means)
    if not (functions := _functions_of(penalties, terms)):
        return None
    if len({function.delta_means for function in functions}) > 1:
        raise OptionError(
            f"The penalties {listing(function.name for function in functions)} read delta "
            "differently. Give them different penalty_set names, and pass delta as a dict by set."
        )
    if given is None:
        _check_size(request.n_deltas, 0)
    scales = typical(landscape.curvature[terms]), typical(landscape.unit[terms])
    strictest = max(functions, key=lambda function: function.least_delta)
    values = None if given is None else _descending(given)
    return _after(axes, *strictest.deltas(values, request.n_deltas, *scales))


def _lam_dimension(
    axes: list[int],
    given: Any,
    request: GridRequest,
    penalties: Penalties,
    landscape: Landscape,
    deltas: list[_Dimension],
) -> _Dimension:
    ranges = []
    for axis in axes:
        shown = next((d.values[d.is_shown] for d in deltas if axis in d.axes), np.array([np.nan]))
        terms = (penalties.kind != 0) & (penalties.axis == axis)
        for function in _functions_of(penalties, terms):
            if any(function.slope_at_zero(delta) > 0 for delta in shown):
                own = landscape.threshold[
                    terms & (penalties.kind == penalties.names.index(function.name))
                ]
                # Where the model fits exactly without them, no lam brings a parameter in.
                largest = max(own.max(), 1e-6 * typical(own), 1e-300)
                top, bottom = function.lam_range(largest, shown)
                # One parameter that enters far ahead of the rest must not keep them all out.
                ranges.append((top, bottom * min(_LAM_RANGE / 2 * typical(own) / largest, 1)))
    if ranges:
        top, bottom = max(ranges)
        bottom = bottom if landscape.depth is None else top * landscape.depth
    else:
        h = typical(landscape.curvature[_on(axes, penalties, lambda function: True)])
        top, bottom = h * _LAM_RANGE, h / _LAM_RANGE
    if given is None:
        _check_size(request.n_lams, 0)
        values = top * (bottom / top) ** np.linspace(0, 1, request.n_lams)
    else:
        values = _descending(given)
    halves = top / 2.0 ** np.arange(1, 8 if ranges and len(axes) == len(penalties.sets) else 0)
    if landscape.descends:
        return _after(axes, halves[halves > 1.5 * values[0]], values)
    return _after(axes, halves[halves < values[-1] / 1.5][::-1], values[::-1])
