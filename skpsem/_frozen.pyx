"""Values that cannot change once they are made, down to their arrays and dicts."""

from collections.abc import Mapping

import numpy as np

cdef object ndarray = np.ndarray


class FrozenDict(Mapping):
    """A mapping that cannot change and, unlike a mapping proxy, can be sent to a worker."""

    def __init__(self, items):
        self._items = {key: freeze(value) for key, value in items.items()}

    def __getitem__(self, key):
        return self._items[key]

    def __iter__(self):
        return iter(self._items)

    def __len__(self):
        return len(self._items)

    def __repr__(self):
        return repr(self._items)


cpdef freeze(value):
    """Return a read-only view of an array, or the like for a dict, list or tuple of arrays."""
    kind = type(value)
    if kind is ndarray:
        if value.flags.writeable:
            value = value.view()  # the array may be the user's, whose flags must stay
            value.setflags(False)
    elif kind is dict:
        value = FrozenDict(value)
    elif kind is list or (kind is tuple and value and type(value[0]) is ndarray):
        value = tuple([freeze(item) for item in value])
    return value


class Frozen:
    """The base of a frozen dataclass whose fields' contents are frozen too."""

    def __post_init__(self):
        cdef dict state = self.__dict__
        for name, value in state.items():
            state[name] = freeze(value)

    def with_fields(self, **changes):
        """Return a copy with these changes. Unlike `dataclasses.replace`, it freezes only those."""
        cdef dict fields = self.__dataclass_fields__
        copy = object.__new__(type(self))
        cdef dict state = copy.__dict__
        for name in fields:
            state[name] = freeze(changes.pop(name)) if name in changes else getattr(self, name)
        if changes:
            raise TypeError(f"{type(self).__name__} has no field {min(changes)!r}.")
        return copy


cdef class cached_property:
    """As in functools, which before Python 3.12 makes all instances wait for one lock."""

    cdef object method, name

    def __init__(self, method):
        self.method = method

    def __set_name__(self, owner, name):
        self.name = name

    def __get__(self, instance, owner):
        if instance is None:
            return self
        value = instance.__dict__[self.name] = self.compute(instance)
        return value

    cdef compute(self, instance):
        return self.method(instance)


cdef class cached(cached_property):
    """A cached property whose result is frozen, since all readers share it."""

    cdef compute(self, instance):
        return freeze(self.method(instance))
