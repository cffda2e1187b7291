"""Which penalty each parameter, difference and group of a model has, and on which axis."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skpsem._typing import Floats, Ints
from skpsem.model._differences import weighted_pairs
from skpsem.model._table import ParameterTable
from skpsem.penalties._penalties import Couplings, Penalties


class _Term(NamedTuple):
    penalty: str  # "" for the estimator's
    penalty_set: str
    weight: float


def assign_penalties(table: ParameterTable, penalty: str, by_set: bool) -> Penalties:
    """Collect the model's terms. Without `by_set`, all penalty sets share one axis."""
    first, n = table.first_row, table.n_parameters
    is_own, weight, couplings = table.is_penalized, table.weight[first], None
    coupled: list[_Term] = []
    if table.differences or np.count_nonzero(table.together >= 0):
        pairs, offsets, coupled = _differences(table)
        leaders, group_of = _groups(table)
        coupled += [
            _Term(table.penalty[at], table.penalty_set[at], table.weight[at]) for at in leaders
        ]
        is_own, weight = is_own & (group_of < 0), np.append(weight, [one.weight for one in coupled])
        couplings = Couplings(pairs, offsets, group_of) if coupled else None
    rows = first[is_own].tolist()
    own = [table.penalty[row] for row in rows] + [term.penalty for term in coupled]
    of_sets = [table.penalty_set[row] for row in rows] + [term.penalty_set for term in coupled]
    at = np.concatenate((is_own.nonzero()[0], np.arange(n, len(weight))))

    names = {"none": 0}
    sets = {} if by_set else {"default": 0}
    kind, axis = np.zeros(len(weight), dtype=int), np.zeros(len(weight), dtype=int)
    kind[at] = [names.setdefault(name or penalty, len(names)) for name in own]
    if by_set:
        axis[at] = [sets.setdefault(name, len(sets)) for name in of_sets]
    kind[weight == 0] = 0
    scale, target = np.ones(len(weight)), table.target[first]
    return Penalties(tuple(sets), tuple(names), kind, axis, weight, scale, target, couplings)


def has_penalty_terms(table: ParameterTable) -> bool:
    """Whether a penalty would have anything to act on."""
    is_weighted = np.count_nonzero(table.weight[table.first_row[table.is_penalized]])
    return bool(is_weighted or (table.differences and len(_differences(table)[0])))


def _groups(table: ParameterTable) -> tuple[Ints, Ints]:
    """Return the first row of each group that is penalized together, and each entry's, or -1."""
    first = table.first_row
    numbers = np.where(table.is_penalized & (table.weight[first] > 0), table.together[first], -1)
    _, starts, inverse = np.unique(np.append(-1, numbers), return_index=True, return_inverse=True)
    return first[starts[1:] - 1], inverse[1:] - 1


def _differences(table: ParameterTable) -> tuple[Ints, Floats, list[_Term]]:
    """Return the pairs of entries, their offsets and their terms."""
    found = [
        (pair, offset, _Term(one.penalty, one.penalty_set, weight))
        for one in table.differences
        for (*pair, offset), weight in weighted_pairs(table, one).items()
        if weight > 0
    ]
    pairs = np.array([pair for pair, _, _ in found], dtype=int).reshape(-1, 2)
    return pairs, np.array([offset for _, offset, _ in found]), [term for *_, term in found]


def with_lasso_share(table: ParameterTable, penalties: Penalties, share: float) -> Penalties:
    """Return the penalties with this share of the slope on loadings never levelling off."""
    is_loading = np.zeros(len(penalties.kind), dtype=bool)
    is_loading[: penalties.n_parameters] = table.is_loading[table.first_row]
    return replace(penalties, lasso_share=share * is_loading)
