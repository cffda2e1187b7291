"""Effect coding (Little, Slegers and Card 2006).

A factor takes the average scale and origin of its indicators: their loadings average 1, and their
intercepts sum to 0.
"""

from collections.abc import Iterator
from itertools import count
from typing import Any

import numpy as np

from skpsem._messages import check_choice
from skpsem.exceptions import ModelError, OptionError
from skpsem.model._draft import Draft
from skpsem.model._parameter import Parameter
from skpsem.model._table import Constraint, Kind, Status
from skpsem.model.rules._groups import Equalities
from skpsem.model.syntax._tokens import quote

_KINDS = ("loadings", "intercepts")


def check_effect_coding(effect_coding: Any, std_lv: bool) -> bool | str:
    """Return the option as it is stored."""
    if not isinstance(effect_coding, bool | np.bool_):
        check_choice("effect_coding, unless it is True or False,", effect_coding, _KINDS)
    option = effect_coding if isinstance(effect_coding, str) else bool(effect_coding)
    if std_lv and codes(option, "loadings"):
        raise OptionError(
            "std_lv and the effect coding of loadings each set the factors' scales. Drop std_lv, "
            "or use effect_coding='intercepts'."
        )
    return option


def codes(option: bool | str, kind: str) -> bool:
    return option is True or option == kind


class EffectCoding:
    """Once the default rules are applied, this frees the means that the coding will identify."""

    def __init__(self, draft: Draft, equalities: Equalities, option: bool | str) -> None:
        self.draft, self.equalities = draft, equalities
        self.codes_loadings = codes(option, "loadings")
        # Without the columns' means, the origins stay as they are.
        self.codes_intercepts = codes(option, "intercepts") and draft.schema.has_means
        self._sums: list[tuple[list[Parameter], int]] | None = None if option else []
        self._with_origins: set[str] = set()
        self.scaled: list[tuple[int, str]] = []  # each group and factor whose scale this sets
        if self.codes_intercepts:
            self._free_means()

    def choose(self) -> None:
        """Decide, once, what is summed. What a fit has selected must not change that."""
        if self._sums is not None:
            return
        self._sums = []
        for factor, by_group in self._loadings().items():
            for at, own in enumerate(by_group):
                members = [one for one in own if self._total(one) == Status.FREE]
                is_open = self.codes_loadings and not any(one.sets_scale for one in own)
                if is_open and self._add_sum(members, len(members), is_later=at > 0):
                    self.scaled.append((own[0].group, factor))
                if factor in self._with_origins:
                    self._add_sum(self._intercepts(own), 0, is_later=at > 0)

    def constrain(self) -> None:
        """Add the constraints, with labels for the parameters that have none."""
        self.choose()
        if not self._sums:
            return
        statements = self.draft.statements
        taken = {one.label for parameters in self.draft for one in parameters}
        taken |= {*statements.variables, *(one.name for one in statements.definitions)}
        fresh = (label for number in count(1) if (label := f"ec{number}") not in taken)
        for members, total in self._sums:
            for parameter in members:
                parameter.label = parameter.label or next(fresh)
            labels = [parameter.label for parameter in members]
            steps = [("label", label) for label in labels] + [("binary", "+")] * (len(labels) - 1)
            text = f"{' + '.join(map(quote, labels))} == {total}"
            constraint = Constraint(tuple(steps), "==", (("number", float(total)),), text, 0)
            self.draft.constraints.append(constraint)

    def _loadings(self) -> dict[str, list[list[Parameter]]]:
        """Return each factor's loadings in the groups that have it, the reference group first."""
        draft, statements = self.draft, self.draft.statements
        groups = sorted(range(draft.n_groups), key=lambda group: group != draft.schema.reference)
        found = {}
        for factor, loadings in draft.loadings().items():
            if factor not in statements.efa_blocks and factor not in statements.composites:
                by_group = (list(self._unpenalized(loadings, group)) for group in groups)
                found[factor] = [own for own in by_group if own]
        return found

    def _unpenalized(self, loadings: list[list[Parameter]], group: int) -> Iterator[Parameter]:
        for parameters in loadings:
            base = self._base(parameters[group])
            if base.status != Status.PENALIZED and not base.is_absent:
                yield parameters[group]

    def _base(self, parameter: Parameter) -> Parameter:
        same = self.draft.get(parameter.kind, parameter.left, parameter.right)
        return (
            same[self.draft.schema.reference] if self.draft.is_increment(parameter) else parameter
        )

    def _total(self, parameter: Parameter) -> Status:
        return self._base(parameter).status

    def _intercepts(self, loadings: list[Parameter]) -> list[Parameter]:
        return [self.draft.get(Kind.INTERCEPT, one.left, "1")[one.group] for one in loadings]

    def _add_sum(self, members: list[Parameter], total: int, is_later: bool) -> bool:
        """Add a sum, unless something else identifies what it would. Tell if it or a tie holds."""
        assert self._sums is not None
        if is_later and any(map(self.equalities.holds, members)):
            return True
        if not members or any(parameter.status != Status.FREE for parameter in members):
            return False
        self._sums.append((members, 0 if self.draft.is_increment(members[0]) else total))
        return True

    def _free_means(self) -> None:
        waiting = {factor: own for factor, own in self._loadings().items() if own}
        for factor, by_group in waiting.items():
            if ordinal := [one.left for one in by_group[0] if one.left in self.draft.categories]:
                raise ModelError(
                    f"The ordinal indicator {ordinal[0]!r} of {factor!r} has thresholds, and no "
                    "intercept to code. Use effect_coding='loadings'."
                )
        # A higher-order factor follows once its indicators' means are free.
        while ready := [
            factor
            for factor, by_group in waiting.items()
            if all(one.status == Status.FREE for one in self._intercepts(by_group[0]))
        ]:
            for factor in ready:
                self._with_origins.add(factor)
                means = self.draft.get(Kind.INTERCEPT, factor, "1")
                for own in waiting.pop(factor):
                    if not (mean := means[own[0].group]).is_pinned and mean.is_absent:
                        mean.free()
