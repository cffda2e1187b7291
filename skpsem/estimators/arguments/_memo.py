"""What the clones in a search over parameters need not each work out again."""

from collections.abc import Callable
from typing import Any, Self, TypeVar

from skpsem._messages import watched

Result = TypeVar("Result")


class Memo:
    """The last result of each step that depends on no cell of X, such as the parameter table.

    A clone has one, and hands it on to its own clones. So it lasts as long as a search does, and
    an estimator that its user made has none. Results are immutable, and threads may share them.
    """

    def __init__(self) -> None:
        self._last: dict[str, tuple[Any, Any]] = {}

    def recall(self, step: str, key: Any, compute: Callable[[], Result]) -> Result:
        """Return `compute()`, or the step's last result if that was for an equal `key`."""
        last = self._last.get(step)
        if last is not None and last[0] == key:
            return last[1]
        with watched() as warnings:
            result = compute()
        if not warnings:  # every fit gives its own
            self._last[step] = key, result
        return result

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self


def recall(estimator: Any, step: str, key: Any, compute: Callable[[], Result]) -> Result:
    """Compute a step through the estimator's memo, if it has one."""
    memo: Memo | None = getattr(estimator, "_memo", None)
    return compute() if memo is None else memo.recall(step, key, compute)
