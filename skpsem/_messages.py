"""The pieces that errors and warnings are made of."""

import difflib
import sys
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral, Real
from types import FrameType
from typing import Any

import numpy as np

from skpsem.exceptions import OptionError

_MUTED: ContextVar[bool] = ContextVar("muted", default=False)
_WATCHED: ContextVar[list[str] | None] = ContextVar("watched", default=None)
# By the function that words a warning and by its category, the cases that wait to be reported.
_Cases = dict[tuple[Callable[[list[Any]], str], type[Warning]], list[Any]]
_GATHERED: ContextVar[_Cases | None] = ContextVar("gathered", default=None)
_LIBRARIES = ("skpsem.", "sklearn.", "contextlib")
# The usual types come first, as a test against an abstract class is slow.
_WHOLE, _REAL, _FLAG = (int, Integral), (float, int, Real), (bool, np.bool_)


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the user's own line, however deep the call."""
    if (messages := _WATCHED.get()) is not None:
        messages.append(message)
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


@contextmanager
def watched() -> Iterator[list[str]]:
    """List what `warn` is told in this thread, also while that is muted."""
    messages: list[str] = []
    token = _WATCHED.set(messages)
    try:
        yield messages
    finally:
        _WATCHED.reset(token)


def warn_of_case(case: Any, describe: Callable[[list[Any]], str], category: type[Warning]) -> None:
    """Warn of one case of a cause. Within `gathered`, `describe` gets all its cases at once."""
    cases = _GATHERED.get()
    if cases is None:
        warn(describe([case]), category)
    elif not _MUTED.get():
        cases.setdefault((describe, category), []).append(case)


@contextmanager
def gathered() -> Iterator[_Cases]:
    """Hold back `warn_of_case` in this thread, and give one warning for each cause at the end."""
    cases: _Cases = {}
    token = _GATHERED.set(cases)
    try:
        yield cases
    finally:
        _GATHERED.reset(token)
    for (describe, category), found in cases.items():
        warn(describe(found), category)


def joined(clauses: Sequence[str], most: int = 6) -> str:
    """Join clauses into the start of a sentence, counting those past `most`."""
    rest = f"; and {len(clauses) - most} more like these" if len(clauses) > most else ""
    text = "; ".join(clauses[:most]) + rest
    return text[:1].upper() + text[1:]


def in_groups(labels: Sequence[Any], most: int = 12) -> str:
    """Words for a message about some groups, or nothing if there are none."""
    return f" in group{'s' * (len(labels) > 1)} {listing(labels, most)}" if labels else ""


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
    if isinstance(value, bool) or not isinstance(value, _WHOLE) or int(value) < least:
        raise OptionError(f"{argument} must be a whole number, at least {least}; got {value!r}.")


def check_range(argument: str, value: Any, low: float, high: float, described: str) -> None:
    if isinstance(value, bool) or not isinstance(value, _REAL) or not low <= float(value) < high:
        raise OptionError(f"{argument} must be a number {described}; got {value!r}.")


def check_flag(argument: str, value: Any) -> None:
    if not isinstance(value, _FLAG):
        raise OptionError(f"{argument} must be True or False; got {value!r}.")
