"""What labels do: they make rows one parameter, and constraints and definitions refer to them."""

import re
from collections.abc import Hashable
from graphlib import CycleError, TopologicalSorter

from skpsem._messages import listing, suggestion
from skpsem.exceptions import ModelError
from skpsem.model._draft import Draft, Row
from skpsem.model._expression import evaluate, labels_in
from skpsem.model._groups import Equalities
from skpsem.model._names import parse_name
from skpsem.model._table import Constraint, Definition, Status


def attach_named_labels(draft: Draft) -> None:
    """A label that is a parameter's name, as in `equal("f=~x2")`, also labels that parameter."""
    for row in [row for rows in draft for row in rows if "~" in row.label or "<-" in row.label]:
        text, number = re.fullmatch(r"(.*?)(?:\.g([0-9]{1,4}))?", row.label).groups()  # type: ignore[union-attr]
        name = parse_name(text, draft.statements.variables, draft.schema.groups)
        rows, group = draft.get(*name[:3]), name.group or int(number or 1) - 1
        if not 0 <= group < len(rows):
            raise ModelError(f"equal({row.label!r}) names no parameter of the model.")
        row.label = rows[group].label = rows[group].label or row.label


def order_definitions(draft: Draft) -> tuple[Definition, ...]:
    """Check every label in use, and put each definition after those that it needs."""
    statements = draft.statements
    if not statements.definitions and not statements.constraints:
        return ()
    # The text's labels count too: a draft without groups has only the first group's.
    known = {p.label for r in statements.relations.values() for p in r.prefixes if p.label}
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
                raise ModelError(
                    f"Line {line} uses {label!r}, which labels no parameter."
                    f"{suggestion(label, known)} Label one as in 'y ~ {label}*x'."
                )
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
    """The two labels of `a == b`, which needs no more than one entry of theta for both."""
    steps = constraint.left + constraint.right
    labels = labels_in(steps)
    if constraint.operator != "==" or len(steps) != 2 or len(labels) != 2 or defined & {*labels}:
        return None
    return labels[0], labels[1]


def as_bound(constraint: Constraint, defined: set[str]) -> tuple[str, str, float] | None:
    """The label, the comparison and the number of `a > 0` or the like."""
    mirrored = {"<": ">", ">": "<"}.get(constraint.operator, "==")
    for one, operator, other in (
        (constraint.left, constraint.operator, constraint.right),
        (constraint.right, mirrored, constraint.left),
    ):
        if len(one) == 1 and one[0][0] == "label" and one[0][1] not in defined:
            return None if labels_in(other) else (one[0][1], operator, float(evaluate(other, {})))
    return None


def share_parameters(draft: Draft, equalities: Equalities) -> list[list[Row]]:
    """The sets of rows that are one parameter, each made to agree in status and settings."""
    leader: dict[Hashable, Hashable] = {}

    def find(item: Hashable) -> Hashable:
        while leader.setdefault(item, item) != item:
            leader[item] = leader[leader[item]]
            item = leader[item]
        return item

    linked: list[tuple[Row, Hashable]] = []
    for key, rows in draft.rows.items():
        for row in rows:
            is_tied = equalities.keywords and row.status != Status.FIXED and equalities.holds(row)
            if is_tied and row.label:
                leader[find(key)] = find(row.label)
            if is_tied or row.label:
                linked.append((row, row.label or key))
    defined = {definition.name for definition in draft.statements.definitions}
    for constraint in draft.statements.constraints:
        if pair := as_equality(constraint, defined):
            leader[find(pair[0])] = find(pair[1])

    sets: dict[Hashable, list[Row]] = {}
    for row, item in linked:
        sets.setdefault(find(item), []).append(row)
    bounds: dict[Hashable, list[tuple[str, float, str]]] = {}
    for constraint in draft.statements.constraints:
        if bound := as_bound(constraint, defined):
            bounds.setdefault(find(bound[0]), []).append((*bound[1:], constraint.text))
    for item, rows in sets.items():
        _agree(rows, bounds.get(item, []))
    return list(sets.values())


def _agree(rows: list[Row], bounds: list[tuple[str, float, str]]) -> None:
    fixed = {row.value for row in rows if row.status == Status.FIXED}
    if len(fixed) > 1:
        raise ModelError(
            f"{listing(dict.fromkeys(row.name for row in rows))} are held equal, but fixed at "
            f"different values: {sorted(fixed)}. Change a label or a value."
        )
    fixed |= {value for operator, value, _ in bounds if operator == "=="}
    lower = max([row.lower for row in rows] + [v for operator, v, _ in bounds if operator == ">"])
    upper = min([row.upper for row in rows] + [v for operator, v, _ in bounds if operator == "<"])
    if len(fixed) > 1 or not all(lower <= value <= upper for value in [*fixed, lower]):
        raise ModelError(
            f"No value of {rows[0].name!r} meets all that the model says of it: "
            f"{listing([text for *_, text in bounds] or ['lower()', 'upper()'])}"
            f"{', and a fixed value' if rows[0].status == Status.FIXED else ''}. Drop one."
        )
    model = max(rows, key=lambda row: (row.status, row.value == row.value))
    settings = model.status, model.value, model.weight, model.penalty, model.penalty_set
    for row in rows:
        row.status, row.value, row.weight, row.penalty, row.penalty_set = settings
        row.lower, row.upper = lower, upper
        if fixed:
            row.fix(*fixed)
