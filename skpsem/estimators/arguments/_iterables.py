"""Parameters that hold several items, in whatever container they came."""

import inspect
from collections.abc import Iterable, Iterator, KeysView, Mapping, ValuesView
from typing import Any

from sklearn.base import clone

from skpsem.exceptions import OptionError

_FLEETING = Iterator, KeysView, ValuesView
_ITERABLE, _MAPPING = (list, Iterable), (dict, Mapping)  # the tests of abstract classes are slow
_SCALARS = frozenset((type(None), bool, str, int, float))
_PLAIN = _SCALARS | {list, tuple}


def as_list(items: Any) -> list[Any]:
    if items is None:
        return []
    return list(items) if isinstance(items, _ITERABLE) and not isinstance(items, str) else [items]


def as_ordered_list(argument: str, items: Any) -> list[Any]:
    if isinstance(items, set | frozenset) and len(items) > 1:
        raise OptionError(f"The order of {argument} counts, and a set has none. Pass a list.")
    return as_list(items)


def cloned(value: Any) -> Any:
    """Copy a parameter as scikit-learn does, without its calls for each plain item."""
    if type(value) is dict:
        return dict(zip(value, cloned(list(value.values())), strict=True))
    if type(value) is list:
        return [item if type(item) in _SCALARS else cloned(item) for item in value]
    return clone(value, safe=False)


def store_iterators_as_lists(estimator: Any) -> None:
    """Replace each parameter that could be read only once, or not be copied, by a list."""
    state = vars(estimator)
    # Reading the signature costs more than all the rest, and is seldom needed.
    others = {name: value for name, value in state.items() if type(value) not in _PLAIN}
    if names := {name for name, value in others.items() if _is_fleeting(value)}:
        for name in names & inspect.signature(type(estimator)).parameters.keys():
            setattr(estimator, name, _lasting(state[name]))


def _is_fleeting(value: Any) -> bool:
    if type(value) in _PLAIN:
        return False
    if isinstance(value, _MAPPING):
        return any(map(_is_fleeting, value.values()))
    return isinstance(value, _FLEETING)


def _lasting(value: Any) -> Any:
    if not _is_fleeting(value):
        return value
    if isinstance(value, Mapping):
        return {key: _lasting(item) for key, item in value.items()}
    return list(value)
