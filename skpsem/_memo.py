"""Results that like fits need not each work out again."""

from collections.abc import Callable
from typing import Any, Self, TypeVar

from skpsem._messages import watched

Result = TypeVar("Result")


class Memo:
    """Up to `size` results of each step, by key. A result that warned is never kept.

    Once it is full, only the last place changes hands, since a search goes round its folds in turn.
    As a context, it forgets all if the block fails, which may leave a result half changed.
    """

    def __init__(self, size: int = 4) -> None:
        self.size = size
        self._kept: dict[str, tuple[tuple[Any, Any], ...]] = {}

    def recall(self, step: str, key: Any, compute: Callable[[], Result]) -> Result:
        """Return the step's result for an equal `key`, or else `compute()`."""
        if not self.size:
            return compute()
        for known, result in self._kept.get(step, ()):
            if known == key:
                return result
        with watched() as warnings:
            result = compute()
        if not warnings:  # every fit gives its own
            self._kept[step] = *self._kept.get(step, ())[: self.size - 1], (key, result)
        return result

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        if failure is not None:
            self._kept.clear()


NO_MEMO = Memo(0)
