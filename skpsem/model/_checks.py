"""Where a model meets the data's names, and where its text may mislead."""

from collections.abc import Collection, Hashable, Mapping, Sequence

from skpsem._messages import listing, suggestion, warn
from skpsem.exceptions import ModelError, ModelWarning
from skpsem.model._build import Specification, draft_defaults
from skpsem.model._readings import may_mean_composites, warn_of_variables_as_labels
from skpsem.model._table import OPERATORS, Schema, Status
from skpsem.model.rules._blocks import warn_of_block_order
from skpsem.model.rules._defaults import RULES, set_missing_scales
from skpsem.model.syntax._parser import Statements
from skpsem.model.syntax._prefixes import NO_PREFIX
from skpsem.model.syntax._sides import BOUND_ADVICE
from skpsem.model.syntax._tokens import quote


def check_columns(statements: Statements, columns: Collection[str]) -> None:
    known = set(columns)
    for variable, line in statements.variables.items():
        name = statements.plain(variable)
        if variable in statements.factors:
            if name in known:
                raise ModelError(
                    f"The factor {name!r} (line {line}) has the name of a column. Rename the "
                    "factor, or drop the column."
                )
        elif name in statements.products and name not in known:
            _check_product(statements, name, line, known)
        elif name not in known:
            _refuse_unknown(statements, variable, known)
    warn_of_variables_as_labels(statements, known)


def _check_product(statements: Statements, name: str, line: int, columns: Collection[str]) -> None:
    for part in statements.products[name]:
        if part not in columns:
            raise ModelError(
                f"Line {line} of the model has the product {name!r}, but "
                f"{part!r} is not a column.{_suggest_name(part, sorted(columns))}"
            )


def _refuse_unknown(statements: Statements, variable: str, columns: set[str]) -> None:
    name, factors = statements.plain(variable), set(map(statements.plain, statements.factors))
    start = f"Line {statements.variables[variable]} of the model names {name!r}, which is "
    if name in factors:
        raise ModelError(f"{start}a factor only at the other level. State its loadings here too.")
    problem = (
        f"{start}neither a column nor a factor.{_suggest_name(name, sorted(columns | factors))}"
    )
    if variable in statements.ambiguous:
        problem += (
            " Here '<~' is a penalized path. For a composite, pass dialect='lavaan' to Model."
        )
    elif name in statements.labels or any(d.name == name for d in statements.definitions):
        problem += f" {BOUND_ADVICE}"
    raise ModelError(problem)


def _suggest_name(name: str, known: list[str]) -> str:
    """Offer the nearest name, and backticks if one that needs them may be meant."""
    hint = suggestion(name, known)
    awkward = [other for other in known if quote(other) != other]
    meant = [other for other in awkward if repr(other) in hint]
    meant += [other for other in awkward if not hint and name.casefold() in other.casefold()]
    if meant:
        hint += f" A name with spaces or signs goes in backticks: {quote(meant[0])}."
    return hint


def find_composites(
    statements: Statements, spec: Specification, columns: Collection[str]
) -> set[str]:
    """Return the names on the left of `<~` that only a composite makes sense of."""
    base = spec.defaults.get("base") if isinstance(spec.defaults, Mapping) else spec.defaults
    if spec.dialect != "auto" or base == "lslx":
        return set()
    known = {*columns, *statements.products}
    names = {
        n for n in statements.ambiguous - statements.factors if statements.plain(n) not in known
    }
    if names and statements.has_lslx_operators:
        name = min(names)
        hint = _suggest_name(name, sorted(statements.factors | {*columns}))
        warn(
            f"{name!r} is neither a column nor a factor, so '<~' makes it a composite, although "
            f"the text has operators of lslx.{hint} If a composite is meant, pass "
            "Model(text, dialect='lavaan').",
            ModelWarning,
        )
    return names


def check_selected_groups(spec: Specification, schema: Schema) -> None:
    """Check that a selected model meets the groups and increments that it was selected under."""
    fitted = spec.schema
    if not fitted or not fitted.groups or not any(edit.as_selected for edit in spec.edits):
        return
    if (fitted.groups, fitted.reference) != (schema.groups, schema.reference):
        reference = None if fitted.reference < 0 else fitted.groups[fitted.reference]
        raise ModelError(
            f"This model was selected with the groups {listing(fitted.groups)}, in that order, and "
            f"reference_group={reference!r}. Fit it with the same, as validate() does."
        )


def warn_of_overrides(statements: Statements) -> None:
    overwritten = [
        relation
        for part in statements.parts
        for relation in part.relations.values()
        if relation.prefixes is not NO_PREFIX and any(one.overwrites for one in relation.prefixes)
    ]
    if overwritten:
        names = [r.left + OPERATORS[r.kind] + r.right for r in overwritten]
        warn(
            f"The model gives {listing(dict.fromkeys(names))} more than one value, start or label "
            f"(first stated in line {overwritten[0].line}). As in lavaan, the last one holds: "
            "'NA*x + 0.5*x' is fixed at 0.5. Keep one, and write a start as 'start(0.5)*x'.",
            ModelWarning,
        )
    if statements.overridden:
        names = [r.left + OPERATORS[r.kind] + r.right for r in statements.overridden]
        warn(
            f"The model states {listing(dict.fromkeys(names))} both with a penalty and without one "
            f"(first in line {statements.overridden[0].line}). The later statement holds. Remove "
            "the other.",
            ModelWarning,
        )


def warn_of_mixed_dialects(statements: Statements, spec: Specification) -> None:
    has_lslx = "lslx" in statements.dialects
    is_mixed = "lavaan" in statements.dialects and (has_lslx or statements.has_lslx_prefixes)
    # Where "<~" alone is lslx's, the fit's warning of composites says how to choose.
    if spec.defaults != "auto" or not is_mixed:
        return
    if may_mean_composites(statements, spec.defaults, spec.dialect):
        return
    if statements.composites and not statements.has_lslx_operators:
        return
    models = []
    for rules in RULES["lslx"], RULES["sem"]:
        # Both let the covariates covary, and their pairs may be millions.
        draft, _ = draft_defaults(statements, spec, rules, Schema(is_conditional=True))
        if rules.is_lslx:
            set_missing_scales(draft)
        models.append(
            {
                key: (parameter.name, parameter.value if parameter.status == Status.FIXED else None)
                for key, (parameter,) in draft.parameters.items()
                if not parameter.is_absent
            }
        )
    lslx, sem = models
    differing = [
        name
        for key, (name, _) in (lslx | sem).items()
        if key not in lslx or key not in sem or lslx[key][1] != sem[key][1]
    ]
    if differing:
        applied = (
            "The rules of lslx" if has_lslx and not statements.composites else "Those of lavaan"
        )
        warn(
            f"The model borrows from both lslx and lavaan, whose default rules differ on "
            f"{listing(differing)}. {applied} "
            "apply. To choose, pass Model(text, defaults='lslx') or Model(text, defaults='sem').",
            ModelWarning,
        )


def warn_of_group_order(
    statements: Statements,
    spec: Specification,
    schema: Schema,
    first_seen: Sequence[Hashable],
) -> None:
    """Warn where the groups' order matters: lavaan takes them as they come, and we sort them."""
    if statements.blocks:
        return warn_of_block_order(statements, schema.groups, first_seen)
    if "lslx" in statements.dialects or tuple(first_seen) == schema.groups:
        return
    has_vectors = any(len(set(r.prefixes)) > 1 for r in statements.relations.values())
    equal = set(spec.group_equal)
    frees_later_groups = bool(equal & {"intercepts", "thresholds"}) or (
        (spec.std_lv or bool(statements.efa_blocks)) and "loadings" in equal
    )
    has_other_first = first_seen[0] != schema.groups[0] and schema.reference < 0
    if has_vectors or (frees_later_groups and has_other_first and statements.factors):
        warn(
            f"This model depends on the order of the groups. They are sorted here "
            f"({listing(schema.groups)}); lavaan would take them as they appear "
            f"({listing(first_seen)}). Set group_order= to choose.",
            ModelWarning,
        )
