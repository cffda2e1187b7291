"""The parameters of a model while rules and edits still change them."""

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass

from skpsem._limits import check_limit
from skpsem._messages import listing
from skpsem.exceptions import ModelError
from skpsem.model._table import OPERATORS, Differences, Key, Kind, Schema, Status, key_of
from skpsem.model.syntax._formulas import Relation
from skpsem.model.syntax._parser import Statements
from skpsem.model.syntax._prefixes import NO_PREFIX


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
    target: float = 0.0
    together: Hashable = None  # what its group is known by, if it is penalized in one
    is_differenced: bool = False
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
        self.constraints = list(statements.constraints)
        self.ties: list[list[Row]] = []  # that a fit fused
        self.differences: list[tuple[list[Row], Differences]] = []  # whose `rows` are still empty
        # The status that an edit gave a row by name, by the row's id. It must hold in the end.
        self.requests: dict[int, tuple[Row, Status]] = {}
        check_limit("groups", self.n_groups, "Merge some of them.", ModelError)
        for name, count in schema.categories:
            remedy = f"Merge some of {name!r}, or treat it as continuous."
            check_limit("categories of an ordinal column", count, remedy, ModelError)
        n_auxiliary = len(schema.auxiliary)  # each will be saturated
        n_saturated = n_auxiliary * (2 * len(self.observed) + n_auxiliary + 3) // 2
        self.check_size(len(statements.relations) + n_saturated)
        self._state_all()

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
        key = key_of(kind, left, right)
        if key in self.rows:
            return
        status, own = (Status.FREE, math.nan) if value is None else (Status.FIXED, value)
        self.rows[key] = [
            Row(kind, left, right, group, False, status, own) for group in range(self.n_groups)
        ]
        if value and self.schema.reference >= 0:
            for row in self.rows[key]:
                self.fix_total(row, value)

    def is_increment(self, row: Row) -> bool:
        return self.schema.reference not in (-1, row.group)

    def fix_total(self, row: Row, value: float) -> None:
        """Fix a row so that the parameter is `value` when this is done in every group."""
        row.fix(0.0 if self.is_increment(row) else value)

    def labelled(self) -> dict[str, list[Row]]:
        found: dict[str, list[Row]] = {}
        for rows in self if self.statements.labels or self.statements.targets or self.ties else ():
            for row in rows:
                if row.label:
                    found.setdefault(row.label, []).append(row)
        return found

    def full_name(self, row: Row) -> str:
        return f"{row.name}/{self.schema.groups[row.group]}" if self.schema.groups else row.name

    def loadings(self) -> dict[str, list[list[Row]]]:
        found: dict[str, list[list[Row]]] = {factor: [] for factor in self.latent}
        for rows in self:
            if rows[0].is_loading:
                found[rows[0].right].append(rows)
        return found

    def _state_all(self) -> None:
        """Give the stated parameters their rows. Most have no prefix, and take the short way."""
        statuses = Status.FREE, Status.PENALIZED
        starts = [
            math.nan if self.schema.reference in (-1, g) else 0.0 for g in range(self.n_groups)
        ]
        for key, relation in self.statements.relations.items():
            kind, left, right, is_loading, is_penalized, prefixes, _ = relation
            self.rows[key] = rows = []
            for group, start in enumerate(starts):
                row = Row(kind, left, right, group, is_loading, statuses[is_penalized], start)
                row.is_stated = True
                rows.append(row)
            if prefixes is not NO_PREFIX:
                self._apply_prefixes(relation, rows)

    def _apply_prefixes(self, relation: Relation, rows: list[Row]) -> None:
        by_group = len(relation.prefixes) > 1
        # Without a schema's groups the draft stands for the first group alone.
        if by_group and self.schema.groups and len(relation.prefixes) != self.n_groups:
            raise ModelError(
                f"Line {relation.line} gives {len(relation.prefixes)} prefixes for "
                f"{rows[0].name!r}, but the groups are {listing(self.schema.groups)}. "
                "Give one prefix, or one for each group."
            )
        for row in rows:
            prefix = relation.prefixes[row.group if by_group else 0]
            row.is_pinned = prefix.status is not None
            row.status = row.status if prefix.status is None else prefix.status
            row.value = math.nan if prefix.value is None else prefix.value
            row.label = prefix.label or ""
            row.is_separate = by_group and bool(row.label)
            if self.is_increment(row) and not by_group:
                row.value = 0.0
                continue
            row.lower = row.lower if prefix.lower is None else prefix.lower
            row.upper = row.upper if prefix.upper is None else prefix.upper
