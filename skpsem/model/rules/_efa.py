"""The rules of `efa()` blocks.

The table holds the rotated model: every loading is free, and each factor has a variance of 1,
unless equal loadings tie its scale to that of another group or occasion.
"""

from collections.abc import Hashable, Mapping
from itertools import combinations_with_replacement
from typing import Any

from skpsem._messages import listing
from skpsem.exceptions import ModelError
from skpsem.model._draft import Draft
from skpsem.model._labels import share_parameters
from skpsem.model._parameter import Parameter
from skpsem.model._rotation import Rotation, is_orthogonal, make_rotation, may_correlate
from skpsem.model._table import Kind, Status
from skpsem.model.rules._groups import Equalities

Copy = tuple[str, int]  # a block in one group


def free_loadings(draft: Draft) -> None:
    """Keep the default rules from making a marker of an exploratory loading."""
    blocks = draft.statements.efa_blocks
    for parameters in draft if blocks else ():
        if parameters[0].is_loading and parameters[0].right in blocks:
            for parameter in parameters:
                parameter.is_pinned = True


def set_covariances(draft: Draft, method: str, arguments: Mapping[str, Any] | None) -> None:
    """Override the default rules for the variances and covariances within each block."""
    for factors in _factors(draft).values():
        is_free = may_correlate(len(factors), method, is_orthogonal(method, arguments or {}))
        for parameter in _covariances(draft, factors):
            if parameter.is_stated:
                continue
            if is_free[factors.index(parameter.left), factors.index(parameter.right)]:
                parameter.free()
            else:
                draft.fix_total(parameter, float(parameter.is_variance))


def _factors(draft: Draft) -> dict[str, tuple[str, ...]]:
    found: dict[str, tuple[str, ...]] = {}
    for factor, block in draft.statements.efa_blocks.items():
        found[block] = (*found.get(block, ()), factor)
    return found


def _covariances(
    draft: Draft, factors: tuple[str, ...], group: int | None = None
) -> list[Parameter]:
    pairs = combinations_with_replacement(factors, 2)
    draft.check_size(len(factors) * (len(factors) - 1) // 2)
    among = [draft.add(Kind.COVARIANCE, *pair) for pair in pairs]
    return [one for copies in among for one in (copies if group is None else [copies[group]])]


def settle_rotations(
    draft: Draft, equalities: Equalities, method: str, arguments: Mapping[str, Any] | None
) -> tuple[Rotation, ...]:
    """Find the copies that share a rotation, and free the scales that the first one sets."""
    if not draft.statements.efa_blocks:
        return ()
    blocks, found = _Blocks(draft), []
    for linked in blocks.linked(equalities):
        names, items = [name for name, _ in linked], blocks.items(linked[0][0])
        for name, group in linked[1:]:
            for parameter in _covariances(draft, blocks.factors[name], group):
                follows = name == names[0] or draft.is_increment(parameter)
                is_held = parameter.is_stated or (follows and equalities.holds(parameter))
                if parameter.status == Status.FIXED and not is_held:
                    parameter.free()
        copies = [(group, blocks.factors[name]) for name, group in linked]
        if len(copies[0][1]) > 1:
            found.append(make_rotation(names, items, copies, method, arguments or {}))
    return tuple(found)


class _Blocks:
    """By block, its factors and their loadings."""

    def __init__(self, draft: Draft) -> None:
        self.draft, self.factors, loadings = draft, _factors(draft), draft.loadings()
        self.loadings = {
            block: [parameters for factor in factors for parameters in loadings[factor]]
            for block, factors in self.factors.items()
        }
        for block in self.factors:
            self._check_items(block)

    def items(self, block: str) -> list[str]:
        return list(dict.fromkeys(parameters[0].left for parameters in self.loadings[block]))

    def _check_items(self, block: str) -> None:
        items, factors = self.items(block), self.factors[block]
        if len(items) <= len(factors):
            raise ModelError(
                f"The block {block!r} needs more items than factors, and has {len(items)} for "
                f"{listing(factors)}."
            )
        if rotated := [item for item in items if item in self.draft.statements.efa_blocks]:
            raise ModelError(
                f"The items {listing(rotated)} of the block {block!r} are exploratory factors "
                "themselves. Rotations cannot be nested."
            )

    def linked(self, equalities: Equalities) -> list[list[Copy]]:
        """Return the sets of copies that equal loadings join, each led by one of fixed scale."""
        draft, reference = self.draft, max(self.draft.schema.reference, 0)
        shared = share_parameters(draft, equalities)
        leaders = {id(parameter): id(same[0]) for same in shared for parameter in same}
        groups = sorted(range(draft.n_groups), key=lambda group: group != reference)
        copies = [(block, group) for group in groups for block in self.factors]
        sets = {copy: [copy] for copy in copies}
        owners: dict[Hashable, Copy] = {}
        for block, group in copies:
            for parameters in self.loadings[block]:
                own = parameters[group]
                key = id(
                    parameters[reference] if draft.is_increment(own) and own.is_absent else own
                )
                owner = owners.setdefault(
                    (leaders.get(key, key), len(self.factors[block])), (block, group)
                )
                if (joined := sets[block, group]) is not sets[owner]:
                    sets[owner] += joined
                    sets.update(dict.fromkeys(joined, sets[owner]))
        place = {copy: at for at, copy in enumerate(copies)}
        return [
            sorted(linked, key=lambda copy: (not self._has_scale(copy), place[copy]))
            for linked in {id(linked): linked for linked in sets.values()}.values()
        ]

    def _has_scale(self, copy: Copy) -> bool:
        among = _covariances(self.draft, self.factors[copy[0]], copy[1])
        return all(one.sets_scale for one in among if one.is_variance)
