"""What the reports call each block of the parameter table."""

from collections.abc import Hashable

import pandas as pd

from skpsem.model._table import ParameterTable


def block_labels(table: ParameterTable, block: int) -> dict[str, Hashable]:
    """Return the labels that tell a block from the others, by the name of their column."""
    return {"group": table.schema.groups[block]} if table.schema.groups else {}


def block_columns(table: ParameterTable, block: int, n_rows: int) -> dict[str, list[Hashable]]:
    """Return the columns that place a frame's rows in a block. `group` is always among them."""
    labels = {"group": None, **block_labels(table, block)}
    return {name: [label] * n_rows for name, label in labels.items()}


def under_block(table: ParameterTable, block: int, frame: pd.DataFrame) -> pd.DataFrame:
    """Return the frame with the block's labels as outer levels of its index."""
    if not (labels := block_labels(table, block)):
        return frame
    outer = [[label] * len(frame) for label in labels.values()]
    names = [*labels, frame.index.name]
    return frame.set_axis(pd.MultiIndex.from_arrays([*outer, frame.index], names=names))


def block_suffix(table: ParameterTable, block: int) -> str:
    """Return what follows a parameter's name in a block."""
    labels = block_labels(table, block)
    return f"/{labels['group']}" if "group" in labels else ""
