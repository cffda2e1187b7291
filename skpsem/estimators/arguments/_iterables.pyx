"""Parameters that hold several items, in whatever container they came."""

import inspect
from collections.abc import Iterable, Iterator, KeysView, Mapping, ValuesView

from sklearn.base import clone

from skpsem.exceptions import OptionError

cdef tuple FLEETING = (Iterator, KeysView, ValuesView)


cdef inline bint is_scalar(value) noexcept:
    kind = type(value)
    return value is None or kind is bool or kind is str or kind is int or kind is float


def as_list(items):
    if items is None:
        return []
    is_several = type(items) is list or (not isinstance(items, str) and isinstance(items, Iterable))
    return list(items) if is_several else [items]


def as_ordered_list(argument, items):
    if isinstance(items, (set, frozenset)) and len(items) > 1:
        raise OptionError(f"The order of {argument} counts, and a set has none. Pass a list.")
    return as_list(items)


cpdef cloned(value):
    """Copy a parameter as scikit-learn does, without its calls for each plain item."""
    if type(value) is dict:
        return {key: cloned(item) for key, item in value.items()}
    if type(value) is list:
        return [cloned(item) for item in value]
    return value if is_scalar(value) else clone(value, safe=False)


def store_iterators_as_lists(estimator):
    """Replace each parameter that could be read only once, or not be copied, by a list."""
    state = vars(estimator)
    # Reading the signature costs more than all the rest, and is seldom needed.
    names = {name for name, value in state.items() if is_fleeting(value)}
    if names:
        for name in names & inspect.signature(type(estimator)).parameters.keys():
            setattr(estimator, name, lasting(state[name]))


cdef bint is_fleeting(value) except -1:
    if is_scalar(value) or type(value) in (list, tuple):  # tests of abstract classes are slow
        return False
    if type(value) is dict or isinstance(value, Mapping):
        return any([is_fleeting(item) for item in value.values()])
    return isinstance(value, FLEETING)


cdef lasting(value):
    if not is_fleeting(value):
        return value
    if isinstance(value, Mapping):
        return {key: lasting(item) for key, item in value.items()}
    return list(value)
