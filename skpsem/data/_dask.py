"""A Dask DataFrame, read partition by partition where its rows are.

Dask is optional, and is imported only once X has turned out to be one of its frames.
"""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any

import pandas as pd

from skpsem._messages import listing
from skpsem._parallel import single_threaded_blas
from skpsem.data._blocks import Part, merge_as_tree
from skpsem.data._frame import Frame, PandasFrame, as_frame, is_dask
from skpsem.data._missing_values import Codes
from skpsem.data._weights import to_frequencies
from skpsem.exceptions import DataError

_WEIGHT = "\0sample_weight"


def as_any_frame(X: Any) -> Frame:
    """Wrap X, also if it is lazy, for callers that can do without the rows at hand."""
    return DaskFrame(X) if is_dask(X) else as_frame(X)


class DaskFrame(PandasFrame):
    """Its `table` has X's columns and types, and no rows."""

    is_lazy = True

    def __init__(self, X: Any) -> None:
        from dask.dataframe.utils import make_meta

        super().__init__(make_meta(X))
        self.lazy = X

    def frequencies(self, sample_weight: Any) -> Any:
        import dask.dataframe as dd

        if not isinstance(sample_weight, dd.Series | None):
            raise DataError(
                "With a Dask frame, sample_weight must be a Dask Series with the same partitions, "
                "such as X['count']."
            )
        return sample_weight

    def reduce(
        self,
        function: Callable[[Frame, Any], Part],
        merge: Callable[[list[Part]], Part],
        names: Sequence[str],
        frequencies: Any = None,
    ) -> Part:
        from dask import delayed

        table = self._only(names)
        if frequencies is not None:
            table = table.assign(**{_WEIGHT: frequencies})
        read = delayed(self._reader(function, names))
        parts = (read(partition) for partition in table.to_delayed())
        return merge_as_tree(parts, delayed(merge)).compute()

    def map(
        self, function: Callable[[Frame, None], Any], names: Sequence[str], columns: list[str]
    ) -> Any:
        """Apply `function` to each partition, and return a lazy frame with X's index."""
        read = partial(_labelled, self._reader(function, names), columns)
        empty = pd.DataFrame(index=self.table.index, columns=columns, dtype=float)
        return self._only(names).map_partitions(read, meta=empty)

    def _only(self, names: Sequence[str]) -> Any:
        """Selecting first lets Dask leave the other columns in their files."""
        return self.lazy[self._own_names(names)]

    def _own_names(self, names: Sequence[str]) -> list[Hashable]:
        return self.table.columns[self.positions(names)].tolist()

    def _reader(
        self, function: Callable[[Frame, Any], Part], names: Sequence[str]
    ) -> Callable[[pd.DataFrame], Part]:
        own_names = dict(zip(names, self._own_names(names), strict=True))
        return partial(_read, function, own_names, dict(self.missing_values))


def _read(
    function: Callable[[Frame, Any], Part],
    own_names: dict[str, Hashable],
    missing_values: dict[str, Codes],
    partition: pd.DataFrame,
) -> Part:
    # A partition's columns stand as they do in its own file, whatever Dask says of the whole.
    if lacking := [name for name, own in own_names.items() if own not in partition.columns]:
        raise DataError(
            f"A partition of X has no column {listing(lacking)}. Give every file the same columns."
        )
    frame, frequencies = PandasFrame(partition[list(own_names.values())]), None
    frame.names, frame.missing_values = list(own_names), missing_values
    if _WEIGHT in partition.columns:
        frequencies = to_frequencies(partition[_WEIGHT], len(partition))
    with single_threaded_blas():
        return function(frame, frequencies)


def _labelled(
    read: Callable[[pd.DataFrame], Any], columns: list[str], partition: pd.DataFrame
) -> pd.DataFrame:
    return pd.DataFrame(read(partition), partition.index, columns)
