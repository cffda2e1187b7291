"""`group:` blocks: each group's own model, under its own default rules, in one draft."""

import copy
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace

from skpsem._messages import listing, warn
from skpsem._text import clean_name
from skpsem.exceptions import ModelError, ModelWarning
from skpsem.model._draft import Draft
from skpsem.model._parameter import Parameter
from skpsem.model._table import Kind, Schema, Status
from skpsem.model.rules._defaults import Roles
from skpsem.model.syntax._parser import Statements

Part = tuple[Draft, Roles]


def block_labels(statements: Statements) -> list[str]:
    return [header.label for header, _ in statements.blocks]


def statements_by_group(statements: Statements, groups: Sequence[Hashable]) -> list[Statements]:
    """Match the blocks to the groups: by name if they name them, and else by position."""
    labels, names = block_labels(statements), _names(groups)
    if not groups and len(labels) > 1:
        raise ModelError("The model has 'group:' blocks, but there are no groups. Set group=.")
    is_named = not _is_numbered(labels) and not set(labels).isdisjoint(names)
    if len(labels) != max(len(groups), 1) or (is_named and sorted(labels) != sorted(names)):
        raise ModelError(
            f"The model has blocks for {listing(labels)}, but the groups are {listing(groups)}. "
            "Give each group one block, with its label or its number from 1."
        )
    parts = statements.parts
    return [parts[labels.index(name)] for name in names] if is_named else parts


def unused_columns(
    statements: Statements, columns: Sequence[str], groups: Sequence[Hashable]
) -> tuple[tuple[int, int], ...]:
    """Return the pairs of a group and a column that its block leaves out, as positions."""
    parts = statements_by_group(statements, groups) if statements.blocks else []
    if statements.has_levels:
        _check_same_columns(parts, statements)
        return ()
    return tuple(
        (group, at)
        for group, own in enumerate(parts)
        for at, name in enumerate(columns)
        if name not in own.variables
    )


def _check_same_columns(parts: list[Statements], statements: Statements) -> None:
    columns = statements.variables.keys() - statements.factors
    if odd := sorted({name for own in parts for name in columns - own.variables.keys()}):
        raise ModelError(
            f"Only some 'group:' blocks have {listing(odd)}. In a two-level model every group "
            "needs the same columns at each level. State at least their variances in each block."
        )


def warn_of_block_order(
    statements: Statements, groups: Sequence[Hashable], first_seen: Sequence[Hashable]
) -> None:
    """Warn where blocks go by position, and that may not be what their writer expects."""
    labels = block_labels(statements)
    is_plain = _is_numbered(labels) and tuple(first_seen) == tuple(groups)
    is_named = not _is_numbered(labels) and not set(labels).isdisjoint(_names(groups))
    if not is_plain and not is_named:
        warn(
            f"The blocks {listing(labels)} are taken for the groups {listing(groups)}, which are "
            f"sorted; lavaan would take them as they appear ({listing(first_seen)}). Name each "
            "block by its group's label, or set group_order=.",
            ModelWarning,
        )


def _names(groups: Sequence[Hashable]) -> list[str]:
    return [clean_name(str(group)) for group in groups]


def _is_numbered(labels: list[str]) -> bool:
    return labels == [str(number + 1) for number in range(len(labels))]


class Blocks:
    """The `draft` of all groups, and the `roles` that its variables play in any of them.

    A parameter that a block lacks is fixed at zero in its group. A variable that it lacks is
    *absent* there: unrelated to the others, with a variance of 1, and not reported.
    """

    def __init__(
        self,
        statements: Statements,
        schema: Schema,
        with_defaults: Callable[[Statements, Schema], Part],
    ) -> None:
        self._parts: list[Part] = []
        self.absent: set[tuple[int, str]] = set()
        if not statements.blocks:
            self.draft, self.roles = with_defaults(statements, schema)
            return
        self.draft = Draft(replace(statements, relations={}), schema)
        self.draft.statements = statements
        for group, own in enumerate(statements_by_group(statements, schema.groups)):
            _check_block(own, statements, schema)
            order = tuple(name for name in schema.order if name in own.variables)
            categories = tuple(pair for pair in schema.categories if pair[0] in own.variables)
            alone = replace(schema, groups=(), order=order, categories=categories)
            self._parts.append(with_defaults(own, alone))
            self._add(self._parts[-1][0], group)
        self.roles = Roles.of_all([roles for _, roles in self._parts])
        for part, roles in self._parts:
            self.roles.covariates -= set(part.observed) - roles.covariates
        # A block's covariates covary, so none can be taken as given unless all are.
        if schema.omits_covariates and any(
            roles.covariates - self.roles.covariates for _, roles in self._parts
        ):
            self.roles.covariates = set()
        self._keep_first_scales()

    def by_group(self) -> list[Part]:
        """Return each block's share of the draft as it is now, or the whole if there are none."""
        views = []
        for group, (part, roles) in enumerate(self._parts):
            view = copy.copy(part)
            view.parameters = {
                key: [own]
                for key, parameters in self.draft.parameters.items()
                if not self.is_of_absent(own := parameters[group])
                if key in part.parameters or own.is_pinned or not own.is_absent
            }
            views.append((view, roles))
        return views or [(self.draft, self.roles)]

    def settle_absent(self) -> None:
        """Undo what rules and edits for all groups did to the variables that a group lacks."""
        draft = self.draft
        for parameters in draft if self.absent else ():
            requested = [one for one in parameters if id(one) in draft.requests]
            if requested and all(map(self.is_of_absent, requested)):
                raise ModelError(
                    f"An edit names {draft.full_name(requested[0])!r}, but that group's block "
                    "lacks a variable of it. State the parameter in the block."
                )
            for parameter in filter(self.is_of_absent, parameters):
                parameter.fix(float(parameter.is_variance))
                parameter.label, parameter.is_differenced = "", False
                draft.requests.pop(id(parameter), None)
        compared = [
            ([one for one in members if not self.is_of_absent(one)], differences)
            for members, differences in draft.differences
        ]
        draft.differences = [pair for pair in compared if len(pair[0]) > 1]

    def warn_of_fixed(self, identified: list[Parameter]) -> None:
        """Warn of what `group_equal` would have freed in a model without blocks."""
        fixed = [
            self.draft.full_name(one)
            for one in (identified if self._parts else ())
            if one.status == Status.FIXED and not (one.is_pinned or self.is_of_absent(one))
        ]
        if fixed:
            warn(
                f"As in lavaan, group_equal frees nothing under 'group:' blocks, so "
                f"{listing(fixed)} stay fixed as in the first group. State them in the later "
                "blocks: free, as in 'f ~ NA*1', or fixed, as in 'f ~ 0*1'.",
                ModelWarning,
            )

    def is_of_absent(self, parameter: Parameter) -> bool:
        if not self.absent:
            return False
        ends = (parameter.left, parameter.right)[: 1 + (parameter.kind <= Kind.COVARIANCE)]
        return any((parameter.group, name) in self.absent for name in ends)

    def _add(self, part: Draft, group: int) -> None:
        draft = self.draft
        draft.check_size(sum(key not in draft.parameters for key in part.parameters))
        for (parameter,) in part:
            same = draft.add(parameter.kind, parameter.left, parameter.right, parameter.is_loading)
            parameter.group, parameter.is_loading = group, same[0].is_loading
            parameter.left, parameter.right = same[0].left, same[0].right
            same[group] = parameter
        lacking = draft.statements.variables.keys() - part.statements.variables.keys()
        self.absent.update((group, name) for name in lacking)

    def _keep_first_scales(self) -> None:
        """Mark a factor's mean and variance as needing to stay fixed in the first group with it."""
        for factor in self.draft.latent:
            first = next(g for g in range(self.draft.n_groups) if (g, factor) not in self.absent)
            for key in (Kind.INTERCEPT, factor, "1"), (Kind.COVARIANCE, factor, factor):
                self.draft.get(*key)[first].is_stated = True


def _check_block(own: Statements, statements: Statements, schema: Schema) -> None:
    if schema.reference >= 0:
        raise ModelError(
            "'group:' blocks state each group's own parameters, and reference_group makes them "
            "increments. Drop reference_group=. To shrink the groups toward each other, use "
            "Model.penalize_differences(..., across='groups')."
        )
    for relation in own.relations.values():
        if len(relation.prefixes) > 1:
            raise ModelError(
                f"Line {relation.line} has a c(...) prefix in a 'group:' block, which is for one "
                "group. Give that group's prefix alone."
            )
    rotated = (r for r in statements.relations.values() if r.right in statements.efa_blocks)
    if statements.efa_blocks and (
        own.efa_blocks != statements.efa_blocks
        or any(one.is_loading and one[:3] not in own.relations for one in rotated)
    ):
        raise ModelError("Every 'group:' block needs the same efa() factors, with the same items.")
    if odd := [n for n in own.variables if n in statements.factors and n not in own.factors]:
        raise ModelError(
            f"Line {own.variables[odd[0]]} names the factor {odd[0]!r}, but its block does not "
            "define it. A block takes nothing from the others: state its loadings there too."
        )
