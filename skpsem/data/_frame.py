"""The one place that reads X: pandas, NumPy, and through narwhals Polars and PyArrow."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cached_property
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from sklearn.utils import check_array

from skpsem._frozen import FrozenDict
from skpsem._messages import suggestion
from skpsem._text import clean_name
from skpsem._typing import Floats, Ints
from skpsem.data._blocks import Part
from skpsem.data._cells import to_labels, to_numbers, to_sorted_labels
from skpsem.data._missing_values import Codes, without_codes, without_codes_in
from skpsem.data._weights import to_frequencies
from skpsem.exceptions import DataError

ALL = slice(None)
_WORTH_A_VIEW = 100_000  # cells; fewer are copied sooner than pandas is asked for a view


class Frame(ABC):
    """A table's columns by cleaned name. `names` is None until a table without any gets some."""

    n_rows: int
    n_columns: int
    names: list[str] | None
    given_names: list[str] | None = None  # as X spells them
    is_lazy = False  # its rows are elsewhere, and only `reduce` reaches them
    missing_values: Mapping[str, Codes] = FrozenDict({})  # by column, what is read as a gap

    def _set_names(self, names: list[Any]) -> None:
        is_named = any(isinstance(name, str) for name in names)
        self.given_names = [*map(str, names)] if is_named else None
        self.names = self.given_names and [*map(clean_name, self.given_names)]

    @abstractmethod
    def _series(self, position: int, rows: slice) -> pd.Series: ...

    def _block(self, positions: list[int], rows: slice) -> Floats | None:
        """Return columns that are numbers already, at once and if possible without a copy."""
        return None

    def as_stored(self, names: Sequence[str]) -> list[np.ndarray] | None:
        """Return the columns' own arrays, to compare by, if that is quicker than reading."""
        return None

    def ordered_columns(self) -> list[str]:
        """Return the columns whose type says that they are ordinal."""
        return []

    def unordered_columns(self) -> list[str]:
        """Return the columns whose type has categories without an order."""
        return []

    def variable_labels(self) -> dict[str, str]:
        """Return the columns' descriptions, such as a questionnaire's wording."""
        return {}

    def row_labels(self, name: str) -> pd.Index | None:
        """Return the index that comes with this column, if the table has one."""
        return None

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
        return self._read(name, self.positions([name])[0], rows)

    def _read(self, name: str, position: int, rows: slice) -> pd.Series:
        return without_codes(self._series(position, rows), self.missing_values.get(name, ()))

    def numbers(self, names: Sequence[str], rows: slice = ALL) -> Floats:
        """Return the columns with NaN for gaps. This may be a view of X: never write to it."""
        positions = self.positions(names)
        block = self._block(positions, rows)
        if block is None:
            block = np.empty((len(range(self.n_rows)[rows]), len(names)), order="F")
            for at, (name, position) in enumerate(zip(names, positions, strict=True)):
                block[:, at] = to_numbers(self._read(name, position, rows), name)
        elif self.missing_values:
            block = without_codes_in(block, [self.missing_values.get(name, ()) for name in names])
        return block

    def labels(self, name: str, rows: slice = ALL) -> tuple[Ints, list[Hashable]]:
        """Return codes, -1 for a gap, and the labels that they stand for, as they first appear."""
        return to_labels(self.series(name, rows), name)

    def sorted_labels(self, name: str) -> tuple[Ints, tuple[Hashable, ...]]:
        """Return all rows' codes, -1 for a gap, and the sorted labels. A column is read once."""
        if name not in self._sorted_labels:
            self._sorted_labels[name] = to_sorted_labels(self.series(name), name)
        return self._sorted_labels[name]

    @cached_property
    def _sorted_labels(self) -> dict[str, tuple[Ints, tuple[Hashable, ...]]]:
        return {}

    def frequencies(self, sample_weight: Any) -> Any:
        """Check `sample_weight`, and return it in the form that `reduce` takes."""
        if sample_weight is None:
            return None
        weights = to_frequencies(sample_weight, self.n_rows)
        if self.n_rows and not weights.any():
            raise DataError("Every sample_weight is zero. At least one weight must be non-zero.")
        return weights

    def reduce(
        self,
        function: Callable[["Frame", Any], Part],
        merge: Callable[[list[Part]], Part],
        names: Sequence[str],
        frequencies: Any = None,
    ) -> Part:
        """Merge the results of `function(partition, its frequencies)`, which reads only `names`.

        A frame in memory is its own one partition.
        """
        return function(self, frequencies)


class _Array(Frame):
    def __init__(self, X: Any) -> None:
        if isinstance(X, np.ma.MaskedArray):
            X = np.ma.filled(X.astype(float if X.dtype.kind in "biuf" else object), np.nan)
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


class PandasFrame(Frame):
    def __init__(self, X: pd.DataFrame) -> None:
        # pandas deep-copies `attrs` into each column that is taken, so the table goes without.
        self.attrs, self.table = X.attrs, pd.DataFrame(X, copy=False) if X.attrs else X
        self._arrays = _column_arrays(self.table)
        self.dtypes = [array.dtype for array in self._arrays]
        self.n_rows, self.n_columns = X.shape
        self._set_names(_column_labels(X))

    def _series(self, position: int, rows: slice) -> pd.Series:
        column = self.table.iloc[rows, position]
        if isinstance(column.dtype, pd.ArrowDtype) and _order_of(column.dtype):
            return column.array.__arrow_array__().to_pandas()
        return column

    def _block(self, positions: list[int], rows: slice) -> Floats | None:
        if not self._are_numbers(positions):
            return None
        is_large = rows == ALL and self.n_rows * self.n_columns > _WORTH_A_VIEW
        if is_large and positions == list(range(self.n_columns)):
            return self.table.to_numpy(float)
        columns = [self._arrays[position] for position in positions]
        columns = columns if rows == ALL else [column[rows] for column in columns]
        return np.array(columns, dtype=float).reshape(len(columns), len(range(self.n_rows)[rows])).T

    def as_stored(self, names: Sequence[str]) -> list[np.ndarray] | None:
        if not self._are_numbers(positions := self.positions(names)):
            return None
        return [self._arrays[position] for position in positions]

    def _are_numbers(self, positions: list[int]) -> bool:
        return all(map(_is_number, {self.dtypes[position] for position in positions}))

    def row_labels(self, name: str) -> pd.Index:
        return self.table.index

    def variable_labels(self) -> dict[str, str]:
        if not isinstance(given := self.attrs.get("labels"), Mapping):
            return {}
        labels = {clean_name(str(name)): label for name, label in given.items()}
        found = {name: labels.get(name) for name in self.names or []}
        return {name: str(text) for name, text in found.items() if isinstance(text, str) and text}

    def ordered_columns(self) -> list[str]:
        return [name for name, dtype in self._special_types() if _order_of(dtype)]

    def unordered_columns(self) -> list[str]:
        return [name for name, dtype in self._special_types() if _order_of(dtype) is False]

    def _special_types(self) -> list[tuple[str, Any]]:
        pairs = zip(self.names or [], self.dtypes, strict=False)
        return [(name, dtype) for name, dtype in pairs if not isinstance(dtype, np.dtype)]


def _column_labels(table: pd.DataFrame) -> list[Any]:
    labels = table.columns
    if type(labels) is pd.Index and isinstance(labels.array, pd.arrays.ArrowStringArray):
        names = labels.array.__arrow_array__().to_pylist()  # in half the time that pandas takes
        if None not in names:
            return list(names)
    return list(labels.tolist())


def _column_arrays(table: pd.DataFrame) -> list[Any]:
    """Return the array behind each column, which is for reading only."""
    # Every public way makes a Series or a frame, which costs as much as solving a small model.
    if hasattr(pd.DataFrame, "_iter_column_arrays"):
        return list(table._iter_column_arrays())
    return [
        column.to_numpy() if _is_number(column.dtype) else column.array
        for _, column in table.items()
    ]


def _is_number(dtype: Any) -> bool:
    return isinstance(dtype, np.dtype) and dtype.kind in "biuf"


def _order_of(dtype: Any) -> bool | None:
    """Tell whether a categorical, or Arrow's dictionary, is ordered. None for other types."""
    is_ordered = getattr(getattr(dtype, "pyarrow_dtype", dtype), "ordered", None)
    return None if is_ordered is None else bool(is_ordered)


class _Narwhals(Frame):
    def __init__(self, table: nw.DataFrame[Any]) -> None:
        self.table, self.own_names = table, table.columns
        self.dtypes = list(table.schema.values())
        self.n_rows, self.n_columns = table.shape
        self._set_names(self.own_names)

    def _series(self, position: int, rows: slice) -> pd.Series:
        column = self.table[self.own_names[position]]
        cells = column[self._bounded(rows)]
        if self._is_ordered(position):
            categories = column.cat.get_categories().to_list()
            return pd.Series(pd.Categorical(cells.to_list(), categories, ordered=True))
        if self.dtypes[position] == nw.Categorical:
            return pd.Series(cells.to_list(), dtype="category")
        if self.dtypes[position].is_integer() and cells.null_count():
            return _integers_with_gaps(cells)
        return pd.Series(cells.to_numpy() if self._is_number(position) else cells.to_list())

    def _block(self, positions: list[int], rows: slice) -> Floats | None:
        if not all(map(self._is_number, positions)):
            return None
        table = self.table[self._bounded(rows)][:, positions]
        return np.asarray(table.to_numpy(), dtype=float)

    def _bounded(self, rows: slice) -> slice:
        # Narwhals 2.0 refuses a slice with neither end.
        return slice(*rows.indices(self.n_rows)[:2])

    def _is_number(self, position: int) -> bool:
        return self.dtypes[position].is_integer() or self.dtypes[position].is_float()

    def _is_ordered(self, position: int) -> bool:
        # A Polars categorical has no order that its user chose; an enum has.
        if self.table.implementation.is_polars():
            return self.dtypes[position] == nw.Enum
        is_categorical = self.dtypes[position] == nw.Categorical
        return is_categorical and nw.is_ordered_categorical(self.table[self.own_names[position]])

    def ordered_columns(self) -> list[str]:
        return [name for at, name in enumerate(self.names or []) if self._is_ordered(at)]

    def unordered_columns(self) -> list[str]:
        return [
            name
            for at, name in enumerate(self.names or [])
            if self.dtypes[at] == nw.Categorical and not self._is_ordered(at)
        ]


def _integers_with_gaps(cells: nw.Series[Any]) -> pd.Series:
    """Keep them whole, since as floats two long labels could become one."""
    is_gap = cells.is_null().to_numpy()
    return pd.Series(pd.arrays.IntegerArray(cells.fill_null(0).to_numpy(), is_gap))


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

    def row_labels(self, name: str) -> pd.Index | None:
        return self.sources[self.positions([name])[0]][1].row_labels(name)

    def ordered_columns(self) -> list[str]:
        return [name for part in self.parts for name in part.ordered_columns()]

    def unordered_columns(self) -> list[str]:
        first, second = self.parts
        kept = [name for name in first.unordered_columns() if name not in (second.names or [])]
        return kept + second.unordered_columns()

    def variable_labels(self) -> dict[str, str]:
        return self.parts[0].variable_labels() | self.parts[1].variable_labels()


def is_dask(X: Any) -> bool:
    return isinstance(X, getattr(sys.modules.get("dask.dataframe"), "DataFrame", ()))


def as_frame(X: Any) -> Frame:
    if isinstance(X, Frame):
        return X
    if isinstance(X, pd.DataFrame):
        return PandasFrame(X)
    if isinstance(X, np.ndarray | list | tuple):
        return _Array(X)
    try:
        table = None if is_dask(X) else nw.from_native(X, pass_through=True)
    except nw.exceptions.DuplicateError as error:
        raise DataError(f"X has two columns with one name. Rename or drop one. {error}") from None
    if is_dask(X) or isinstance(table, nw.LazyFrame):
        raise DataError(
            "X is a lazy frame. Collect it first; only Dask's may stay lazy, and not for "
            "SEMRegressor or inverse_transform."
        )
    return _Narwhals(table) if isinstance(table, nw.DataFrame) else _Array(X)
