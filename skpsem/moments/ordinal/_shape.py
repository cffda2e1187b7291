"""How far the continuous columns beside ordinal ones are from normal."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from skpsem._typing import Floats
from skpsem.data._rows import Rows
from skpsem.moments._sample import Sample

TOLERATED = 0.8, 2.0  # an error over the true one; at the first, a 95% interval covers 88%
_LEVEL = 1e-4  # for all columns together, and low as a sample's kurtosis has a long tail


class Shape(NamedTuple):
    column: str
    skewness: float
    excess_kurtosis: float


def is_mixed(sample: Sample) -> bool:
    """Tell whether the sample has the rows of both ordinal and continuous outcomes."""
    coding = sample.coding
    if not coding.has_ordinal or sample.rows is None:
        return False
    return not coding.n_categories[~coding.is_covariate].all()


def non_normal_columns(sample: Sample) -> list[Shape]:
    """Return those whose shape, in some group, matters even after allowing for sampling error.

    The most extreme comes first. Given covariates, the shape is that of the residuals.
    """
    coding, rows = sample.coding, sample.stored_rows("")
    columns = np.flatnonzero((coding.n_categories == 0) & ~coding.is_covariate).tolist()
    margin = -ndtri(_LEVEL / (len(columns) * len(sample.groups)))
    found = []
    for group in range(len(sample.groups)):
        residuals = _standardized(rows.of_group(group), columns, list(coding.covariates))
        for column, (z, shares, n) in zip(columns, residuals, strict=True):
            shape = np.array([shares @ z**3, shares @ z**4 - 3])
            least = np.maximum(np.abs(shape) - margin * np.sqrt(np.array([6, 24]) / n), 0)
            if not TOLERATED[0] < _error_ratio(*np.copysign(least, shape)) < TOLERATED[1]:
                found.append(Shape(coding.columns[column], *shape))
    shapes: dict[str, Shape] = {}
    for one in sorted(found, key=lambda one: -abs(one.excess_kurtosis)):
        shapes.setdefault(one.column, one)
    return list(shapes.values())


def _error_ratio(skewness: float, excess: float) -> float:
    """Return the error of a variance by outer products of normal scores, over its true one."""
    return 2 / np.sqrt(max((excess + 2) * (excess + 2 - skewness**2), 1e-12))


def _standardized(
    rows: Rows, columns: list[int], covariates: list[int]
) -> Iterator[tuple[Floats, Floats, float]]:
    """Yield each column's standardized residuals, their shares, and their effective number."""
    survey = np.ones(len(rows)) if rows.survey is None else rows.survey
    for column in columns:
        seen = ~np.isnan(rows.values[:, column])
        cells, weights = rows.values[:, [column, *covariates]][seen], rows.each_weight[seen]
        shares = weights / weights.sum()
        cells -= shares @ cells
        weighted = cells * np.sqrt(shares)[:, None]
        residuals = (
            cells[:, 0]
            - cells[:, 1:] @ np.linalg.lstsq(weighted[:, 1:], weighted[:, 0], rcond=None)[0]
        )
        yield (
            residuals / np.sqrt(shares @ residuals**2),
            shares,
            weights.sum() / (shares @ survey[seen]),
        )
