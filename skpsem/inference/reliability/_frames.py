"""The tables of reliability and of discriminant validity."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import shortest_path

from skpsem._typing import Floats
from skpsem.exceptions import ModelError
from skpsem.inference._parts import ModelPart
from skpsem.inference._point import Point
from skpsem.inference.reliability._intervals import Intervals, Spread
from skpsem.inference.reliability._of_model import COEFFICIENTS, coefficients, correlations
from skpsem.inference.reliability._of_sample import SampleCoefficients
from skpsem.inference.reliability._scales import Scale, find_scales


def reliability(point: Point, given: Any, intervals: Intervals | None) -> pd.DataFrame:
    found = reliability_by_part(point, given, intervals)
    return pd.concat([part.above(frame) for part, frame in found.items()])


def reliability_by_part(
    point: Point, given: Any, intervals: Intervals | None
) -> dict[ModelPart, pd.DataFrame]:
    found = {part: own for part, own in find_scales(point.fit, given).items() if own}
    if not found:
        raise ModelError("Reliability is that of a factor's items, and this model has no loadings.")
    return {part: _reliability(point, part, own, intervals) for part, own in found.items()}


def _reliability(
    point: Point, part: ModelPart, scales: list[Scale], intervals: Intervals | None
) -> pd.DataFrame:
    fit, group, names = point.fit, part.group, point.table.plain_variables
    sample = SampleCoefficients(point, group, intervals.errors if intervals else None)
    alpha, alpha_error = np.transpose([sample.alpha(scale) for scale in scales])
    function = partial(coefficients, fit, scales)
    columns: dict[str, Any] = {"alpha": alpha}
    columns |= dict(zip(COEFFICIENTS, function(fit.implied[group]).T, strict=True))
    if intervals:
        columns |= _named("alpha", intervals.around(alpha, alpha_error, is_share=True))
        se, lower, upper = intervals.of_function(point, group, function, is_share=True)
        for at, name in enumerate(COEFFICIENTS):
            columns |= _named(name, (se[:, at], lower[:, at], upper[:, at]))
    columns["indicators"] = [tuple(names[at] for at in scale.items) for scale in scales]
    columns["reversed"] = [tuple(names[at] for at in s.items[s.keys < 0]) for s in scales]
    index = pd.Index([names[scale.factor] for scale in scales], name="factor")
    return pd.DataFrame(columns, index=index)


def discriminant_validity(point: Point, given: Any, intervals: Intervals | None) -> pd.DataFrame:
    return pd.concat(validity_by_part(point, given, intervals).values())


def validity_by_part(
    point: Point, given: Any, intervals: Intervals | None
) -> dict[ModelPart, pd.DataFrame]:
    found = {part: own for part, own in find_scales(point.fit, given).items() if len(own) > 1}
    if not found:
        raise ModelError("A correlation or an HTMT needs two factors, and this model has fewer.")
    return {part: _validity(point, part, own, intervals) for part, own in found.items()}


def _validity(
    point: Point, part: ModelPart, scales: list[Scale], intervals: Intervals | None
) -> pd.DataFrame:
    table, group, (left, right) = point.table, part.group, np.triu_indices(len(scales), 1)
    factors = np.array([scale.factor for scale in scales])
    lhs, rhs = ([table.plain_variables[at] for at in factors[side]] for side in (left, right))
    function = partial(correlations, factors, (left, right))
    columns: dict[str, Any] = {"lhs": lhs, "rhs": rhs, **part.columns(len(lhs))}
    columns["correlation"] = function(point.fit.implied[group])
    sample = SampleCoefficients(point, group, intervals.errors if intervals else None)
    pairs = [(scales[a], scales[b]) for a, b in zip(left, right, strict=True)]
    columns["htmt"], errors = np.transpose([sample.htmt(*pair, False) for pair in pairs])
    # A correlation near zero gives the geometric mean a slope that no interval could rest on.
    plain = SampleCoefficients(point, group, None)
    columns["htmt2"] = [plain.htmt(*pair, True)[0] for pair in pairs]
    if intervals:
        se, lower, upper = intervals.of_function(point, group, function, is_share=False)
        # A zero that the penalty chose is not known to be zero.
        is_held = (se == 0) & (columns["correlation"] == 0)
        is_held &= _may_correlate(point, group)[factors[left], factors[right]]
        blanks = np.where(is_held, np.nan, 0)
        columns |= _named("correlation", (se + blanks, lower + blanks, upper + blanks))
        se, lower, upper = intervals.around(columns["htmt"], errors, is_share=False)
        columns |= _named("htmt", (se, np.maximum(lower, 0), upper))
    return pd.DataFrame(columns, part.index(f"{a}<->{b}" for a, b in zip(lhs, rhs, strict=True)))


def _may_correlate(point: Point, group: int) -> np.ndarray:
    """Mark the pairs of variables that the model's paths and covariances could correlate."""
    table = point.table
    is_open = table.joins_variables & (table.group == group)
    is_open &= table.is_estimated | (table.fixed_totals != 0)
    links = np.zeros((2, len(table.variables), len(table.variables)))
    links[table.is_covariance[is_open].astype(int), table.left[is_open], table.right[is_open]] = 1
    reach = np.isfinite(shortest_path(links[0], unweighted=True)).astype(float)
    return reach @ (links[1] + links[1].T + np.eye(len(reach))) @ reach.T > 0


def _named(name: str, spread: Spread) -> dict[str, Floats]:
    return dict(zip((f"{name}_se", f"{name}_lower", f"{name}_upper"), spread, strict=True))
