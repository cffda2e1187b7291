"""The text of a model with many mediators side by side."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from skpsem._messages import listing
from skpsem._text import clean_name
from skpsem.exceptions import OptionError
from skpsem.model.syntax._tokens import quote


def checked_roles(roles: Mapping[str, Sequence[Any]]) -> list[list[str]]:
    """Return the names under each argument. Only the covariates may be none."""
    found = [[clean_name(str(name)) for name in names] for names in roles.values()]
    for argument, names in zip(roles, found, strict=True):
        if not names and argument != "covariates":
            raise OptionError(f"{argument} names no variable.")
        for name in names:
            if "`" in name or len(name.splitlines()) != 1:
                raise OptionError(
                    f"In {argument}, {name!r} is empty, or has a backtick or a line break."
                )
    counts = Counter(name for names in found for name in names)
    if repeated := [name for name, count in counts.items() if count > 1]:
        raise OptionError(
            f"A variable has one role in a mediation model, and {listing(repeated)} would have "
            "more. List each name once."
        )
    return found


def mediation_text(given: list[str], mediators: list[str], outcomes: list[str]) -> str:
    """Regress the mediators on the `given` variables, and the outcomes on both."""
    return "\n".join(
        " ~ ".join(" + ".join(map(quote, names)) for names in sides)
        for sides in ((mediators, given), (outcomes, mediators + given))
    )
