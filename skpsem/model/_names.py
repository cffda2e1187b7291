"""Parameter names as users write them, in our spelling or lavaan's."""

import re
import unicodedata
from collections.abc import Collection, Hashable, Sequence
from typing import NamedTuple

from skpsem._messages import listing, suggestion
from skpsem.exceptions import ModelError
from skpsem.model._table import Kind

_OPERATOR = re.compile(r"(?=(<->|<-|=~|~\*~|~~|~|\|))")
_KINDS = {"<->": Kind.COVARIANCE, "~~": Kind.COVARIANCE, "|": Kind.THRESHOLD, "~*~": Kind.SCALE}


class Name(NamedTuple):
    kind: Kind
    left: str
    right: str
    group: int | None
    is_loading: bool  # spelled with "=~"


def find_group(label: Hashable, groups: Sequence[Hashable]) -> int:
    for position, group in enumerate(groups):
        if label == group or str(label) == str(group):
            return position
    if not groups:
        raise ModelError(f"The model names the group {label!r}, but has no groups. Set group=.")
    raise ModelError(f"There is no group {label!r}. The groups are {listing(groups)}.")


def find_variable(name: str, variables: Collection[str]) -> str:
    cleaned = _clean(name)
    if cleaned not in variables:
        raise ModelError(
            f"{cleaned!r} is not a variable of the model.{suggestion(cleaned, variables)} "
            "Variables enter a model through its text."
        )
    return cleaned


def parse_name(name: str, variables: Collection[str], groups: Sequence[Hashable]) -> Name:
    """Read a name. Variables and groups may hold any sign, so every split is tried."""
    problem = ModelError(
        f"{name!r} is neither a label nor a parameter's name, such as 'x1<-f', 'x1<->x2' or "
        "'x1<-1'."
    )
    for count, match in enumerate(_OPERATOR.finditer(name)):
        try:
            return _read(name[: match.start()], match[1], name[match.end(1) :], variables, groups)
        except ModelError as error:
            problem = problem if count else ModelError(f"In {name!r}: {error}")
    raise problem


def _read(
    left: str, operator: str, rest: str, variables: Collection[str], groups: Sequence[Hashable]
) -> Name:
    left = find_variable(left, variables)
    right, group = _split_group(rest, variables, groups)
    kind = _KINDS.get(operator, Kind.PATH)
    if operator in ("<-", "~") and right == "1":
        kind = Kind.INTERCEPT
    elif kind != Kind.THRESHOLD:
        right = find_variable(right, variables)
    if kind == Kind.PATH and left == right:
        raise ModelError(f"{left!r} cannot have a path to itself.")
    if operator == "=~":
        return Name(kind, right, left, group, True)
    return Name(kind, left, right, group, False)


def _split_group(
    rest: str, variables: Collection[str], groups: Sequence[Hashable]
) -> tuple[str, int | None]:
    if _clean(rest) in variables or "/" not in rest:
        return _clean(rest), None
    for position, label in enumerate(groups):
        if rest.endswith(f"/{label}"):
            return _clean(rest.removesuffix(f"/{label}")), position
    right, label = rest.rsplit("/", 1)
    return _clean(right), find_group(label.strip(), groups)


def _clean(name: str) -> str:
    return unicodedata.normalize("NFC", name).strip().strip("`")
