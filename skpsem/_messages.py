"""The pieces that errors and warnings are made of."""

import difflib
import sys
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral, Real
from types import FrameType
from typing import Any

import numpy as np

from skpsem.exceptions import OptionError

_MUTED: ContextVar[bool] = ContextVar("muted", default=False)
_LIBRARIES = ("skpsem.", "sklearn.")


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the user's own line, however deep the call."""
    if _MUTED.get():
        return
    frame: FrameType | None = sys._getframe(1)
    level = 2
    while frame is not None and frame.f_globals.get("__name__", "").startswith(_LIBRARIES):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def muted() -> Iterator[None]:
    """Silence `warn` in this thread, for refits whose caller reports on them as a whole."""
    token = _MUTED.set(True)
    try:
        yield
    finally:
        _MUTED.reset(token)


def listing(names: Iterable[Any], most: int = 12) -> str:
    """Quote and join names, counting those past `most`."""
    quoted = [repr(str(name) if isinstance(name, str) else name) for name in names]
    rest = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + rest


def counted(count: float, noun: str) -> str:
    return f"{count:,.10g} {noun}{'' if count == 1 else 's'}"


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or nothing."""
    folded = {other.casefold(): other for other in known}
    if name.casefold() in folded:
        return f" Did you mean {folded[name.casefold()]!r}? They differ only in letter case."
    nearest = difflib.get_close_matches(name.casefold(), folded, n=1, cutoff=0.5)
    return f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""


def check_choice(argument: str, value: Any, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        hint = suggestion(value, choices) if isinstance(value, str) else ""
        raise OptionError(
            f"{argument} must be one of {listing(choices, len(choices))}; got {value!r}.{hint}"
        )


def check_count(argument: str, value: Any, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise OptionError(f"{argument} must be a whole number, at least {least}; got {value!r}.")


def check_range(argument: str, value: Any, low: float, high: float, described: str) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) < high:
        raise OptionError(f"{argument} must be a number {described}; got {value!r}.")


def check_flag(argument: str, value: Any) -> None:
    if not isinstance(value, bool | np.bool_):
        raise OptionError(f"{argument} must be True or False; got {value!r}.")
