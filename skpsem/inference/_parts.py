"""The parts of a model that reports keep apart, groups and levels, and what they are called."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass

import pandas as pd

from skpsem._levels import BETWEEN, LEVELS, at_level
from skpsem._typing import Bools
from skpsem.model._table import ParameterTable


@dataclass(frozen=True, eq=False)
class ModelPart:
    """One group at one level. A single-level model has the level ""."""

    table: ParameterTable
    group: int
    level: str

    @property
    def has_variable(self) -> Bools:
        return self.table.is_between == (self.level == BETWEEN)

    @property
    def has_row(self) -> Bools:
        return (self.table.group == self.group) & self.has_variable[self.table.left]

    @property
    def labels(self) -> dict[str, Hashable]:
        """What tells this part from the others, by the name of its column."""
        groups = self.table.schema.groups
        found = {"group": groups[self.group]} if groups else {}
        return found | ({"level": self.level} if self.level else {})

    def columns(self, n_rows: int) -> dict[str, list[Hashable]]:
        """Return the columns that place a frame's rows here. `group` is always among them."""
        labels = {"group": None, **self.labels}
        return {name: [labels[name]] * n_rows for name in ("level", "group") if name in labels}

    def index(self, names: Iterable[str]) -> pd.Index:
        """Return names such as `y<-x` with this level and group, as parameters have them."""
        suffix = f"/{self.labels['group']}" if "group" in self.labels else ""
        return pd.Index([at_level(name, self.level) + suffix for name in names], name="name")

    def above(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Return the frame with the labels as outer levels of its index."""
        if not self.labels:
            return frame
        outer = [[label] * len(frame) for label in self.labels.values()]
        names = [*self.labels, frame.index.name]
        return frame.set_axis(pd.MultiIndex.from_arrays([*outer, frame.index], names=names))


def parts_of(table: ParameterTable, groups: Iterable[int] | None = None) -> list[ModelPart]:
    """Return the parts of all groups, or of these in their order."""
    levels = LEVELS if table.has_levels else ("",)
    chosen = range(table.n_groups) if groups is None else groups
    return [ModelPart(table, group, level) for group in chosen for level in levels]
