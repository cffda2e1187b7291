"""What a two-level model's rules and edits need to know of its levels."""

from collections.abc import Iterable

from skpsem._levels import BETWEEN, LEVELS, WITHIN, at_level, is_deviation, level_of, plain_name
from skpsem.model._draft import Draft
from skpsem.model._table import Status


def by_level(draft: Draft, names: list[str]) -> list[list[str]]:
    """Split variables into those that may be related: all, or those of each level."""
    if not draft.statements.has_levels:
        return [names]
    return [[name for name in names if level_of(name) == level] for level in LEVELS]


def without_means(draft: Draft) -> set[str]:
    """Return the variables whose intercept no rule frees, as one between the clusters holds it."""
    if not draft.statements.has_levels:
        return set()
    observed = set(draft.observed)
    deviations = {name for name in observed if is_deviation(name, observed)}
    return deviations | {
        factor
        for factor, loadings in draft.loadings().items()
        if level_of(factor) == WITHIN
        if any(one[0].left in deviations or one[0].left in draft.factors for one in loadings)
    }


def counterparts(draft: Draft) -> dict[str, str]:
    """Map each variable within to the same between: by name, or a factor by its anchors."""
    variables = draft.statements.variables
    found = {
        name: at_level(plain_name(name), BETWEEN)
        for name in variables
        if is_deviation(name, variables)
    }
    alike: dict[frozenset[str], list[str]] = {}
    for factor, loadings in draft.loadings().items():
        if factor not in found and factor not in found.values():
            anchors = (one[0] for one in loadings if one[0].status != Status.PENALIZED)
            alike.setdefault(_plain(one.left for one in anchors if one.is_stated), []).append(
                factor
            )
    for factors in alike.values():
        if sorted(map(level_of, factors)) == sorted(LEVELS):
            within, between = sorted(factors, key=lambda name: level_of(name) == BETWEEN)
            found[within] = between
    return found


def _plain(names: Iterable[str]) -> frozenset[str]:
    return frozenset(map(plain_name, names))
