"""The one place that reads X: pandas, NumPy, and through narwhals Polars and PyArrow."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from sklearn.utils import check_array

from skpsem._messages import suggestion
from skpsem._text import clean_name
from skpsem._typing import Floats, Ints
from skpsem.exceptions import DataError
from skpsem.sample._cells import to_labels, to_numbers

ALL = slice(None)


class Frame(ABC):
    """A table's columns by cleaned name. `names` is None until a table without any gets some."""

    n_rows: int
    n_columns: int
    names: list[str] | None
    given_names: list[str] | None = None  # as X spells them

    def _set_names(self, names: list[Any]) -> None:
        is_named = any(isinstance(name, str) for name in names)
        self.given_names = [str(name) for name in names] if is_named else None
        self.names = self.given_names and [clean_name(name) for name in self.given_names]

    @abstractmethod
    def _series(self, position: int, rows: slice) -> pd.Series: ...

    def _block(self, positions: list[int], rows: slice) -> Floats | None:
        """Columns that are numbers already, at once and if possible without a copy."""
        return None

    def ordered_columns(self) -> list[str]:
        """The columns whose type says that they are ordinal."""
        return []

    def positions(self, names: Sequence[str]) -> list[int]:
        known = self.names or []
        found = {name: position for position, name in enumerate(known)}
        for name in names:
            if name not in found:
                raise DataError(f"X has no column {name!r}.{suggestion(name, known)}")
            if len(found) < len(known) and known.count(name) > 1:
                raise DataError(
                    f"X has {known.count(name)} columns named {name!r}. Rename or drop all but one."
                )
        return [found[name] for name in names]

    def series(self, name: str, rows: slice = ALL) -> pd.Series:
        return self._series(self.positions([name])[0], rows)

    def numbers(self, names: Sequence[str], rows: slice = ALL) -> Floats:
        """The columns with NaN for gaps. This may be a view of X: never write to it."""
        positions = self.positions(names)
        block = self._block(positions, rows)
        if block is None:
            block = np.empty((len(range(self.n_rows)[rows]), len(names)), order="F")
            for at, (name, position) in enumerate(zip(names, positions, strict=True)):
                block[:, at] = to_numbers(self._series(position, rows), name)
        return block

    def labels(self, name: str, rows: slice = ALL) -> tuple[Ints, list[Hashable]]:
        """Codes, -1 for a gap, and the labels that they stand for, as they first appear."""
        return to_labels(self.series(name, rows), name)


class _Array(Frame):
    def __init__(self, X: Any) -> None:
        if isinstance(X, np.ma.MaskedArray):
            X = X.astype(float if X.dtype.kind in "biuf" else object).filled(np.nan)
        self.array = check_array(X, dtype=None, ensure_all_finite=False, ensure_min_samples=0)
        self.n_rows, self.n_columns = self.array.shape
        self.names = None

    def _series(self, position: int, rows: slice) -> pd.Series:
        return pd.Series(self.array[rows, position])

    def _block(self, positions: list[int], rows: slice) -> Floats | None:
        if self.array.dtype.kind not in "biuf":
            return None
        is_whole = positions == list(range(self.n_columns))
        return np.asarray(self.array[rows, ALL if is_whole else positions], dtype=float)


class _Pandas(Frame):
    def __init__(self, X: pd.DataFrame) -> None:
        self.table, self.dtypes = X, X.dtypes.tolist()
        self.n_rows, self.n_columns = X.shape
        self._set_names(X.columns.tolist())

    def _series(self, position: int, rows: slice) -> pd.Series:
        return self.table.iloc[rows, position]

    def _block(self, positions: list[int], rows: slice) -> Floats | None:
        dtypes = {self.dtypes[position] for position in positions}
        if not all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in dtypes):
            return None
        table = self.table if rows == ALL else self.table.iloc[rows]
        if positions != list(range(self.n_columns)):
            table = table.take(positions, axis=1)
        return table.to_numpy(dtype=float)

    def ordered_columns(self) -> list[str]:
        pairs = zip(self.names or [], self.dtypes, strict=False)
        return [name for name, dtype in pairs if getattr(dtype, "ordered", False)]


class _Narwhals(Frame):
    def __init__(self, table: nw.DataFrame[Any]) -> None:
        self.table, self.own_names = table, table.columns
        self.n_rows, self.n_columns = table.shape
        self._set_names(self.own_names)

    def _series(self, position: int, rows: slice) -> pd.Series:
        column = self.table[self.own_names[position]]
        if self._is_ordered(position):
            categories = column.cat.get_categories().to_list()
            return pd.Series(pd.Categorical(column[rows].to_list(), categories, ordered=True))
        if column.dtype.is_integer() or column.dtype.is_float():
            return pd.Series(column[rows].to_numpy())
        return pd.Series(column[rows].to_list())

    def _is_ordered(self, position: int) -> bool:
        column = self.table[self.own_names[position]]
        # A Polars categorical has no order that its user chose; an enum has.
        if self.table.implementation.is_polars():
            return column.dtype == nw.Enum
        return column.dtype == nw.Categorical and nw.is_ordered_categorical(column)

    def ordered_columns(self) -> list[str]:
        return [name for at, name in enumerate(self.names or []) if self._is_ordered(at)]


class JoinedFrame(Frame):
    """Two named frames side by side. The second's columns replace any of the first's."""

    def __init__(self, first: Frame, second: Frame) -> None:
        self.parts, self.n_rows = (first, second), first.n_rows
        self.sources = [
            (name, part, position)
            for part in self.parts
            for position, name in enumerate(part.names or [])
            if part is second or name not in (second.names or [])
        ]
        self.n_columns = len(self.sources)
        self._set_names([name for name, _, _ in self.sources])

    def _series(self, position: int, rows: slice) -> pd.Series:
        _, part, position = self.sources[position]
        return part._series(position, rows)

    def ordered_columns(self) -> list[str]:
        return [name for part in self.parts for name in part.ordered_columns()]


def as_frame(X: Any) -> Frame:
    if isinstance(X, Frame):
        return X
    if isinstance(X, pd.DataFrame):
        return _Pandas(X)
    if isinstance(X, np.ndarray | list | tuple):
        return _Array(X)
    try:
        table = nw.from_native(X, pass_through=True)
    except nw.exceptions.DuplicateError as error:
        raise DataError(f"X has two columns with one name. Rename or drop one. {error}") from None
    if isinstance(table, nw.LazyFrame):
        raise DataError("X is a lazy frame. Collect it first, or pass a Dask DataFrame.")
    return _Narwhals(table) if isinstance(table, nw.DataFrame) else _Array(X)
