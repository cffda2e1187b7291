"""What labels do: they hold parameters equal, and constraints and definitions refer to them."""

import math
import re
from collections.abc import Hashable, Iterable
from graphlib import CycleError, TopologicalSorter
from typing import Any

from skpsem._messages import listing, suggestion
from skpsem.exceptions import ModelError
from skpsem.model._draft import Draft
from skpsem.model._names import is_name, parse_one_name
from skpsem.model._parameter import Parameter
from skpsem.model._table import STATUS_NAMES, Constraint, Definition, Status
from skpsem.model.rules._groups import Equalities
from skpsem.model.syntax._expression import evaluate, labels_in
from skpsem.model.syntax._tokens import quote

_SETTINGS = "weight", "penalty", "penalty_set", "target", "together"


class _Sets:
    """Disjoint sets, each known by one of its members."""

    def __init__(self) -> None:
        self._leader: dict[Any, Any] = {}

    def find(self, item: Hashable) -> Any:
        leader = self._leader
        while leader.setdefault(item, item) != item:
            leader[item] = leader[leader[item]]
            item = leader[item]
        return item

    def join(self, item: Hashable, to: Hashable) -> None:
        self._leader[self.find(item)] = self.find(to)


def attach_named_labels(draft: Draft) -> None:
    """Give a label that is a parameter's name, as in `equal("f=~x2")`, to that parameter too."""
    statements, labelled, same = draft.statements, draft.labelled(), _Sets()
    for label in list(labelled):
        try:
            parameter = _named_parameter(draft, label)
        except ModelError as error:
            if label in statements.labels:  # it only looks like a name
                continue
            raise ModelError(
                f"Line {statements.targets[label]} has equal({label!r}). {error}"
            ) from None
        if parameter is not None:
            if not parameter.label:
                parameter.label = label
                labelled[label].append(parameter)
            same.join(label, to=parameter.label)
    for label, parameters in labelled.items():
        for parameter in parameters:
            parameter.label = same.find(label)


def _named_parameter(draft: Draft, label: str) -> Parameter | None:
    if not is_name(label):
        if label in draft.statements.labels:
            return None
        raise ModelError(_explain_unknown(label, draft.statements.labels))
    # lavaan's names end in ".g2" for the second group.
    text, _, number = label.rpartition(".g")
    if not re.fullmatch("[1-9][0-9]{0,3}", number) or not draft.schema.groups:
        text, number = label, ""
    statements = draft.statements
    name = parse_one_name(text, statements.variables, draft.schema.groups, statements.has_levels)
    group = int(number) - 1 if number else name.group
    parameters = draft.get(*name[:3])[max(draft.schema.reference, 0) if group is None else group :]
    if not parameters:
        raise ModelError("The model has no such parameter. Model.table() shows what there is.")
    return parameters[0]


def _explain_unknown(label: str, known: Iterable[str]) -> str:
    if re.fullmatch(r"\.p[0-9]+\.", label):
        return f"lavaan's row labels such as {label!r} are not supported. Label it as in 'y ~ a*x'."
    example = "a" if is_name(label) else quote(label)
    return (
        f"{label!r} labels no parameter.{suggestion(label, sorted(known))} Label one as in "
        f"'y ~ {example}*x'."
    )


def order_definitions(draft: Draft) -> tuple[Definition, ...]:
    """Check every label in use, and put each definition after those that it needs."""
    statements = draft.statements
    if not statements.definitions and not statements.constraints:
        return ()
    known = set(draft.labelled())
    defined: dict[str, Definition] = {}
    for definition in statements.definitions:
        if definition.name in known:
            raise ModelError(
                f"Line {definition.line} defines {definition.name!r}, which is a label or a "
                "defined parameter already. Rename one."
            )
        known.add(definition.name)
        defined[definition.name] = definition
    uses = [(d.line, d.expression) for d in statements.definitions]
    for line, expression in uses + [(c.line, c.left + c.right) for c in statements.constraints]:
        for label in labels_in(expression):
            if label not in known:
                raise ModelError(f"Line {line} of the model: {_explain_unknown(label, known)}")
    ordered: dict[str, Definition] = {}
    graph = {name: labels_in(definition.expression) for name, definition in defined.items()}
    try:
        order = [name for name in TopologicalSorter(graph).static_order() if name in defined]
    except CycleError as error:
        raise ModelError(f"The definitions of {listing(error.args[1][1:])} are circular.") from None
    # Keep the text's order where it is a valid one.
    for name, definition in defined.items():
        if any(label in defined and label not in ordered for label in graph[name]):
            return tuple(defined[name] for name in order)
        ordered[name] = definition
    return tuple(ordered.values())


def as_equality(constraint: Constraint, defined: set[str]) -> tuple[str, str] | None:
    """Return the two labels of `a == b`, which needs no more than one entry of theta for both."""
    steps = constraint.left + constraint.right
    labels = labels_in(steps)
    if constraint.operator != "==" or len(steps) != 2 or len(labels) != 2 or defined & {*labels}:
        return None
    return labels[0], labels[1]


def as_bound(constraint: Constraint, defined: set[str]) -> tuple[str, str, float] | None:
    """Return the label, the comparison and the number of `a > 0` or the like."""
    if constraint.operator == "==":
        return None
    mirrored = {"<": ">", ">": "<"}[constraint.operator]
    for one, operator, other in (
        (constraint.left, constraint.operator, constraint.right),
        (constraint.right, mirrored, constraint.left),
    ):
        if len(one) == 1 and one[0][0] == "label" and one[0][1] not in defined:
            return None if labels_in(other) else (one[0][1], operator, float(evaluate(other, {})))
    return None


def share_parameters(draft: Draft, equalities: Equalities) -> list[list[Parameter]]:
    """Find the sets of equal parameters, and make each agree in status and settings."""
    if draft.schema.reference >= 0:
        _check_bounded_totals(draft)
    statements, same = draft.statements, _Sets()
    linked: list[tuple[Parameter, Hashable]] = []
    tied = {
        id(parameter): number
        for number, parameters in enumerate(draft.ties)
        for parameter in parameters
    }
    may_link = equalities.keywords or statements.labels or statements.targets or tied
    for key, parameters in draft.parameters.items() if may_link else ():
        for parameter in parameters:
            is_tied = (
                equalities.keywords
                and parameter.status != Status.FIXED
                and equalities.holds(parameter)
            )
            if is_tied and parameter.label:
                same.join(key, parameter.label)
            if is_tied or parameter.label:
                linked.append((parameter, parameter.label or key))
            if id(parameter) in tied and (is_tied or parameter.label):
                same.join(tied[id(parameter)], parameter.label or key)
            elif id(parameter) in tied:
                linked.append((parameter, tied[id(parameter)]))
    defined = {definition.name for definition in statements.definitions}
    for constraint in statements.constraints:
        if pair := as_equality(constraint, defined):
            same.join(*pair)

    sets: dict[Hashable, list[Parameter]] = {}
    for parameter, item in linked:
        sets.setdefault(same.find(item), []).append(parameter)
    bounds: dict[Hashable, list[tuple[str, float, str]]] = {}
    for constraint in statements.constraints:
        if bound := as_bound(constraint, defined):
            if not math.isfinite(bound[2]):
                raise ModelError(f"Line {constraint.line} needs a finite number; got {bound[2]}.")
            bounds.setdefault(same.find(bound[0]), []).append((*bound[1:], constraint.text))
    for item, parameters in sets.items():
        _agree(parameters, bounds.get(item, []))
    _check_requests(draft)
    return list(sets.values())


def _check_bounded_totals(draft: Draft) -> None:
    for parameters in draft:
        base = parameters[draft.schema.reference]
        if _is_bounded(base) and any(
            parameter.status != Status.FIXED and not _is_bounded(parameter)
            for parameter in parameters
        ):
            raise ModelError(
                f"lower() or upper() would bound {base.name!r} in the reference group alone, as "
                "the other groups hold increments. Give it a label in each group, and bound the "
                "sums, as in 'a + b > 0'."
            )


def _is_bounded(parameter: Parameter) -> bool:
    return math.isfinite(parameter.lower) or math.isfinite(parameter.upper)


def _check_requests(draft: Draft) -> None:
    for parameter, status in draft.requests.values():
        if parameter.status != status:
            raise ModelError(
                f"An edit makes {draft.full_name(parameter)!r} {STATUS_NAMES[status]}, but a "
                f"constraint, an equality or the scale of its factor keeps it "
                f"{STATUS_NAMES[parameter.status]}. Change that in the text, or edit all the "
                "parameters that are held equal."
            )


def _agree(parameters: list[Parameter], bounds: list[tuple[str, float, str]]) -> None:
    fixed = {parameter.value for parameter in parameters if parameter.status == Status.FIXED}
    if len(fixed) > 1:
        raise ModelError(
            f"{listing(dict.fromkeys(parameter.name for parameter in parameters))} are held equal, "
            f"but fixed at different values: {sorted(fixed)}. Change a label or a value."
        )
    lower = max(
        [parameter.lower for parameter in parameters]
        + [v for operator, v, _ in bounds if operator == ">"]
    )
    upper = min(
        [parameter.upper for parameter in parameters]
        + [v for operator, v, _ in bounds if operator == "<"]
    )
    if not all(lower <= value <= upper for value in [*fixed, lower]):
        raise ModelError(
            f"No value of {parameters[0].name!r} meets all that the model says of it: "
            f"{listing([text for *_, text in bounds] or ['lower()', 'upper()'])}"
            f"{', and a fixed value' if parameters[0].status == Status.FIXED else ''}. Drop one."
        )
    status = max(parameter.status for parameter in parameters)
    start = next(
        (parameter.value for parameter in parameters if not math.isnan(parameter.value)), math.nan
    )
    penalized = [parameter for parameter in parameters if parameter.status == Status.PENALIZED]
    settings = [_setting(penalized, name) for name in _SETTINGS]
    for parameter in parameters:
        parameter.status, parameter.value, parameter.lower, parameter.upper = (
            status,
            start,
            lower,
            upper,
        )
        (
            parameter.weight,
            parameter.penalty,
            parameter.penalty_set,
            parameter.target,
            parameter.together,
        ) = settings
        if fixed:
            parameter.fix(*fixed)


def _setting(parameters: list[Parameter], name: str) -> Any:
    """Return what edits have set for any of these equal parameters, or else the default."""
    default = Parameter.__dataclass_fields__[name].default
    given = {getattr(parameter, name) for parameter in parameters} - {default}
    if len(given) > 1:
        raise ModelError(
            f"{listing(dict.fromkeys(parameter.name for parameter in parameters))} are held equal, "
            f"but differ in {name}: {listing(sorted(given, key=str))}. Give them one."
        )
    return given.pop() if given else default
