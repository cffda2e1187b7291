"""Constant columns, which a factor analysis sets aside and reports with zero loadings."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from skpsem._messages import listing, warn
from skpsem._typing import Floats
from skpsem.data._blocks import blocks
from skpsem.data._coding import encode
from skpsem.data._dask import DaskFrame
from skpsem.data._frame import Frame
from skpsem.data._rows import Coding
from skpsem.estimators._labelled import Table
from skpsem.exceptions import DataWarning

_HEAD = 200  # rows


def find_constants(frame: Frame, coding: Coding, frequency: Any, listwise: bool) -> dict[str, Any]:
    """Return the value of each modelled column that has only one in the rows that count, and warn.

    If every column is constant, none is set aside, and reading the sample refuses them.
    """
    p, columns = coding.n_modelled, coding.all_columns
    # The first rows show that most data have no such column, which spares a pass over the rest.
    head, weights = frame, frequency
    if isinstance(frame, DaskFrame):
        head = DaskFrame(frame.lazy.partitions[0])
        head.missing_values = frame.missing_values
        weights = None if frequency is None else frequency.partitions[0]
    low, high = head.reduce(partial(_ends, coding, listwise, _HEAD), _merge, columns, weights)
    if _varies(low, high)[:p].all():
        return {}
    low, high = frame.reduce(partial(_ends, coding, listwise, None), _merge, columns, frequency)
    found = np.flatnonzero((~_varies(low, high) & (low <= high))[:p])
    if len(found) in (0, p):
        return {}
    constants = {
        coding.columns[at]: levels[int(low[at])]
        if (levels := coding.categories[at])
        else float(low[at])
        for at in found
    }
    warn(
        f"Constant columns get loadings and a noise variance of zero, and count in no score and "
        f"no test of fit: {listing(constants)}.",
        DataWarning,
    )
    return constants


def _ends(
    coding: Coding, listwise: bool, n_rows: int | None, frame: Frame, frequency: Floats | None
) -> Floats:
    """Return each column's least and greatest value, in the first `n_rows` or in all."""
    parts = [np.full((2, len(coding.columns)), np.nan)]
    for block in [slice(0, n_rows)] if n_rows else blocks(frame.n_rows, len(coding.columns)):
        rows = encode(frame, coding, frequency, block)
        is_used = np.ones(len(rows), dtype=bool) if rows.weights is None else rows.weights > 0
        is_used &= rows.has_labels
        is_used &= not listwise or ~np.isnan(rows.values).any(axis=1)
        values = rows.values[is_used]
        parts.append(np.array([f.reduce(values, initial=np.nan) for f in (np.fmin, np.fmax)]))
    return _merge(parts)


def _merge(parts: list[Floats]) -> Floats:
    lows, highs = np.swapaxes(parts, 0, 1)
    return np.array([np.fmin.reduce(lows), np.fmax.reduce(highs)])


def _varies(low: Floats, high: Floats) -> np.ndarray:
    """Differences of the size of rounding errors do not count."""
    return high - low > 1e-13 * np.abs(high)


class TableWithConstants(Table):
    """A table by column that has rows for the constant ones too: zeros, or their values."""

    def __get__(self, estimator: Any, owner: type | None = None) -> Any:
        is_new = estimator is not None and self.name not in vars(estimator)
        table = super().__get__(estimator, owner)
        if not (is_new and estimator._constants):
            return table
        items = index = estimator._items
        if table.index.nlevels > 1:
            index = pd.MultiIndex.from_product(
                [table.index.unique(0), items], names=table.index.names
            )
        table = table.reindex(index, fill_value=0.0)
        if self.name == "covariance_":
            table = table.reindex(columns=items, fill_value=0.0)
        elif self.name == "mean_":
            table += (
                _numbers(estimator._constants)
                .reindex(table.index.get_level_values(-1), fill_value=0.0)
                .to_numpy()
            )
        vars(estimator)[self.name] = table
        return table


def _numbers(constants: Mapping[str, Any]) -> pd.Series:
    """A label of text has the mean of a latent response, 0."""
    return pd.to_numeric(pd.Series(constants), errors="coerce").fillna(0.0)
