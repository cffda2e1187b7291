"""Values that cannot change once they are made, down to their arrays and dicts."""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

Result = TypeVar("Result")
_CONTAINERS = frozenset([np.ndarray, dict, list, tuple])


class FrozenDict(Mapping[Any, Any]):
    """A mapping that cannot change and, unlike a mapping proxy, can be sent to a worker."""

    def __init__(self, items: Mapping[Any, Any]) -> None:
        self._items = {key: freeze(value) for key, value in items.items()}

    def __getitem__(self, key: Any) -> Any:
        return self._items[key]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __repr__(self) -> str:
        return repr(self._items)


def freeze(value: Any) -> Any:
    """Return a read-only view of an array, or the like for a dict, list or tuple of arrays."""
    kind = type(value)
    if kind is np.ndarray:
        if value.flags.writeable:
            value = value.view()  # the array may be the user's, whose flags must stay
            value.setflags(False)
    elif kind is dict:
        value = FrozenDict(value)
    elif kind is list or (kind is tuple and value and type(value[0]) is np.ndarray):
        value = tuple(map(freeze, value))
    return value


class Frozen:
    """The base of a frozen dataclass whose fields' contents are frozen too."""

    def __post_init__(self) -> None:
        state = vars(self)
        for name, value in state.items():
            if type(value) in _CONTAINERS:
                state[name] = freeze(value)


def cached(method: Callable[[Any], Result]) -> cached_property[Result]:
    """Make a cached property whose result is frozen, since all readers share it."""
    return _FrozenProperty(method)


class _FrozenProperty(cached_property[Any]):
    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        if instance is None:
            return self
        value = instance.__dict__[self.attrname] = freeze(self.func(instance))
        return value
