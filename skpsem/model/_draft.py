"""The parameters of a model while rules and edits still change them."""

import math
from collections.abc import Iterator

from skpsem._levels import name_at_level
from skpsem._limits import check_limit
from skpsem._messages import listing
from skpsem.exceptions import ModelError
from skpsem.model._parameter import Parameter, in_groups
from skpsem.model._table import OPERATORS, Differences, Key, Kind, Schema, Status, key_of
from skpsem.model.syntax._formulas import Relation
from skpsem.model.syntax._parser import Statements
from skpsem.model.syntax._prefixes import NO_PREFIX


class Draft:
    """By key, a list with the parameter of each group. One that is absent is fixed at zero."""

    def __init__(self, statements: Statements, schema: Schema) -> None:
        self.statements, self.schema = statements, schema
        self.n_groups = max(len(schema.groups), 1)
        self.categories = dict(schema.categories)
        self.factors = statements.factors
        self.latent = [name for name in statements.variables if name in self.factors]
        self.observed = list(schema.order) or [
            name for name in statements.variables if name not in self.factors
        ]
        self.parameters: dict[Key, list[Parameter]] = {}
        self.constraints = list(statements.constraints)
        self.ties: list[list[Parameter]] = []  # that a fit fused
        # Their `rows` stay empty until there is a table.
        self.differences: list[tuple[list[Parameter], Differences]] = []
        # The status that an edit gave a parameter by name, by its id. It must hold in the end.
        self.requests: dict[int, tuple[Parameter, Status]] = {}
        check_limit("groups", self.n_groups, "Merge some of them.", ModelError)
        for name, count in schema.categories:
            remedy = f"Merge some of {name!r}, or treat it as continuous."
            check_limit("categories of an ordinal column", count, remedy, ModelError)
        n_auxiliary = len(schema.auxiliary)  # each will be saturated
        n_saturated = n_auxiliary * (2 * len(self.observed) + n_auxiliary + 3) // 2
        self.check_size(len(statements.relations) + n_saturated)
        self._state_all()

    def __iter__(self) -> Iterator[list[Parameter]]:
        return iter(self.parameters.values())

    def check_size(self, n_more: int) -> None:
        size = (len(self.parameters) + n_more) * self.n_groups
        check_limit("parameters", size, "Fit a smaller model, or fewer groups.", ModelError)

    def get(self, kind: Kind, left: str, right: str) -> list[Parameter]:
        return self.parameters.get(key_of(kind, left, right), [])

    def add(self, kind: Kind, left: str, right: str, is_loading: bool = False) -> list[Parameter]:
        """Return the parameter in each group, new and fixed at zero if it was absent."""
        key = key_of(kind, left, right)
        if key not in self.parameters:
            zeros = [0.0] * self.n_groups
            self.parameters[key] = in_groups(kind, left, right, is_loading, Status.FIXED, zeros)
        return self.parameters[key]

    def default(self, kind: Kind, left: str, right: str, value: float | None = None) -> None:
        """Fix a parameter at `value`, or free it, unless it is there already."""
        key = key_of(kind, left, right)
        if key in self.parameters:
            return
        status, own = (Status.FREE, math.nan) if value is None else (Status.FIXED, value)
        self.parameters[key] = in_groups(kind, left, right, False, status, [own] * self.n_groups)
        if value and self.schema.reference >= 0:
            for parameter in self.parameters[key]:
                self.fix_total(parameter, value)

    def is_increment(self, parameter: Parameter) -> bool:
        return self.schema.reference not in (-1, parameter.group)

    def fix_total(self, parameter: Parameter, value: float) -> None:
        """Fix a parameter so that its total is `value` when this is done in every group."""
        parameter.fix(0.0 if self.is_increment(parameter) else value)

    def labelled(self) -> dict[str, list[Parameter]]:
        found: dict[str, list[Parameter]] = {}
        for parameters in (
            self if self.statements.labels or self.statements.targets or self.ties else ()
        ):
            for parameter in parameters:
                if parameter.label:
                    found.setdefault(parameter.label, []).append(parameter)
        return found

    def full_name(self, parameter: Parameter) -> str:
        name = parameter.name
        if self.statements.has_levels:
            name = name_at_level(parameter.left, OPERATORS[parameter.kind], parameter.right)
        return f"{name}/{self.schema.groups[parameter.group]}" if self.schema.groups else name

    def loadings(self) -> dict[str, list[list[Parameter]]]:
        found: dict[str, list[list[Parameter]]] = {factor: [] for factor in self.latent}
        for parameters in self:
            if parameters[0].is_loading:
                found[parameters[0].right].append(parameters)
        return found

    def _state_all(self) -> None:
        """Add the stated parameters. Most have no prefix, and take the short way."""
        statuses = Status.FREE, Status.PENALIZED
        starts = [
            math.nan if self.schema.reference in (-1, g) else 0.0 for g in range(self.n_groups)
        ]
        for key, relation in self.statements.relations.items():
            kind, left, right, is_loading, is_penalized, prefixes, _ = relation
            status = statuses[is_penalized]
            parameters = in_groups(kind, left, right, is_loading, status, starts, True)
            self.parameters[key] = parameters
            if prefixes is not NO_PREFIX:
                self._apply_prefixes(relation, parameters)

    def _apply_prefixes(self, relation: Relation, parameters: list[Parameter]) -> None:
        by_group = len(relation.prefixes) > 1
        # Without a schema's groups the draft stands for the first group alone.
        if by_group and self.schema.groups and len(relation.prefixes) != self.n_groups:
            raise ModelError(
                f"Line {relation.line} gives {len(relation.prefixes)} prefixes for "
                f"{parameters[0].name!r}, but the groups are {listing(self.schema.groups)}. "
                "Give one prefix, or one for each group."
            )
        for parameter in parameters:
            prefix = relation.prefixes[parameter.group if by_group else 0]
            parameter.is_pinned = prefix.status is not None
            parameter.status = parameter.status if prefix.status is None else prefix.status
            parameter.value = math.nan if prefix.value is None else prefix.value
            parameter.label = prefix.label or ""
            parameter.is_separate = by_group and bool(parameter.label)
            if self.is_increment(parameter) and not by_group:
                parameter.value = 0.0
                continue
            parameter.lower = parameter.lower if prefix.lower is None else prefix.lower
            parameter.upper = parameter.upper if prefix.upper is None else prefix.upper
