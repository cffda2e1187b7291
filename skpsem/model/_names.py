"""Parameter names as users write them, in our spelling or lavaan's."""

import re
from collections.abc import Collection, Hashable, Sequence
from typing import NamedTuple

from skpsem._levels import LEVELS, at_level, level_of, names_at
from skpsem._limits import LIMITS
from skpsem._messages import listing, suggestion
from skpsem._text import clean_name
from skpsem.exceptions import ModelError
from skpsem.model._table import OPERATORS, THRESHOLD_NAME, Kind, ParameterTable
from skpsem.model.syntax._tokens import quote, with_plain_signs

_OPERATOR = re.compile(r"(?=(<->|<-|=~|~\*~|~~|~|\|))")
_LEVEL = re.compile(r"@\s*(within|between)(?=`?\s*(?:$|/|<-|=~|~))")
_KINDS = {"<->": Kind.COVARIANCE, "~~": Kind.COVARIANCE, "|": Kind.THRESHOLD, "~*~": Kind.SCALE}


class Name(NamedTuple):
    kind: Kind
    left: str
    right: str
    group: int | None
    is_loading: bool  # spelled with "=~"


def find_group(label: Hashable, groups: Sequence[Hashable]) -> int:
    if label in groups:
        return groups.index(label)
    for position, group in enumerate(groups):
        if clean_name(str(label)) == clean_name(str(group)):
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


def is_name(text: str) -> bool:
    """Tell whether the text is meant as a parameter's name rather than as a label."""
    return bool(_OPERATOR.search(with_plain_signs(text)))


def spell_names(table: ParameterTable, rows: list[int]) -> tuple[str, ...]:
    """Return the rows' names, with the backticks that make each of them read back as its row."""
    quoted = [quote(name) for name in table.variables]
    suffixes = [f"/{label}" for label in table.schema.groups] or [""]
    columns = table.kind, table.stated_left, table.other_variable, table.group
    return tuple(
        quoted[left]
        + OPERATORS[kind]
        + (
            quoted[left]
            if kind == Kind.SCALE
            else table.right_names[row]
            if other < 0
            else quoted[other]
        )
        + suffixes[group]
        for row, kind, left, other, group in zip(
            rows, *(column[rows].tolist() for column in columns), strict=True
        )
    )


def find_level(label: Hashable) -> str:
    if (level := {"1": LEVELS[0], "2": LEVELS[1]}.get(str(label), label)) not in LEVELS:
        raise ModelError(f"There is no level {label!r}. The levels are 'within' and 'between'.")
    return str(level)


def find_components(name: str, variables: Collection[str]) -> list[str]:
    """Return a two-level model's variable at the level that it names, or at each that has it."""
    if (cleaned := _clean(name)) in variables:
        return [cleaned]
    plain = find_variable(name, {own for level in LEVELS for own in names_at(variables, level)})
    return [own for level in LEVELS if (own := at_level(plain, level)) in variables]


def parse_names(
    name: str, variables: Collection[str], groups: Sequence[Hashable], has_levels: bool
) -> list[Name]:
    """Read a name, which without a level stands for the parameter at each that can have it."""
    if not has_levels:
        return [parse_name(name, variables, groups)]
    if len(stated := set(_LEVEL.findall(name))) > 1:
        raise ModelError(f"{name!r} joins the two levels, which are unrelated. Name one level.")
    found, problems = [], []
    for level in stated or LEVELS:
        try:
            one = parse_name(_LEVEL.sub("", name), set(names_at(variables, level)), groups)
        except ModelError as error:
            problems.append(f"{level.capitalize()} the clusters: {error}")
            continue
        right = one.right if one.kind == Kind.INTERCEPT else at_level(one.right, level)
        found.append(one._replace(left=at_level(one.left, level), right=right))
    if not found:
        raise ModelError(" ".join(problems))
    return found


def parse_one_name(
    name: str, variables: Collection[str], groups: Sequence[Hashable], has_levels: bool
) -> Name:
    first, *others = parse_names(name, variables, groups, has_levels)
    if others:
        raise ModelError(f"Say which level's {name!r} is meant, with '@{level_of(first.left)}'.")
    return first


def parse_name(name: str, variables: Collection[str], groups: Sequence[Hashable]) -> Name:
    """Read a name. Variables and groups may hold any sign, so every split is tried."""
    if len(name) > 3 * LIMITS["characters of a name"]:
        raise ModelError(
            f"The name that starts with {name[:40]!r} is too long to be a parameter's."
        )
    splits = [
        (text[: match.start()], match[1], text[match.end(1) :])
        for text in dict.fromkeys((name, with_plain_signs(name)))
        for match in _OPERATOR.finditer(text)
    ]
    if not splits:
        raise ModelError(
            f"{name!r} is neither a label nor a parameter's name, such as 'x1<-f', 'x1<->x2' or "
            "'x1<-1'."
        )
    problems = []
    # If no split starts with a variable, the first one explains why.
    for split in [split for split in splits if _clean(split[0]) in variables] or splits[:1]:
        try:
            return _read(*split, variables, groups)
        except ModelError as error:
            problems.append(error)
    raise ModelError(f"In {name!r}: {problems[0]}")


def _read(
    left: str, operator: str, rest: str, variables: Collection[str], groups: Sequence[Hashable]
) -> Name:
    left, kind = find_variable(left, variables), _KINDS.get(operator, Kind.PATH)
    right, group = _split_group(rest, variables, groups)
    if operator in ("<-", "~") and right.strip() == "1":
        return Name(Kind.INTERCEPT, left, "1", group, False)
    if kind == Kind.THRESHOLD:
        if not THRESHOLD_NAME.fullmatch(right.strip()):
            raise ModelError(f"{right!r} is not a threshold. They are t1, t2, ...")
        return Name(kind, left, right.strip(), group, False)
    right = find_variable(right, variables)
    if kind == Kind.PATH and left == right:
        raise ModelError(f"{left!r} cannot have a path to itself.")
    if kind == Kind.SCALE and left != right:
        raise ModelError("a scale factor has one variable, on both sides.")
    if operator == "=~":
        return Name(kind, right, left, group, True)
    return Name(kind, left, right, group, False)


def _split_group(
    rest: str, variables: Collection[str], groups: Sequence[Hashable]
) -> tuple[str, int | None]:
    cuts = [at for at, sign in enumerate(rest) if sign == "/"]
    ends = [(rest[:at], rest[at + 1 :]) for at in cuts if _is_right(rest[:at], variables)]
    problem = None
    for right, label in ends:
        try:
            return right, find_group(label, groups)
        except ModelError as error:
            problem = error
    if not cuts or _is_right(rest, variables):
        return rest, None
    if problem:
        raise problem
    return rest[: cuts[-1]] if groups else rest, None  # no variable, as the caller will say


def _is_right(text: str, variables: Collection[str]) -> bool:
    name = _clean(text)
    return name in variables or name == "1" or bool(THRESHOLD_NAME.fullmatch(name))


def _clean(name: str) -> str:
    name = clean_name(name)
    return clean_name(name[1:-1]) if name.startswith("`") and name.endswith("`") else name
