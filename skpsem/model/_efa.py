"""The rules of `efa()` blocks.

The table holds the rotated model: every loading is free, and each factor has a variance of 1,
unless equal loadings tie its scale to that of another group or occasion.
"""

from collections.abc import Hashable, Mapping
from typing import Any

from skpsem._messages import listing
from skpsem.exceptions import ModelError
from skpsem.model._draft import Draft, Parameter
from skpsem.model._groups import Equalities
from skpsem.model._labels import share_parameters
from skpsem.model._rotation import Rotation, is_orthogonal, make_rotation
from skpsem.model._table import Kind, Status

Copy = tuple[str, int]  # a block in one group


def free_loadings(draft: Draft) -> None:
    """Keep the default rules from making a marker of an exploratory loading."""
    blocks = draft.statements.efa_blocks
    for parameters in draft if blocks else ():
        if parameters[0].is_loading and parameters[0].right in blocks:
            for parameter in parameters:
                parameter.is_pinned = True


class ExploratoryBlocks:
    """Once the default rules are applied, this gives each block's factors their (co)variances."""

    def __init__(
        self, draft: Draft, method: str, arguments: Mapping[str, Any] | None, orthogonal: bool
    ) -> None:
        self.draft, self.method = draft, method
        self.is_orthogonal = is_orthogonal(method, arguments, orthogonal)
        self.arguments = {**(arguments or {}), "orthogonal": self.is_orthogonal}
        self.factors: dict[str, tuple[str, ...]] = {}
        for factor, block in draft.statements.efa_blocks.items():
            self.factors[block] = (*self.factors.get(block, ()), factor)
        if not self.factors:
            return
        loadings = draft.loadings()
        self.loadings = {
            block: [parameters for factor in factors for parameters in loadings[factor]]
            for block, factors in self.factors.items()
        }
        for block in self.factors:
            self._check_items(block)
            for parameter in self._covariances(block):
                if parameter.is_stated:
                    continue
                if parameter.is_variance or self.is_orthogonal:
                    draft.fix_total(parameter, float(parameter.is_variance))
                else:
                    parameter.free()

    def _items(self, block: str) -> list[str]:
        return list(dict.fromkeys(parameters[0].left for parameters in self.loadings[block]))

    def _check_items(self, block: str) -> None:
        items, factors = self._items(block), self.factors[block]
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

    def _covariances(self, block: str, group: int | None = None) -> list[Parameter]:
        factors = self.factors[block]
        return [
            parameter
            for at, one in enumerate(factors)
            for other in factors[at:]
            for parameter in self.draft.add(Kind.COVARIANCE, one, other)
            if group in (None, parameter.group)
        ]

    def rotations(self, equalities: Equalities) -> tuple[Rotation, ...]:
        """Find the copies that share a rotation, and free the scales that the first one sets."""
        found = []
        for first, *others in self._linked(equalities) if self.factors else ():
            block = first[0]
            for other in others:
                for parameter in self._covariances(*other):
                    follows = other[0] == block or self.draft.is_increment(parameter)
                    is_held = follows and equalities.holds(parameter)
                    if parameter.status == Status.FIXED and not (is_held or parameter.is_stated):
                        parameter.free()
            if len(self.factors[block]) > 1:
                copies = [(group, self.factors[name]) for name, group in (first, *others)]
                names, items = [name for name, _ in (first, *others)], self._items(block)
                found.append(make_rotation(names, items, copies, self.method, self.arguments))
        return tuple(found)

    def _linked(self, equalities: Equalities) -> list[list[Copy]]:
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
        return all(one.sets_scale for one in self._covariances(*copy) if one.is_variance)
