"""Moments that a user gives in place of rows, aligned by name."""

from collections.abc import Hashable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from skpsem._matrices import smallest_eigenvalue, to_correlation
from skpsem._messages import listing
from skpsem._text import clean_name
from skpsem._typing import Floats
from skpsem.data._cells import to_label
from skpsem.data._frame import Frame, as_frame
from skpsem.data._rows import Coding
from skpsem.exceptions import DataError
from skpsem.moments._checks import check_spread, log_determinant
from skpsem.moments._layout import MomentLayout
from skpsem.moments._sample import GroupSample, Handling
from skpsem.moments._shrinkage import shrink

_BY_GROUP = "cov", "n_samples", "mean", "sd", "acov"
_ASYMMETRY = 1e-6  # on the scale of correlations; a matrix kept in single precision has less
# Eigenvalues on the scale of correlations that rounding does not explain. A larger matrix has more.
_NEGATIVE, _NEGATIVE_IN_ACOV = -1e-10, -1e-8
_INVOLVED = 0.3  # of the largest share in the axis of a negative eigenvalue


def for_group(given: Any, labels: Sequence[Hashable], group: int, argument: str) -> Any:
    """Return one group's part of an argument that is a dict by group."""
    if not labels or given is None:
        return given
    parts = {str(to_label(k)): v for k, v in given.items()} if hasattr(given, "items") else {}
    if sorted(parts) != sorted(map(str, labels)):
        raise DataError(f"{argument} must be a dict with one entry for each of {listing(labels)}.")
    if (part := parts[str(labels[group])]) is None:
        raise DataError(f"{argument} is None for group {labels[group]!r}. Give it for all groups.")
    return part


def as_matrix_frame(matrix: Any) -> Frame:
    """Return a matrix as a frame. The ragged rows of a lower triangle are padded with gaps."""
    is_list = isinstance(matrix, list | tuple)
    if all(map(np.isscalar, matrix)) if is_list else getattr(matrix, "ndim", 2) == 1:
        raise DataError(
            "The matrix is one row of numbers, whose order is unknown. Give a triangle as a list "
            "of its rows, such as [[1.0], [0.4, 1.2]]."
        )
    if is_list and all(np.ndim(row) == 1 for row in matrix):
        width = max(map(len, matrix), default=0)
        matrix = [[*row, *[np.nan] * (width - len(row))] for row in matrix]
    return as_frame(matrix)


def read_group(
    given: Mapping[str, Any], names: list[str], coding: Coding, group: int, handling: Handling
) -> GroupSample:
    """Read a group from the arguments of `fit_moments`. `names` are for an unlabelled matrix."""
    parts = {key: for_group(given[key], coding.labels, group, key) for key in _BY_GROUP}
    n, where = parts["n_samples"], coding.where(group)
    if not isinstance(n, Real) or not max(given["ddof"], 1) < float(n) < np.inf:
        raise DataError(f"n_samples{where} must be a number of rows, at least 2; got {n!r}.")
    n = float(n)
    cov, order = read_symmetric(
        parts["cov"], names, coding.columns, f"The covariance matrix{where}"
    )
    _check_definite(cov, coding, group)
    if parts["sd"] is not None:
        sd = _read_vector(parts["sd"], order, coding.columns, f"sd{where}")
        cov = _from_correlations(cov, sd, coding.columns, where)
    mean = np.zeros(len(cov))
    if parts["mean"] is not None:
        mean = _read_vector(parts["mean"], order, coding.columns, f"mean{where}")
    cov = shrink(cov * (n - given["ddof"]) / (n - handling.ddof), handling.shrinkage)
    check_spread(0 * mean, np.diag(cov), np.ones(len(mean)), coding, group)
    acov = None
    if parts["acov"] is not None:
        acov = read_moment_matrix(parts["acov"], MomentLayout(coding), f"acov{where}", order)
        p = len(cov)
        if not acov[:p, :p].any():
            acov[:p, :p] = cov
    return GroupSample(n, mean, cov, *log_determinant(cov, n, coding, group), acov=acov)


def read_symmetric(
    matrix: Any, names: list[str], wanted: Sequence[str], what: str
) -> tuple[Floats, list[str]]:
    """Return the wanted part of a full or triangular matrix, and the order of its columns."""
    frame = as_matrix_frame(matrix)
    if frame.n_rows != frame.n_columns or (frame.names is None and len(names) != frame.n_rows):
        raise DataError(
            f"{what} has the shape {frame.n_rows, frame.n_columns}. It must be square, with a row "
            "and a column for each name."
        )
    order = frame.names = frame.names or names
    columns = frame.positions(wanted)
    values = frame.numbers(order)
    if isinstance(matrix, pd.DataFrame) and any(isinstance(row, str) for row in matrix.index):
        rows = [clean_name(str(row)) for row in matrix.index]
        if sorted(rows) != sorted(order):
            odd = sorted(set(rows) ^ set(order))
            raise DataError(f"{what} labels its rows and columns differently: {listing(odd)}.")
        values = values[[rows.index(name) for name in order]]
    values = _complete_triangle(values)[np.ix_(columns, columns)]
    scale = np.sqrt(np.abs(np.outer(np.diag(values), np.diag(values))))
    for is_bad, problem in (
        (~np.isfinite(values), "has a gap or an infinity"),
        (np.abs(values - values.T) > _ASYMMETRY * scale, "is not symmetric"),
    ):
        if is_bad.any():
            i, j = np.argwhere(is_bad)[0]
            raise DataError(
                f"{what} {problem}: it has {values[i, j]:g} for ({wanted[i]!r}, {wanted[j]!r}) "
                f"and {values[j, i]:g} the other way round. Correct it, or give one triangle only."
            )
    return (values + values.T) / 2, order


def read_moment_matrix(
    matrix: Any, layout: MomentLayout, what: str, order: Sequence[str] | None = None
) -> Floats:
    """Return a weight or a covariance of the moments. If it leaves the means out, they get zeros.

    Without labels it follows the columns in `order`, by default that of the model.
    """
    names, n_first = layout.names, layout.n_first
    if isinstance(matrix, pd.DataFrame) and any(isinstance(n, str) for n in matrix.columns):
        matrix = matrix.rename(index=layout.canonical, columns=layout.canonical)
        given = list(matrix.columns)
    else:
        given = layout.names_for(order or layout.columns)
        if np.shape(matrix)[:1] == (len(given) - len(order or layout.columns),):
            given = given[len(order or layout.columns) :]
        if np.shape(matrix) != (len(given), len(given)):
            raise DataError(
                f"{what} has the shape {np.shape(matrix)}, but there are {len(given)} moments: "
                f"{listing(given, 4)}. Give a row and a column for each, best with these labels."
            )
    has_means = layout.has_ordinal or not set(given).isdisjoint(names[:n_first])
    start = 0 if has_means else n_first
    if absent := sorted(set(names[start:]) - set(given)):
        raise DataError(
            f"{what} lacks the moments {listing(absent)}. Add a row and column for each."
        )
    full = np.zeros((len(names), len(names)))
    full[start:, start:] = read_symmetric(matrix, given, names[start:], what)[0]
    if smallest_eigenvalue(full) < _NEGATIVE_IN_ACOV:
        raise DataError(f"{what} is not positive semidefinite. Check its entries and their order.")
    return full


def _complete_triangle(values: Floats) -> Floats:
    off_diagonal = ~np.eye(len(values), dtype=bool)
    is_blank = (np.isnan(values) | (values == 0)) & off_diagonal
    # One triangle of zeros, or of gaps in whatever order the labels left them.
    if (is_blank | is_blank.T)[off_diagonal].all():
        return np.where(np.isnan(values) | (is_blank & ~np.isnan(values.T)), values.T, values)
    return values


def _check_definite(cov: Floats, coding: Coding, group: int) -> None:
    involved = np.diag(cov) <= 0
    if not involved.any():
        sizes, axes = np.linalg.eigh(to_correlation(cov))
        involved = (np.abs(axes[:, 0]) > _INVOLVED * np.abs(axes[:, 0]).max()) & (
            sizes[0] < _NEGATIVE
        )
    if involved.any():
        raise DataError(
            f"The covariance matrix{coding.where(group)} is not positive definite, mainly through "
            f"{listing(np.array(coding.columns)[involved])}. Check those entries for typing "
            "errors; pairwise deletion also causes this, and fit() on the rows avoids it."
        )


def _from_correlations(matrix: Floats, sd: Floats, names: Sequence[str], where: str) -> Floats:
    for at in np.flatnonzero(np.abs(matrix.diagonal() - 1) > _ASYMMETRY).tolist():
        raise DataError(
            f"sd= turns correlations into covariances, but the matrix{where} has "
            f"{matrix[at, at]:g} on the diagonal for {names[at]!r}. Leave sd= out, or give the "
            "correlations."
        )
    for at in np.flatnonzero(sd <= 0).tolist():
        raise DataError(f"sd{where} must be positive; got {sd[at]:g} for {names[at]!r}.")
    return matrix * np.outer(sd, sd)


def _read_vector(given: Any, order: list[str], wanted: Sequence[str], what: str) -> Floats:
    if isinstance(given, Mapping | pd.Series) and any(isinstance(key, str) for key in given.keys()):  # noqa: SIM118
        by_name = {clean_name(str(key)): value for key, value in given.items()}
    elif np.shape(given) == (len(order),):
        by_name = dict(zip(order, np.ma.asarray(given, dtype=object).tolist(), strict=True))
    else:
        raise DataError(f"{what} has the shape {np.shape(given)}; give {len(order)} values.")
    values = pd.to_numeric(pd.Series([by_name.get(name) for name in wanted]), errors="coerce")
    if not np.isfinite(values).all():
        absent = np.array(wanted)[~np.isfinite(values)]
        raise DataError(f"{what} has no finite number for {listing(absent)}. Add one.")
    return values.to_numpy(dtype=float)
