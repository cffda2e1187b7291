"""Errors and percentile intervals from the bootstrap draws of any quantities."""

import pandas as pd

from skpsem._typing import Floats


def spread_of_draws(draws: Floats, level: float) -> tuple[Floats, Floats, Floats]:
    """Return each column's error and its interval's ends, over the draws in which it exists."""
    frame = pd.DataFrame(draws, copy=False)
    lower, upper = frame.quantile([(1 - level) / 2, (1 + level) / 2]).to_numpy()
    return frame.std().to_numpy(), lower, upper
