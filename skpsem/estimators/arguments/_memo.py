"""What the clones in a search over parameters share: their model, and the work on each fold."""

import threading
from collections.abc import Callable
from typing import Any

from skpsem._memo import NO_MEMO, Memo, Result
from skpsem._messages import muted
from skpsem._typing import Floats
from skpsem.data._coding import encode
from skpsem.data._frame import Frame
from skpsem.data._rows import Coding

_MOST_FOLDS = 12
# Of a fold's rows and of its fit's work space, which is about ten matrices over the columns.
_MOST_CELLS = 500_000


class SearchMemo(Memo):
    """A clone has one, and hands it on to its own clones. Each gives it up once it is fitted.

    So it lasts as long as a search does, and an estimator that its user made has none.
    """

    def __init__(self) -> None:
        super().__init__(_MOST_FOLDS)
        self.is_shared = False

    @classmethod
    def for_clone_of(cls, estimator: Any) -> "SearchMemo":
        memo: SearchMemo | None = vars(estimator).get("_memo")
        if memo is None:
            return cls()
        memo.is_shared = True
        return memo


def recall(estimator: Any, step: str, key: Any, compute: Callable[[], Result]) -> Result:
    """Compute a step that depends on no cell of X, through the estimator's memo if it has one."""
    memo: Memo = vars(estimator).get("_memo", NO_MEMO)
    return memo.recall(step, key, compute)


def memo_of_fold(estimator: Any, frame: Frame, coding: Coding, frequency: Floats | None) -> Memo:
    """Return the memo of this thread's fits to these very rows."""
    memo: SearchMemo | None = vars(estimator).get("_memo")
    has_weight_matrix = not isinstance(estimator.loss, str)  # which cannot serve as a key
    if memo is None or not memo.is_shared or frame.is_lazy or has_weight_matrix:
        return NO_MEMO
    width = len(coding.columns)
    if (frame.n_rows + 10 * width * coding.n_groups) * width > _MOST_CELLS:
        return NO_MEMO
    if frequency is not None or (cells := frame.as_bytes(coding.all_columns)) is None:
        with muted():  # reading the rows will warn
            rows = encode(frame, coding, frequency)
        cells = [part if part is None else part.T.tobytes() for part in vars(rows).values()]
    # Equal codings are not enough: the labels True and 1 give parameters different names.
    labels = coding.categories, coding.labels, coding.cluster_labels, coding.strata_labels
    key = cells, coding, repr(labels), frame.missing_values, frame.unordered_columns()
    return memo.recall(("fold", threading.get_ident()), key, Memo)
