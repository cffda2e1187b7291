"""The parameters of a model while rules and edits still change them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from skpsem._limits import check_limit
from skpsem._messages import listing
from skpsem.exceptions import ModelError
from skpsem.model._syntax import Relation, Statements
from skpsem.model._table import OPERATORS, Key, Kind, Schema, Status, key_of


@dataclass(slots=True)
class Row:
    """A parameter in one group."""

    kind: Kind
    left: str
    right: str
    group: int
    is_loading: bool = False
    status: Status = Status.FIXED
    value: float = 0.0  # if fixed; else the start, or NaN
    label: str = ""
    lower: float = -math.inf
    upper: float = math.inf
    weight: float = 1.0
    penalty: str = ""
    penalty_set: str = "default"
    is_stated: bool = False  # by the text
    is_pinned: bool = False  # its status was spelled out, so no rule may change it
    is_separate: bool = False  # spelled out for this group, so `group_equal` passes it by

    @property
    def name(self) -> str:
        return self.left + OPERATORS[self.kind] + self.right

    @property
    def is_variance(self) -> bool:
        return self.kind == Kind.COVARIANCE and self.left == self.right

    @property
    def is_absent(self) -> bool:
        return self.status == Status.FIXED and self.value == 0

    @property
    def sets_scale(self) -> bool:
        return self.status == Status.FIXED and self.value != 0

    def free(self) -> None:
        self.status, self.value = Status.FREE, math.nan

    def fix(self, value: float) -> None:
        self.status, self.value = Status.FIXED, value


class Draft:
    """Each parameter has a row in every group. One without rows is fixed at zero."""

    def __init__(self, statements: Statements, schema: Schema) -> None:
        self.statements, self.schema = statements, schema
        self.n_groups = max(len(schema.groups), 1)
        self.categories = dict(schema.categories)
        self.factors = statements.factors
        self.latent = [name for name in statements.variables if name in self.factors]
        self.observed = list(schema.order) or [
            name for name in statements.variables if name not in self.factors
        ]
        self.rows: dict[Key, list[Row]] = {}
        self.check_size(len(statements.relations))
        for relation in statements.relations.values():
            self._state(relation)

    def __iter__(self) -> Iterator[list[Row]]:
        return iter(self.rows.values())

    def check_size(self, n_more: int) -> None:
        size = (len(self.rows) + n_more) * self.n_groups
        check_limit("parameters", size, "Fit a smaller model, or fewer groups.", ModelError)

    def get(self, kind: Kind, left: str, right: str) -> list[Row]:
        return self.rows.get(key_of(kind, left, right), [])

    def add(self, kind: Kind, left: str, right: str, is_loading: bool = False) -> list[Row]:
        """The parameter's rows, which are new and fixed at zero unless it has some."""
        key = key_of(kind, left, right)
        if key not in self.rows:
            self.rows[key] = [Row(kind, left, right, g, is_loading) for g in range(self.n_groups)]
        return self.rows[key]

    def default(self, kind: Kind, left: str, right: str, value: float | None = None) -> None:
        """Fix a parameter at `value`, or free it, unless it has rows already."""
        if key_of(kind, left, right) not in self.rows:
            for row in self.add(kind, left, right):
                if value is None:
                    row.free()
                else:
                    self.fix_total(row, value)

    def is_increment(self, row: Row) -> bool:
        return self.schema.reference not in (-1, row.group)

    def fix_total(self, row: Row, value: float) -> None:
        """Fix a row so that the parameter is `value` when this is done in every group."""
        row.fix(0.0 if self.is_increment(row) else value)

    def loadings(self) -> dict[str, list[list[Row]]]:
        found: dict[str, list[list[Row]]] = {factor: [] for factor in self.latent}
        for rows in self:
            if rows[0].is_loading:
                found[rows[0].right].append(rows)
        return found

    def _state(self, relation: Relation) -> None:
        rows = self.add(relation.kind, relation.left, relation.right, relation.is_loading)
        by_group = len(relation.prefixes) > 1
        # Without a schema's groups the draft stands for the first group alone.
        if by_group and self.schema.groups and len(relation.prefixes) != self.n_groups:
            raise ModelError(
                f"Line {relation.line} gives {len(relation.prefixes)} prefixes for "
                f"{rows[0].name!r}, but the groups are {listing(self.schema.groups)}. "
                "Give one prefix, or one for each group."
            )
        unprefixed = Status.PENALIZED if relation.is_penalized else Status.FREE
        for row in rows:
            prefix = relation.prefixes[row.group if by_group else 0]
            row.is_stated, row.is_pinned = True, prefix.status is not None
            row.status = unprefixed if prefix.status is None else prefix.status
            row.value = math.nan if prefix.value is None else prefix.value
            row.label = prefix.label or ""
            row.is_separate = by_group and bool(row.label)
            if self.is_increment(row) and not by_group:
                row.value = 0.0
                continue
            row.lower = row.lower if prefix.lower is None else prefix.lower
            row.upper = row.upper if prefix.upper is None else prefix.upper
