"""State for pickles, as plain data with a format version.

A stored value holds only built-in types and NumPy arrays. A dataclass becomes a dict of its fields
under a *tag*, which its owner chooses, so classes may move and be renamed. Changing a tag or a
field needs a new `FORMAT`, a migration and a stored file in the tests.
"""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from skpsem._frozen import FrozenDict
from skpsem._migrations import MIGRATIONS, TAG
from skpsem.exceptions import SEMError

FORMAT = 2


def pack(value: Any, tags: Mapping[str, type]) -> dict[str, Any]:
    """Turn a value into plain data. `tags` has the dataclasses that it may hold."""
    return {"format": FORMAT, "state": _to_plain(value, {kind: tag for tag, kind in tags.items()})}


def unpack(stored: dict[str, Any], tags: Mapping[str, type]) -> Any:
    """Rebuild a value that this or an earlier format packed."""
    if stored["format"] > FORMAT:
        raise SEMError(
            f"This pickle has format {stored['format']}, from a newer skpsem; this one reads "
            f"formats up to {FORMAT}. Upgrade skpsem to open it."
        )
    state = stored["state"]
    for version in range(stored["format"], FORMAT):
        state = MIGRATIONS[version](state)
    return _from_plain(state, tags)


def _to_plain(value: Any, tags: dict[type, str]) -> Any:
    if type(value) in tags:
        state = {field.name: getattr(value, field.name) for field in fields(value) if field.init}
        return {TAG: tags[type(value)], **_to_plain(state, tags)}
    if type(value) in (dict, FrozenDict):
        return {key: _to_plain(item, tags) for key, item in value.items()}
    if type(value) in (tuple, list):
        return type(value)(_to_plain(item, tags) for item in value)
    return value


def _from_plain(value: Any, tags: Mapping[str, type]) -> Any:
    if type(value) is dict:
        items = {key: _from_plain(item, tags) for key, item in value.items() if key != TAG}
        return tags[value[TAG]](**items) if TAG in value else items
    if type(value) in (tuple, list):
        return type(value)(_from_plain(item, tags) for item in value)
    return value
