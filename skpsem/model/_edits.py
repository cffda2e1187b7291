"""`Model.free`, `fix` and `penalize`: recorded when called, applied when the data are known."""

import math
import sys
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, fields
from itertools import combinations, combinations_with_replacement, count, product
from numbers import Real
from typing import NamedTuple

from skpsem._levels import level_of
from skpsem._messages import check_choice, suggestion
from skpsem.exceptions import ModelError, OptionError
from skpsem.model._draft import Draft
from skpsem.model._names import (
    Name,
    find_components,
    find_group,
    find_level,
    find_variable,
    is_name,
    parse_names,
)
from skpsem.model._parameter import Parameter
from skpsem.model._table import STATUS_NAMES, Constraint, Differences, Key, Kind, Status, key_of
from skpsem.model.rules._levels import by_level, counterparts, without_means
from skpsem.model.syntax._tokens import quote
from skpsem.penalties._registry import PENALTIES

BLOCKS = ("y<-f", "f<-f", "f<-y", "y<-y", "y<-1", "f<-1", "y<->y", "f<->f", "y<->f", "f<->y", "y|t")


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
    target: tuple[float, ...] = ()
    together: bool | str = False
    pairs: str = ""  # if given, the edit penalizes differences, and leaves each status as it is
    across: str = ""
    ties: bool = False  # it holds the named parameters equal
    level: tuple[Hashable, ...] = ()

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
        for label in self.group:
            if not isinstance(label, Hashable):
                raise OptionError(f"group takes a label or a list of labels; got {label!r}.")
        for label in self.level:
            find_level(label)
        if self.penalty != "":
            check_choice("penalty", self.penalty, PENALTIES)
        given = {"value or start": self.value, "weight": self.weight, "target": self.target}
        for argument, numbers in given.items():
            if not all(map(_is_finite, numbers)):
                raise OptionError(f"{argument} must be a finite number; got {numbers}.")
            if len(numbers) not in (0, 1, len(self.names)):
                raise OptionError(f"Give one {argument}, or one for each name; got {numbers}.")
        if any(weight < 0 for weight in self.weight):
            raise OptionError(f"weight must not be negative; got {self.weight}.")


class _Target(NamedTuple):
    parameter: Parameter
    position: int  # of the name that chose it
    by_group: bool  # its group was singled out


def apply_edit(draft: Draft, edit: Edit) -> None:
    if edit.heterogeneity and draft.schema.reference < 0:
        raise ModelError(
            "heterogeneity=True edits the increments over a reference group. Set group= and "
            "reference_group= on the estimator."
        )
    if (edit.level or edit.across == "levels") and not draft.statements.has_levels:
        raise ModelError(f"{describe(edit)} needs a model with 'level:' blocks. State two levels.")
    labelled = draft.labelled()
    targets = [
        target
        for target in _select(draft, edit, labelled)
        if _passes(draft, edit, target.parameter)
    ]
    if edit.block and not edit.pairs:
        targets = _without_scales(draft, edit, targets, labelled)
    if not targets:
        raise ModelError(
            f"An edit selects no parameter: {describe(edit)}. Model.table() shows what there is."
        )
    if edit.pairs:
        return _add_differences(draft, edit, targets)
    if labelled:
        targets = _with_shared(draft, edit, targets, labelled)
    if max(map(len, (edit.value, edit.weight, edit.target))) > 1:
        _check_repeats(draft, edit, targets)
    for target in targets:
        _change(draft, edit, *target)
    if edit.ties:
        _tie(draft, [target.parameter for target in targets])


def describe(edit: Edit) -> str:
    """Return the call that made the edit."""
    verb = "penalize_differences" if edit.pairs else ("fix", "free", "penalize")[edit.becomes]
    arguments = [repr(name) for name in edit.names[:4]] + ["..."] * (len(edit.names) > 4)
    for field in fields(edit):
        value = getattr(edit, field.name)
        if value and field.name not in ("becomes", "names", "as_selected"):
            keyword = "start" if field.name == "value" and verb != "fix" else field.name
            shown = value[0] if isinstance(value, tuple) and len(value) == 1 else value
            arguments.append(f"{keyword}={shown!r}")
    return f"{verb}({', '.join(arguments)})"


def _is_finite(number: object) -> bool:
    is_number = isinstance(number, Real) and not isinstance(number, bool)
    return is_number and abs(number) <= sys.float_info.max  # type: ignore[arg-type]


def _select(draft: Draft, edit: Edit, labelled: dict[str, list[Parameter]]) -> Iterator[_Target]:
    groups = {find_group(label, draft.schema.groups) for label in edit.group}
    by_group = bool(groups) or edit.heterogeneity
    for position, text in enumerate(edit.names):
        parameters, has_group = (labelled[text], False) if text in labelled else _named(draft, text)
        parameters = [
            parameter for parameter in parameters if not groups or parameter.group in groups
        ]
        if not parameters:
            raise ModelError(f"{text!r} is in no group that {describe(edit)} names. Drop one.")
        yield from (_Target(parameter, position, by_group or has_group) for parameter in parameters)
    for key in _keys(draft, edit):
        for parameter in _in_each_group(draft, *key):
            if not groups or parameter.group in groups:
                yield _Target(parameter, 0, by_group)


def _named(draft: Draft, text: str) -> tuple[list[Parameter], bool]:
    """Return the parameters of a name, and whether it singles out a group."""
    if not is_name(text) and (hint := suggestion(text[:100], sorted(draft.statements.labels))):
        raise ModelError(f"{text!r} labels no parameter.{hint}")
    statements = draft.statements
    names = parse_names(text, statements.variables, draft.schema.groups, statements.has_levels)
    if len(names) > 1 and names[0].kind == Kind.INTERCEPT:  # the mean is the clusters' own
        names = [name for name in names if name.left not in without_means(draft)]
    found = [parameter for name in names for parameter in _of_name(draft, name, text)]
    return found, names[0].group is not None


def _of_name(draft: Draft, name: Name, text: str) -> list[Parameter]:
    if name.kind in (Kind.THRESHOLD, Kind.SCALE) and not draft.get(*name[:3]):
        raise ModelError(f"There is no {text!r}. Check ordered=, and the column's categories.")
    if name.is_loading and name.right not in draft.factors:
        raise ModelError(
            f"{text!r} is a loading, but {name.right!r} is not a factor. A path between columns "
            f"is written '{name.left}<-{name.right}'."
        )
    draft.check_size(not draft.get(*name[:3]))
    parameters = (
        draft.add(*name[:3], is_loading=True)
        if name.is_loading
        else _in_each_group(draft, *name[:3])
    )
    return parameters if name.group is None else [parameters[name.group]]


def _keys(draft: Draft, edit: Edit) -> Iterator[Key]:
    """Yield the parameters that `left`, `right`, `among` and `block` choose."""
    lists = [_variables(draft, names) for names in (edit.left, edit.right, edit.among)]
    lists += draft.observed, draft.latent
    for left, right, among, observed, latent in zip(
        *(by_level(draft, x) for x in lists), strict=True
    ):
        draft.check_size(len(left) * len(right) + len(among) * (len(among) - 1) // 2)
        yield from ((Kind.PATH, a, b) for a, b in product(left, right) if a != b)
        yield from ((Kind.COVARIANCE, a, b) for a, b in combinations(among, 2))
        for block in dict.fromkeys(edit.block):
            yield from _block(draft, block, observed, latent)


def _variables(draft: Draft, names: tuple[str, ...]) -> list[str]:
    variables = draft.statements.variables
    if draft.statements.has_levels:
        return list(dict.fromkeys(one for n in names for one in find_components(n, variables)))
    return list(dict.fromkeys(find_variable(name, variables) for name in names))


def _in_each_group(draft: Draft, kind: Kind, left: str, right: str) -> list[Parameter]:
    is_loading = kind == Kind.PATH and right in draft.factors and left not in draft.factors
    return draft.add(kind, left, right, is_loading)


def _block(draft: Draft, block: str, observed: list[str], latent: list[str]) -> list[Key]:
    if block == "y|t":
        return [key for key in draft.parameters if key[0] == Kind.THRESHOLD]
    sides = {"y": observed, "f": latent, "1": ["1"]}
    left, right = sides[block[0]], sides[block[-1]]
    draft.check_size(len(left) * len(right) // (2 if block in ("y<->y", "f<->f") else 1))
    if "<->" in block:
        pairs = combinations_with_replacement(left, 2) if left is right else product(left, right)
        return [(Kind.COVARIANCE, a, b) for a, b in pairs if a != b or a not in draft.categories]
    if block[-1] == "1":
        spared = draft.categories.keys() | without_means(draft)
        return [(Kind.INTERCEPT, name, "1") for name in left if name not in spared]
    return [(Kind.PATH, a, b) for b, a in product(right, left) if a != b]


def _base(draft: Draft, parameter: Parameter) -> Parameter:
    """Return what an increment is added to; any other parameter itself."""
    if not draft.is_increment(parameter):
        return parameter
    return draft.get(parameter.kind, parameter.left, parameter.right)[draft.schema.reference]


def _passes(draft: Draft, edit: Edit, parameter: Parameter) -> bool:
    if edit.status and STATUS_NAMES[parameter.status] not in edit.status:
        return False
    if edit.level and level_of(parameter.left) not in map(find_level, edit.level):
        return False
    return not edit.heterogeneity or (
        draft.is_increment(parameter) and _base(draft, parameter).status != Status.FIXED
    )


def _without_scales(
    draft: Draft, edit: Edit, targets: list[_Target], labelled: dict[str, list[Parameter]]
) -> list[_Target]:
    """Leave out of a block what is fixed other than at zero, and variances that it would shrink."""
    penalizes = edit.becomes == Status.PENALIZED

    def is_spared(parameter: Parameter, by_group: bool) -> bool:
        if draft.is_increment(parameter) and not parameter.sets_scale:
            return _base(draft, parameter).sets_scale and (penalizes or not by_group)
        return parameter.sets_scale or (penalizes and parameter.is_variance)

    labels = {
        label
        for label, parameters in labelled.items()
        if any(is_spared(parameter, True) for parameter in parameters)
    }
    kept = [
        t
        for t in targets
        if t.parameter.label not in labels and not is_spared(t.parameter, t.by_group)
    ]
    has_settings = edit.weight or edit.penalty or edit.penalty_set or any(edit.value)
    has_settings = has_settings or edit.target or edit.together
    is_as_asked = not has_settings and all(
        target.parameter.status == edit.becomes for target in kept
    )
    if len(kept) < len(targets) and (not kept or is_as_asked):
        raise ModelError(
            f"{describe(edit)} changes nothing: a block leaves out what is fixed at a value other "
            "than zero, and does not penalize variances. Edit those by name."
        )
    return kept


def _with_shared(
    draft: Draft, edit: Edit, targets: list[_Target], labelled: dict[str, list[Parameter]]
) -> list[_Target]:
    """Add the parameters that share a label with a target, since all of them change."""
    by_label: dict[str, list[_Target]] = {}
    for target in targets:
        by_label.setdefault(target.parameter.label, []).append(target)
    added = []
    for label in filter(None, by_label):
        first, chosen = by_label[label][0], {id(target.parameter) for target in by_label[label]}
        groups = {target.parameter.group for target in by_label[label]}
        if first.by_group and any(parameter.group not in groups for parameter in labelled[label]):
            raise ModelError(
                f"{draft.full_name(first.parameter)!r} shares the label {label!r} with another "
                f"group, so {describe(edit)} cannot change it alone. Edit the label, or give each "
                "group its own with c(...)."
            )
        added += [
            first._replace(parameter=parameter)
            for parameter in labelled[label]
            if id(parameter) not in chosen
        ]
    return targets + added


def _check_repeats(draft: Draft, edit: Edit, targets: list[_Target]) -> None:
    settings: dict[int | str, tuple[float | None, ...]] = {}
    for parameter, position, _ in targets:
        given = tuple(_at(part, position) for part in (edit.value, edit.weight, edit.target))
        if settings.setdefault(parameter.label or id(parameter), given) != given:
            raise ModelError(
                f"{describe(edit)} gives the parameter {draft.full_name(parameter)!r} two "
                "different values. Name it once."
            )


def _at(numbers: tuple[float, ...], position: int) -> float | None:
    return float(numbers[position % len(numbers)]) if numbers else None


def _change(draft: Draft, edit: Edit, parameter: Parameter, position: int, by_group: bool) -> None:
    value, weight = _at(edit.value, position), _at(edit.weight, position)
    # An edit of all groups speaks of totals, so it leaves nothing to the increments.
    follows_base = draft.is_increment(parameter) and not by_group
    if follows_base and value is not None:
        value = 0.0
    if edit.becomes == Status.FIXED:
        parameter.value = value or 0.0
    elif value is not None or parameter.status == Status.FIXED:
        parameter.value = math.nan if value is None else value
    parameter.status = Status(edit.becomes)
    parameter.is_pinned |= bool(edit.names) or value is not None
    parameter.is_separate |= by_group and not edit.as_selected
    parameter.weight = parameter.weight if weight is None else weight
    parameter.target = 0.0 if follows_base else _at(edit.target, position) or 0.0
    side = {"left": parameter.left, "right": parameter.right}.get(str(edit.together))
    parameter.together = (edit, side) if edit.together else None
    parameter.penalty = edit.penalty or parameter.penalty
    parameter.penalty_set = edit.penalty_set or parameter.penalty_set
    if edit.names and not follows_base:
        draft.requests[id(parameter)] = parameter, parameter.status
    else:
        draft.requests.pop(id(parameter), None)


def _add_differences(draft: Draft, edit: Edit, targets: list[_Target]) -> None:
    """Record a set for each parameter across the groups or levels, or else one in each group."""
    if edit.across == "groups" and not draft.schema.groups:
        raise ModelError(f"{describe(edit)} needs groups. Set group= on the estimator.")
    groups_by_name: dict[int, set[int]] = {}
    for parameter, position, _ in targets:
        groups_by_name.setdefault(position, set()).add(parameter.group)
    # Names that single out different groups are meant as one set.
    is_by_group = len({frozenset(groups) for groups in groups_by_name.values()}) == 1
    sets: dict[Hashable, dict[int, Parameter]] = {}
    for parameter, _, _ in targets:
        if edit.across == "groups":
            key: Hashable = key_of(parameter.kind, parameter.left, parameter.right)
        else:
            key = parameter.group * is_by_group
        sets.setdefault(key, {})[id(parameter)] = parameter
    if edit.across == "levels":
        sets = _across_levels(draft, [target.parameter for target in targets])
    n_before = len(draft.differences)
    for found in sets.values():
        parameters = _estimated_members(draft, edit, list(found.values()))
        if len(parameters) > 1:
            settings = _at(edit.weight, 0), edit.penalty, edit.penalty_set or "default"
            weight = 1.0 if settings[0] is None else settings[0]
            draft.differences.append(
                (parameters, Differences((), edit.pairs, weight, *settings[1:]))
            )
            for parameter in parameters:
                parameter.is_differenced = True
    if len(draft.differences) == n_before:
        raise ModelError(
            f"{describe(edit)} finds no two parameters to compare. Name two or more that the model "
            "estimates, or compare the groups with across='groups'."
        )


def _across_levels(draft: Draft, chosen: list[Parameter]) -> dict[Hashable, dict[int, Parameter]]:
    """Pair each path or covariance with its counterpart at the other level, if it has one."""
    other = counterparts(draft)
    other |= {between: within for within, between in other.items()}
    sets: dict[Hashable, dict[int, Parameter]] = {}
    for one in chosen:
        if one.left in other and one.right in other:
            twin = _in_each_group(draft, one.kind, other[one.left], other[one.right])[one.group]
            sets[frozenset((id(one), id(twin)))] = {id(one): one, id(twin): twin}
    return sets


def _estimated_members(draft: Draft, edit: Edit, parameters: list[Parameter]) -> list[Parameter]:
    """Leave out what a block, but not a name, takes in although it is fixed."""
    is_fixed = [
        parameter.status == _base(draft, parameter).status == Status.FIXED
        for parameter in parameters
    ]
    if edit.across:
        return [] if all(is_fixed) else parameters
    if not edit.names:
        return [
            parameter for parameter, fixed in zip(parameters, is_fixed, strict=True) if not fixed
        ]
    for parameter, fixed in zip(parameters, is_fixed, strict=True):
        if fixed and _base(draft, parameter).is_absent and not parameter.is_stated:
            raise ModelError(
                f"{describe(edit)} names {parameter.name!r}, which the model does not estimate. "
                "Free it first, or leave it out."
            )
    return parameters


def _tie(draft: Draft, parameters: list[Parameter]) -> None:
    """Hold parameters equal under one label. The text's labels stay, and are held equal."""
    draft.ties.append(parameters)
    labels = list(dict.fromkeys(parameter.label for parameter in parameters if parameter.label))
    taken = {*draft.labelled(), *draft.statements.variables}
    taken |= {definition.name for definition in draft.statements.definitions}
    label = labels[0] if labels else next(n for i in count(1) if (n := f"tie{i}") not in taken)
    for parameter in parameters:
        if not parameter.label and not draft.is_increment(
            parameter
        ):  # lavaan has no name for an increment
            parameter.label = label
    for other in labels[1:]:
        text = f"{quote(label)} == {quote(other)}"
        draft.constraints.append(
            Constraint((("label", label),), "==", (("label", other),), text, 0)
        )
