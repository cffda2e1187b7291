"""Which items make up each factor's sum score, and which of them are scored in reverse."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from skpsem._messages import listing, suggestion
from skpsem._text import clean_name
from skpsem._typing import Bools, Floats, Ints
from skpsem.exceptions import OptionError
from skpsem.implied._moments import Implied
from skpsem.inference._fit import Fit
from skpsem.inference._parts import ModelPart, parts_of
from skpsem.model._rotation import BIFACTOR
from skpsem.model._table import ParameterTable

_UNCORRELATED = 1e-6


@dataclass(frozen=True, eq=False)
class Scale:
    """A factor's sum score. Variables are positions in the table's."""

    factor: int
    indicators: Ints  # its own: columns, or the factors below it
    items: Ints  # the columns that are summed
    keys: Floats  # by item, 1 or -1
    is_hierarchical: bool  # part of a bifactor or a higher-order structure


def loading_matrix(implied: Implied) -> Floats:
    """Return the paths that are loadings, by indicator and factor."""
    table = implied.table
    rows = np.flatnonzero(_is_loading(table) & (table.group == implied.group))
    matrix = np.zeros((implied.size, len(table.factors)))
    matrix[table.left[rows], table.right[rows] - len(table.observed)] = implied.totals[rows]
    return matrix


def factor_cov(implied: Implied) -> Floats:
    """Return the factors' covariances, without those of the covariates, which may be many."""
    return cov_among(implied, implied.table.factor_positions)


def cov_among(implied: Implied, variables: Ints) -> Floats:
    table = implied.table
    if not table.covariate_roots:
        return implied.cov[np.ix_(variables, variables)]
    at = table.outcome_part.variables.searchsorted(variables)
    root = table.covariate_roots[implied.group] @ implied.covariate_effects[at].T
    return implied.given.cov[np.ix_(at, at)] + root.T @ root


def standard_deviations(variances: Floats) -> Floats:
    return np.sqrt(np.where(variances > 0, variances, np.nan))


def find_scales(fit: Fit, given: Any = None) -> dict[ModelPart, list[Scale]]:
    """Return the scales of each group and level. All are scored alike, to be comparable."""
    table, p = fit.table, len(fit.table.observed)
    loadings = [loading_matrix(implied) for implied in fit.implied]
    sds = [standard_deviations(implied.variances) for implied in fit.implied]
    standardized = [
        np.nan_to_num(matrix * sd[table.factor_positions] / sd[:, None])
        for matrix, sd in zip(loadings, sds, strict=True)
    ]
    chosen, sizes = _checked(table, given), np.sum(np.square(standardized), axis=0)
    marks = [_indicators(table, group, sizes, chosen) for group in range(table.n_groups)]
    reached = [_items_below(table, is_indicator) for is_indicator in marks]

    def named(is_item: Bools) -> tuple[str, ...]:
        return tuple(compress(table.plain_variables, is_item))

    # By set of items, the correlations of their common parts, summed over groups and levels.
    common: dict[tuple[str, ...], Any] = {}
    for implied, matrix, sd, is_item in zip(fit.implied, loadings, sds, reached, strict=True):
        for column in is_item.T:
            shares = np.nan_to_num(matrix[:p][column] / sd[:p][column, None])
            key = named(column)
            common[key] = common.get(key, 0) + shares @ factor_cov(implied) @ shares.T

    found = {}
    for part in parts_of(table):
        implied = fit.implied[part.group]
        is_indicator, is_item = marks[part.group], reached[part.group]
        with_factors = loadings[part.group][:p] @ factor_cov(implied)
        is_hierarchical = _is_hierarchical(implied, is_indicator, is_item)
        found[part] = [
            Scale(
                p + k,
                np.flatnonzero(is_indicator[:, k]),
                np.flatnonzero(column),
                _keys(common[named(column)], with_factors[column, k]),
                bool(is_hierarchical[k]),
            )
            for k, column in enumerate(is_item.T)
            if column.any() and part.has_variable[p + k]
        ]
    return found


def _is_loading(table: ParameterTable) -> Bools:
    return table.is_loading & table.is_reported & np.isin(table.right, table.factor_positions)


def _indicators(
    table: ParameterTable, group: int, sizes: Floats, chosen: dict[int, list[int]]
) -> Bools:
    """Mark by variable and factor the loadings that make a scale.

    Those are the ones that the model states. A variable with only penalized or rotated loadings
    joins the factor on which it loads most, a general factor aside.
    """
    rows = np.flatnonzero(_is_loading(table) & (table.group == group))
    is_held = (table.is_free | (table.fixed_values != 0)) | (table.target != 0)
    is_held |= table.is_increment & is_held[table.base]
    rotated = [
        table.variables.index(factor)
        for rotation in table.rotations
        for _, factors in rotation.copies
        for factor in factors[rotation.method in BIFACTOR :]
    ]
    is_held &= ~np.isin(table.right, rotated)
    at = table.left[rows], table.right[rows] - len(table.observed)
    is_stated, is_open = np.zeros((2, *sizes.shape), dtype=bool)
    is_stated[at], is_open[at] = is_held[rows], ~is_held[rows] & table.is_estimated[rows]
    is_open &= sizes > 0

    # A general factor has all the items that some other factor has or may have, and more.
    may_have = is_stated | is_open
    is_general = (_contains(is_stated, may_have) & ~_contains(is_stated, is_stated).T).any(axis=1)
    is_open &= ~is_stated[:, ~is_general].any(axis=1)[:, None]
    loose = np.flatnonzero(is_open.any(axis=1))
    if len(loose):
        is_stated[loose, np.where(is_open, sizes, 0)[loose].argmax(axis=1)] = True
    for factor, items in chosen.items():
        if may_have[:, factor].any():
            is_stated[:, factor] = np.isin(np.arange(len(sizes)), items) & table.is_present[group]
    return is_stated


def _contains(outer: Bools, inner: Bools) -> Bools:
    """Mark the columns of `outer` that have all the marks of each column of `inner`, if any."""
    return (outer.T.astype(float) @ inner == inner.sum(axis=0)) & inner.any(axis=0)


def _items_below(table: ParameterTable, is_indicator: Bools) -> Bools:
    """Mark by column and factor the items that any chain of indicators leads down to."""
    is_item, is_below = is_indicator[: len(table.observed)], is_indicator[table.factor_positions]
    while ((more := is_item | is_item @ is_below) != is_item).any():
        is_item = more
    return is_item


def _is_hierarchical(implied: Implied, is_indicator: Bools, is_item: Bools) -> Bools:
    """Mark the factors that load on another, or whose items hold those of an uncorrelated one."""
    cov = factor_cov(implied)
    sd = np.sqrt(np.abs(cov.diagonal()))
    is_nested = _contains(is_item, is_item) & (np.abs(cov) < _UNCORRELATED * np.outer(sd, sd))
    is_linked = is_nested | is_indicator[implied.table.factor_positions]
    return is_linked.any(axis=0) | is_linked.any(axis=1)


def _keys(common: Floats, with_factor: Floats) -> Floats:
    """Reverse the items that go against the majority, or in a tie against the factor."""
    axis = np.linalg.eigh(np.nan_to_num(common))[1][:, -1]
    signs = np.where(np.abs(axis) > 1e-12, np.sign(axis), 0)
    direction = signs.sum() or signs @ with_factor or 1
    return np.where(signs * direction < 0, -1.0, 1.0)


def _checked(table: ParameterTable, given: Any) -> dict[int, list[int]]:
    """Return the items that the user gave, by the factor's number."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise OptionError(f"scales must be a dict of factors and their items; got {given!r}.")
    loaded = np.unique(table.left[_is_loading(table) & (table.left < len(table.observed))])
    plain, factors = table.plain_variables, table.factor_positions.tolist()
    columns, known, chosen = [plain[at] for at in loaded], [plain[at] for at in factors], {}
    for key, items in given.items():
        is_many = isinstance(items, Iterable) and not isinstance(items, str)
        names = [clean_name(str(item)) for item in (items if is_many else [items])]
        if (name := clean_name(str(key))) not in known:
            raise OptionError(
                f"scales names {name!r}, and the factors are {listing(dict.fromkeys(known))}."
            )
        if not names:
            raise OptionError(f"scales gives {name!r} no items.")
        for item in names:
            if item not in columns:
                raise OptionError(
                    f"scales gives {name!r} the item {item!r}, which is no factor's indicator."
                    + suggestion(item, columns)
                )
        for k, factor in enumerate(factors):  # a name may be that of a factor at each level
            if known[k] == name:
                alike = loaded[table.is_between[loaded] == table.is_between[factor]].tolist()
                chosen[k] = [at for at in alike if plain[at] in names]
    return chosen
