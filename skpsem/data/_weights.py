"""The weights of rows."""

from typing import Any

import numpy as np

from skpsem._typing import Floats
from skpsem.exceptions import DataError


def to_frequencies(sample_weight: Any, n_rows: int) -> Floats:
    """Check `sample_weight` and return it as floats, perhaps a view: never write to it."""
    try:
        weights = np.ma.filled(np.asanyarray(sample_weight).astype(float, copy=False), np.nan)
    except (TypeError, ValueError) as error:
        raise DataError(f"sample_weight must hold a number for each row: {error}.") from None
    if weights.ndim == 0:
        weights = np.full(n_rows, weights)
    if weights.shape != (n_rows,):
        raise DataError(
            f"sample_weight has the shape {weights.shape}; give one weight for each of the "
            f"{n_rows} rows."
        )
    check_weights(weights, "sample_weight")
    return weights


def check_weights(weights: Floats, what: str) -> None:
    is_bad = ~(np.isfinite(weights) & (weights >= 0))
    if is_bad.any():
        raise DataError(
            f"{what} holds {weights[is_bad][0]}. Weights must be finite, present and not "
            "negative: correct it, or give the row a weight of 0 to leave it out."
        )
