"""The tables of reliability and of discriminant validity."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import shortest_path

from skpsem._typing import Floats
from skpsem.exceptions import ModelError
from skpsem.inference._block_labels import block_columns, block_suffix, under_block
from skpsem.inference._point import Point
from skpsem.inference.reliability._intervals import Intervals, Spread
from skpsem.inference.reliability._of_model import COEFFICIENTS, coefficients, correlations
from skpsem.inference.reliability._of_sample import SampleCoefficients
from skpsem.inference.reliability._scales import Scale, find_scales


def reliability(point: Point, given: Any, intervals: Intervals | None) -> pd.DataFrame:
    found = reliability_by_block(point, given, intervals)
    return pd.concat([under_block(point.table, block, frame) for block, frame in found.items()])


def reliability_by_block(
    point: Point, given: Any, intervals: Intervals | None
) -> dict[int, pd.DataFrame]:
    found = [(at, own) for at, own in enumerate(find_scales(point.fit, given)) if own]
    if not found:
        raise ModelError("Reliability is that of a factor's items, and this model has no loadings.")
    return {block: _reliability(point, block, scales, intervals) for block, scales in found}


def _reliability(
    point: Point, block: int, scales: list[Scale], intervals: Intervals | None
) -> pd.DataFrame:
    fit, names = point.fit, point.table.variables
    sample = SampleCoefficients(point, block, intervals.errors if intervals else None)
    alpha, alpha_error = np.transpose([sample.alpha(scale) for scale in scales])
    function = partial(coefficients, fit, scales)
    columns: dict[str, Any] = {"alpha": alpha}
    columns |= dict(zip(COEFFICIENTS, function(fit.implied[block]).T, strict=True))
    if intervals:
        columns |= _named("alpha", intervals.around(alpha, alpha_error, is_share=True))
        se, lower, upper = intervals.of_function(point, block, function, is_share=True)
        for at, name in enumerate(COEFFICIENTS):
            columns |= _named(name, (se[:, at], lower[:, at], upper[:, at]))
    columns["indicators"] = [tuple(names[at] for at in scale.items) for scale in scales]
    columns["reversed"] = [tuple(names[at] for at in s.items[s.keys < 0]) for s in scales]
    index = pd.Index([names[scale.factor] for scale in scales], name="factor")
    return pd.DataFrame(columns, index=index)


def discriminant_validity(point: Point, given: Any, intervals: Intervals | None) -> pd.DataFrame:
    return pd.concat(validity_by_block(point, given, intervals).values())


def validity_by_block(
    point: Point, given: Any, intervals: Intervals | None
) -> dict[int, pd.DataFrame]:
    found = [(at, own) for at, own in enumerate(find_scales(point.fit, given)) if len(own) > 1]
    if not found:
        raise ModelError("A correlation or an HTMT needs two factors, and this model has fewer.")
    return {block: _validity(point, block, scales, intervals) for block, scales in found}


def _validity(
    point: Point, block: int, scales: list[Scale], intervals: Intervals | None
) -> pd.DataFrame:
    table, (left, right) = point.table, np.triu_indices(len(scales), 1)
    factors = np.array([scale.factor for scale in scales])
    lhs, rhs = ([table.variables[at] for at in factors[side]] for side in (left, right))
    function = partial(correlations, factors, (left, right))
    columns: dict[str, Any] = {"lhs": lhs, "rhs": rhs, **block_columns(table, block, len(lhs))}
    columns["correlation"] = function(point.fit.implied[block])
    sample = SampleCoefficients(point, block, intervals.errors if intervals else None)
    pairs = [(scales[a], scales[b]) for a, b in zip(left, right, strict=True)]
    columns["htmt"], errors = np.transpose([sample.htmt(*pair, False) for pair in pairs])
    # A correlation near zero gives the geometric mean a slope that no interval could rest on.
    plain = SampleCoefficients(point, block, None)
    columns["htmt2"] = [plain.htmt(*pair, True)[0] for pair in pairs]
    if intervals:
        se, lower, upper = intervals.of_function(point, block, function, is_share=False)
        # A zero that the penalty chose is not known to be zero.
        is_held = (se == 0) & _may_correlate(point, block)[factors[left], factors[right]]
        blanks = np.where(is_held, np.nan, 0)
        columns |= _named("correlation", (se + blanks, lower + blanks, upper + blanks))
        se, lower, upper = intervals.around(columns["htmt"], errors, is_share=False)
        columns |= _named("htmt", (se, np.maximum(lower, 0), upper))
    suffix = block_suffix(table, block)
    names = [f"{a}<->{b}{suffix}" for a, b in zip(lhs, rhs, strict=True)]
    return pd.DataFrame(columns, index=pd.Index(names, name="name"))


def _may_correlate(point: Point, block: int) -> np.ndarray:
    """Mark the pairs of variables that the model's paths and covariances could correlate."""
    table = point.table
    is_open = table.joins_variables & (table.group == block)
    is_open &= table.is_estimated | (table.fixed_totals != 0)
    links = np.zeros((2, len(table.variables), len(table.variables)))
    links[table.is_covariance[is_open].astype(int), table.left[is_open], table.right[is_open]] = 1
    reach = np.isfinite(shortest_path(links[0], unweighted=True)).astype(float)
    return reach @ (links[1] + links[1].T + np.eye(len(reach))) @ reach.T > 0


def _named(name: str, spread: Spread) -> dict[str, Floats]:
    return dict(zip((f"{name}_se", f"{name}_lower", f"{name}_upper"), spread, strict=True))
