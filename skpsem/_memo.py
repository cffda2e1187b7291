"""Results that like fits need not each work out again."""

from collections.abc import Callable, Hashable
from typing import Any, Self, TypeVar

from skpsem._messages import watched

Result = TypeVar("Result")


class Memo:
    """The latest `size` results of each step, by key. A result that warned is never kept."""

    def __init__(self, size: int = 4) -> None:
        self.size = size
        self._latest: dict[Hashable, tuple[tuple[Any, Any], ...]] = {}

    def recall(self, step: Hashable, key: Any, compute: Callable[[], Result]) -> Result:
        """Return the step's result for an equal `key`, or else `compute()`."""
        if not self.size:
            return compute()
        for known, result in self._latest.get(step, ()):
            if known == key:
                return result
        with watched() as warnings:
            result = compute()
        if not warnings:  # every fit gives its own
            self._latest[step] = (key, result), *self._latest.get(step, ())[: self.size - 1]
        return result

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self


NO_MEMO = Memo(0)
