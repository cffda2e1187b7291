"""The names of a two-level model's variables.

Such a model is one model of *components*: `y@within` is a row's deviation from its cluster's own
mean, and `y@between` is that mean. Factors are named in the same way. Nothing joins the levels.
"""

from collections.abc import Collection, Iterable

WITHIN, BETWEEN = LEVELS = ("within", "between")


def at_level(name: str, level: str) -> str:
    """Return a variable's name at a level, or as it is for the "" of a single-level model."""
    return f"{name}@{level}" if level else name


def plain_name(component: str) -> str:
    return component.rpartition("@")[0]


def level_of(component: str) -> str:
    return component.rpartition("@")[2]


def name_at_level(left: str, operator: str, right: str) -> str:
    """Return a parameter's name, which has its level once, at the end."""
    return at_level(plain_name(left) + operator + (plain_name(right) or right), level_of(left))


def names_at(components: Iterable[str], level: str) -> list[str]:
    """Return the plain names of those that are at this level."""
    return [plain_name(name) for name in components if level_of(name) == level]


def is_deviation(component: str, components: Collection[str]) -> bool:
    """Tell the within part of a column that is at both levels, whose mean is the other part's."""
    return level_of(component) == WITHIN and at_level(plain_name(component), BETWEEN) in components


def short_names(components: Collection[str]) -> list[str]:
    """Leave out the level of each name that only one level has."""
    plain = [plain_name(name) for name in components]
    return [a if plain.count(a) == 1 else b for a, b in zip(plain, components, strict=True)]
