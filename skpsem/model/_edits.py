"""`Model.free`, `fix` and `penalize`: recorded when called, applied when the data are known."""

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from itertools import combinations, combinations_with_replacement, product
from numbers import Real

from skpsem._messages import check_choice
from skpsem.exceptions import ModelError, OptionError
from skpsem.model._draft import Draft, Row
from skpsem.model._names import find_group, find_variable, parse_name
from skpsem.model._table import STATUS_NAMES, Kind, Status

BLOCKS = ("y<-f", "f<-f", "f<-y", "y<-y", "y<-1", "f<-1", "y<->y", "f<->f", "y<->f", "f<->y", "y|t")
PENALTIES = ("lasso", "ridge", "elastic_net", "mcp", "scad", "adaptive_lasso")


@dataclass(frozen=True)
class Edit:
    """Give the parameters that the first fields select a new status and settings."""

    becomes: int  # a Status
    names: tuple[str, ...] = ()
    block: tuple[str, ...] = ()
    left: tuple[str, ...] = ()
    right: tuple[str, ...] = ()
    among: tuple[str, ...] = ()
    group: tuple[Hashable, ...] = ()
    status: tuple[str, ...] = ()
    heterogeneity: bool = False
    value: tuple[float, ...] = ()  # the fixed value or the start: one, or one for each name
    weight: tuple[float, ...] = ()
    penalty: str = ""
    penalty_set: str = ""
    as_selected: bool = False  # it records a fit's choice, and leaves equalities as they are

    def __post_init__(self) -> None:
        if sum(map(bool, (self.names, self.block, self.left or self.right, self.among))) != 1:
            raise OptionError(
                "Say which parameters to edit in one way: by name, with block=, with left= and "
                "right=, or with among=."
            )
        if bool(self.left) != bool(self.right):
            raise OptionError("left= and right= go together: the paths run from right to left.")
        for name in self.names + self.left + self.right + self.among + (self.penalty_set,):
            if not isinstance(name, str):
                raise OptionError(f"Names must be strings; got {name!r}.")
        for block in self.block:
            check_choice("block", block, BLOCKS)
        for status in self.status:
            check_choice("status", status, STATUS_NAMES[:3])
        if self.penalty:
            check_choice("penalty", self.penalty, PENALTIES)
        for argument, numbers in ("value or start", self.value), ("weight", self.weight):
            if not all(isinstance(number, Real) and math.isfinite(number) for number in numbers):
                raise OptionError(f"{argument} must be a finite number; got {numbers}.")
            if len(numbers) not in (0, 1, len(self.names)):
                raise OptionError(f"Give one {argument}, or one for each name; got {numbers}.")
        if any(weight < 0 for weight in self.weight):
            raise OptionError(f"weight must not be negative; got {self.weight}.")


def apply_edit(draft: Draft, edit: Edit) -> None:
    if edit.heterogeneity and draft.schema.reference < 0:
        raise ModelError(
            "heterogeneity=True edits the increments over a reference group. Set group= and "
            "reference_group= on the estimator."
        )
    groups = {find_group(label, draft.schema.groups) for label in edit.group}
    labelled: dict[str, list[Row]] = {}
    for rows in draft:
        for row in rows:
            if row.label:
                labelled.setdefault(row.label, []).append(row)

    targets = [
        (position, row, by_group or bool(groups) or edit.heterogeneity)
        for position, rows, by_group in _select(draft, edit, labelled)
        for row in rows
        if (not groups or row.group in groups) and _passes(draft, edit, row)
    ]
    if not targets:
        raise ModelError(
            f"An edit selects no parameter: {describe(edit)}. Model.table() shows what there is."
        )
    for position, row, by_group in targets:
        # Paths that share a label are one parameter.
        for same in labelled.get(row.label, [row]):
            _change(draft, edit, same, position, by_group)


def describe(edit: Edit) -> str:
    """The call that made the edit."""
    verb = ("fix", "free", "penalize")[edit.becomes]
    arguments = [repr(name) for name in edit.names[:4]] + ["..."] * (len(edit.names) > 4)
    for field, value in list(vars(edit).items())[2:-1]:
        if value:
            field = "start" if field == "value" and verb != "fix" else field
            shown = value[0] if isinstance(value, tuple) and len(value) == 1 else value
            arguments.append(f"{field}={shown!r}")
    return f"{verb}({', '.join(arguments)})"


def _select(
    draft: Draft, edit: Edit, labelled: dict[str, list[Row]]
) -> Iterator[tuple[int, list[Row], bool]]:
    """The position of each name, its rows, and whether it singles out a group."""
    variables = draft.statements.variables
    for position, text in enumerate(edit.names):
        if text in labelled:
            yield position, labelled[text], False
            continue
        name = parse_name(text, variables, draft.schema.groups)
        if name.kind in (Kind.THRESHOLD, Kind.SCALE) and not draft.get(*name[:3]):
            raise ModelError(f"There is no {text!r}. Check ordered=, and the column's categories.")
        rows = _rows(draft, name.kind, name.left, name.right)
        yield position, rows if name.group is None else [rows[name.group]], name.group is not None

    left, right, among = (
        [find_variable(name, variables) for name in names]
        for names in (edit.left, edit.right, edit.among)
    )
    draft.check_size(len(left) * len(right) + len(among) ** 2 // 2)
    keys = [(Kind.PATH, *pair) for pair in product(left, right) if pair[0] != pair[1]]
    keys += [(Kind.COVARIANCE, *pair) for pair in combinations(dict.fromkeys(among), 2)]
    keys += [key for block in edit.block for key in _block(draft, block)]
    for key in keys:
        yield 0, _rows(draft, *key), False


def _rows(draft: Draft, kind: Kind, left: str, right: str) -> list[Row]:
    is_loading = kind == Kind.PATH and right in draft.factors and left not in draft.factors
    return draft.add(kind, left, right, is_loading)


def _block(draft: Draft, block: str) -> list[tuple[Kind, str, str]]:
    if block == "y|t":
        return [key for key in draft.rows if key[0] == Kind.THRESHOLD]
    sides = {"y": draft.observed, "f": draft.latent, "1": ["1"]}
    left, right = sides[block[0]], sides[block[-1]]
    draft.check_size(len(left) * len(right) // (2 if block in ("y<->y", "f<->f") else 1))
    if "<->" in block:
        pairs = combinations_with_replacement(left, 2) if left is right else product(left, right)
        return [(Kind.COVARIANCE, a, b) for a, b in pairs if a != b or a not in draft.categories]
    if block[-1] == "1":
        return [(Kind.INTERCEPT, name, "1") for name in left if name not in draft.categories]
    return [(Kind.PATH, a, b) for b, a in product(right, left) if a != b]


def _passes(draft: Draft, edit: Edit, row: Row) -> bool:
    if edit.status and STATUS_NAMES[row.status] not in edit.status:
        return False
    base = draft.get(row.kind, row.left, row.right)[draft.schema.reference]
    if edit.heterogeneity:
        return draft.is_increment(row) and base.status != Status.FIXED
    if edit.becomes == Status.PENALIZED and not edit.names:
        # Shrinking a variance, or what sets a factor's scale, is never what a block means.
        if draft.is_increment(row):
            return not base.sets_scale
        return not row.is_variance and not row.sets_scale
    return True


def _change(draft: Draft, edit: Edit, row: Row, position: int, by_group: bool) -> None:
    value = edit.value[position % len(edit.value)] if edit.value else None
    if draft.is_increment(row) and not by_group and value is not None:
        value = 0.0
    if edit.becomes == Status.FIXED:
        row.value = value or 0.0
    elif value is not None or row.status == Status.FIXED:
        row.value = math.nan if value is None else value
    row.status = Status(edit.becomes)
    row.is_pinned |= bool(edit.names)
    row.is_separate |= by_group and not edit.as_selected
    row.weight = edit.weight[position % len(edit.weight)] if edit.weight else row.weight
    row.penalty = edit.penalty or row.penalty
    row.penalty_set = edit.penalty_set or row.penalty_set
