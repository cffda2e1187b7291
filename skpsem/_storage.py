"""State for pickles, as plain data with a format version.

A stored value holds only built-in types and NumPy arrays. A dataclass becomes a dict of its
fields under its class's name, so a class may move, but renaming it or changing a field needs a
new `FORMAT`, an entry in `_MIGRATIONS` and a stored file in the tests.
"""

from collections.abc import Callable, Iterable
from dataclasses import fields
from typing import Any

from skpsem.exceptions import SEMError

FORMAT = 1
# From a format to the next one.
_MIGRATIONS: dict[int, Callable[[Any], Any]] = {}
_TYPE = "__dataclass__"


def pack(value: Any, types: Iterable[type]) -> dict[str, Any]:
    return {"format": FORMAT, "state": _to_plain(value, set(types))}


def unpack(stored: dict[str, Any], types: Iterable[type]) -> Any:
    if stored["format"] > FORMAT:
        raise SEMError(
            f"This pickle has format {stored['format']}, from a newer skpsem; this one reads "
            f"formats up to {FORMAT}. Upgrade skpsem to open it."
        )
    state = stored["state"]
    for version in range(stored["format"], FORMAT):
        state = _MIGRATIONS[version](state)
    return _from_plain(state, {kind.__name__: kind for kind in types})


def _to_plain(value: Any, types: set[type]) -> Any:
    if type(value) in types:
        state = {field.name: getattr(value, field.name) for field in fields(value)}
        return {_TYPE: type(value).__name__, **_to_plain(state, types)}
    if type(value) is dict:
        return {key: _to_plain(item, types) for key, item in value.items()}
    if type(value) in (tuple, list):
        return type(value)(_to_plain(item, types) for item in value)
    return value


def _from_plain(value: Any, types: dict[str, type]) -> Any:
    if type(value) is dict:
        items = {key: _from_plain(item, types) for key, item in value.items() if key != _TYPE}
        return types[value[_TYPE]](**items) if _TYPE in value else items
    if type(value) in (tuple, list):
        return type(value)(_from_plain(item, types) for item in value)
    return value
