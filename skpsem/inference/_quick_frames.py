"""Build small pandas objects without inferring types, which takes longer than a small fit."""

from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from skpsem._typing import Floats

try:
    from pandas.api.internals import create_dataframe_from_blocks
except ImportError:  # before pandas 3, whose text is of plain objects and quick to build
    create_dataframe_from_blocks = None


def text_index(cells: Sequence[str], name: str | None = None) -> pd.Index:
    return pd.Index(_text_array(cells), name=name, copy=False)


def _text_array(cells: Sequence[str]) -> Any:
    dtype = pd.api.types.pandas_dtype(str)
    if isinstance(dtype, np.dtype):
        return np.array(cells, dtype=object)
    if create_dataframe_from_blocks is None or dtype.storage != "pyarrow":
        return pd.array(cells, dtype=dtype)
    import pyarrow as pa

    return pd.arrays.ArrowStringArray(pa.array(cells, pa.large_string()), dtype=dtype)


def named_rows(
    names: list[str], described: dict[str, list], numbers: dict[str, Floats]
) -> pd.DataFrame:
    """A frame of parameters. `described` comes first, and is text but for the groups' labels."""
    texts = {title: cells for title, cells in described.items() if title != "group"}
    titles, n = [*described, *numbers], len(names)
    # pandas takes as long to make an array of text as to cut one into many.
    text = _text_array([*chain(names, *texts.values(), titles)])
    columns = {title: text[at * n : (at + 1) * n] for at, title in enumerate(texts, 1)}
    index = pd.Index(text[:n], name="name", copy=False)
    has_groups = any(label is not None for label in described["group"])
    if create_dataframe_from_blocks is None or has_groups or isinstance(text, np.ndarray):
        return pd.DataFrame(described | columns | numbers, index, copy=False)
    places = np.arange(len(titles))
    columns["group"] = np.empty((1, n), dtype=object)
    blocks = [(cells, places[titles.index(title), None]) for title, cells in columns.items()]
    blocks.append((np.array([*numbers.values()]), places[len(described) :]))
    return create_dataframe_from_blocks(blocks, index, pd.Index(text[-len(titles) :], copy=False))
