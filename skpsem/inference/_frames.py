"""One array for each group as a pandas object."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from skpsem._typing import Floats
from skpsem.inference._fit import Fit


def by_group(fit: Fit, arrays: Sequence[Floats], index: Any, columns: Any = None) -> Any:
    """A Series or a DataFrame, with an outer index level if there are groups."""
    if fit.table.schema.groups:
        labels = pd.Index(fit.table.schema.groups)
        index = pd.MultiIndex.from_product([labels, list(index)], names=["group", None])
    values = np.concatenate(arrays)
    if columns is None:
        return pd.Series(values, index=index, copy=False)
    return pd.DataFrame(values, index=index, columns=columns, copy=False)
