"""What the clones in a search over parameters share: their model, and the work on each fold."""

import threading
import weakref
from typing import Any, Self

import numpy as np

from skpsem._memo import NO_MEMO, Memo
from skpsem._messages import muted
from skpsem._typing import Floats
from skpsem.data._coding import encode
from skpsem.data._frame import Frame
from skpsem.data._mistaken import is_moment_matrix
from skpsem.data._rows import Coding

_MOST_FOLDS = 16
_MOST_CELLS = 500_000  # of a fold's rows and its fit's work space


class Lineage:
    """What a clone has until it is fitted. An estimator that its user made has none.

    All descendants of a clone share its `models`. Its `folds` serve only its own clones, and go
    when it goes. A search makes one clone for the purpose, and drops that at its end.
    """

    def __init__(self, parent: "Lineage | None") -> None:
        self.models: Memo = Memo() if parent is None else parent.models
        self.folds, self.n_clones = Memo(_MOST_FOLDS), 0
        self._parent = parent and weakref.ref(parent)
        if parent is not None:
            parent.n_clones += 1

    @property
    def folds_of_siblings(self) -> Memo:
        parent = self._parent and self._parent()
        return parent.folds if parent and parent.n_clones > 1 else NO_MEMO

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return type(self)(None)


def memo_of_models(estimator: Any) -> Memo:
    """Return the memo for the steps that depend on no cell of X."""
    lineage: Lineage | None = vars(estimator).get("_lineage")
    return NO_MEMO if lineage is None else lineage.models


def memo_of_fold(estimator: Any, frame: Frame, coding: Coding, frequency: Floats | None) -> Memo:
    """Return the memo of the fits to these very rows. It holds work space, so one thread's."""
    lineage: Lineage | None = vars(estimator).get("_lineage")
    folds = NO_MEMO if lineage is None else lineage.folds_of_siblings
    has_weight_matrix = not isinstance(estimator.loss, str)  # which cannot serve as a key
    if folds is NO_MEMO or frame.is_lazy or has_weight_matrix:
        return NO_MEMO
    p = len(coding.columns)
    work_space = 10 * p**2 + (p**4 // 2 if estimator.loss == "wls" else 0)
    if frame.n_rows * p + coding.n_groups * work_space > _MOST_CELLS:
        return NO_MEMO
    cells = _Cells(_arrays_of(frame, coding, frequency))

    def keep() -> Memo:
        cells.detach()
        return Memo()

    return folds.recall("fold", (threading.get_ident(), cells, _context(frame, coding)), keep)


class _Cells:
    """Arrays that compare by their bytes, and by their layout, which decides rounding."""

    def __init__(self, arrays: list[np.ndarray]) -> None:
        self._layout = [(array.dtype, array.shape, array.strides) for array in arrays]
        self._buffers: list[Any] = [array.ravel("A") for array in arrays]

    def detach(self) -> None:
        """Copy the cells, which X may change. The left side of `==` must have done so."""
        self._buffers = [buffer.tobytes() for buffer in self._buffers]

    def __eq__(self, other: Any) -> bool:
        # This is the one comparison of bytes that takes any buffer, and so spares a copy.
        return self._layout == other._layout and all(
            map(bytes.startswith, self._buffers, other._buffers)
        )


def _arrays_of(frame: Frame, coding: Coding, frequency: Floats | None) -> list[np.ndarray]:
    if frequency is None and (arrays := frame.as_stored(coding.all_columns)) is not None:
        return arrays
    with muted():  # reading them will warn
        rows = encode(frame, coding, frequency)
    return [part for part in vars(rows).values() if part is not None]


def _context(frame: Frame, coding: Coding) -> tuple[Any, ...]:
    """Return all but the cells that reading the rows depends on."""
    # Equal codings are not enough: the labels True and 1 give parameters different names.
    labels = repr((coding.categories, coding.labels, coding.cluster_labels, coding.strata_labels))
    doubts = frame.unordered_columns(), is_moment_matrix(frame, coding)
    return coding, labels, doubts, frame.missing_values, frame.n_columns
