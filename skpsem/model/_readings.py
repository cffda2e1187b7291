"""Warnings of a text that means something else than it seems. Each offers both meanings."""

from collections.abc import Collection, Mapping
from itertools import combinations
from typing import Any

from skpsem._messages import listing, warn
from skpsem.exceptions import ModelWarning
from skpsem.model._draft import Draft
from skpsem.model._table import Kind, Status
from skpsem.model.rules._defaults import Roles, Rules
from skpsem.model.rules._groups import Equalities
from skpsem.model.rules._levels import by_level
from skpsem.model.syntax._expression import labels_in
from skpsem.model.syntax._parser import Statements
from skpsem.model.syntax._tokens import quote


def may_mean_composites(
    statements: Statements, defaults: str | Mapping[str, Any], dialect: str
) -> bool:
    """Tell whether the text has `<~`, and nothing else says that it is in the language of lslx."""
    base = defaults.get("base") if isinstance(defaults, Mapping) else defaults
    is_lslx = base == "lslx" or statements.has_lslx_operators or statements.has_lslx_prefixes
    return bool(statements.ambiguous) and dialect == "auto" and not is_lslx


def warn_of_composites(
    statements: Statements, defaults: str | Mapping[str, Any], dialect: str
) -> None:
    if not may_mean_composites(statements, defaults, dialect):
        return
    names = [name for name in statements.variables if name in statements.ambiguous]
    if statements.factors.issuperset(names):
        composite = "pass Model(text, dialect='lavaan')"
    else:
        composite = "give it a name that no column has, as in 'c <~ x1 + x2'"
    warn(
        f"'<~' penalizes the paths into {listing(names)}, as in lslx; lavaan would read a "
        f"composite. For a composite, {composite}. For penalized paths, pass "
        "Model(text, dialect='lslx').",
        ModelWarning,
    )


def warn_of_variables_as_labels(statements: Statements, columns: Collection[str]) -> None:
    """Warn of `x*z`, which in R's formulas is an interaction, while here `x` is a label."""
    expressions = [definition.expression for definition in statements.definitions]
    expressions += [constraint.left + constraint.right for constraint in statements.constraints]
    in_use = {label for expression in expressions for label in labels_in(expression)}
    labels = [
        label
        for label in statements.bare_labels
        if (label in columns or label in statements.factors) and label not in in_use
    ]
    if labels:
        warn(
            f"The model uses the name of a column or factor as a label: {listing(labels)} (first "
            f"in line {statements.bare_labels[labels[0]]}). Before '*' a name only labels the "
            "parameter, and multiplies nothing. For an interaction, write the product with ':', "
            "as in 'y ~ x + z + x:z'. For a label, choose another name, or "
            f"write label({quote(labels[0])})* in its place.",
            ModelWarning,
        )


def warn_of_lost_covariances(
    draft: Draft, roles: Roles, rules: Rules, equalities: Equalities
) -> None:
    """Warn that under lavaan's rules a predictor with a stated moment stops covarying."""
    if rules.name in ("lslx", "none"):
        return
    exogenous = roles.predictors - roles.endogenous - roles.components
    predictors = [name for name in draft.observed if name in exogenous]
    if roles.covariates.issuperset(predictors):
        return
    pairs = (pair for own in by_level(draft, predictors) for pair in combinations(own, 2))
    lost = [pair for pair in pairs if not draft.get(Kind.COVARIANCE, *pair)]
    # A product of an outcome has its own warning.
    lost = [pair for pair in lost if not roles.products_of_outcomes.intersection(pair)]
    if not lost:
        return
    involved = {name for pair in lost for name in pair} - roles.covariates
    stated = [name for name in predictors if name in involved]
    # In the text, a remedy would end the other predictors' role as covariates too. That role also
    # frees their means under the growth rules, and exempts them from group_equal.
    covariates = [name for name in predictors if name in roles.covariates]
    is_awkward = len(covariates) > 5 or draft.statements.has_levels
    if is_awkward or (covariates and (equalities.keywords or not rules.int_ov_free)):
        names = ", ".join(repr(f"{quote(first)}<->{quote(second)}") for first, second in lost)
        remedy = (
            f"To free them, use Model(...).free({names}). To keep them at 0, use fix() in place "
            "of free()."
        )
    else:
        kept = dict.fromkeys(combinations(covariates, 2), "")
        free, zero = (_covariances(dict.fromkeys(lost, prefix) | kept) for prefix in ("", "0*"))
        remedy = f"To free them, add '{free}'. To keep them at 0, add '{zero}'."
    warn(
        f"The model states a mean, variance or covariance of {listing(stated)}. As in lavaan, a "
        "predictor with a stated moment no longer covaries with the other predictors by default: "
        f"those covariances are fixed at 0. {remedy}",
        ModelWarning,
    )


def _covariances(prefixes: dict[tuple[str, str], str]) -> str:
    """Return the statements that give these pairs of variables these prefixes."""
    terms: dict[str, list[str]] = {}
    for (first, second), prefix in prefixes.items():
        terms.setdefault(quote(first), []).append(prefix + quote(second))
    return "; ".join(f"{first} ~~ {' + '.join(others)}" for first, others in terms.items())


def warn_of_tied_groups(draft: Draft, equalities: Equalities) -> None:
    """Warn of a single label, which holds its parameter equal across the groups."""
    statements = draft.statements
    if draft.n_groups < 2 or not statements.single_labels or statements.blocks:
        return
    tied: dict[str, list[str]] = {}
    meant = set(statements.repeated_labels)
    for key, relation in statements.relations.items():
        label, parameters = relation.prefixes[0].label, draft.parameters[key]
        if label not in statements.single_labels or all(
            r.status == Status.FIXED for r in parameters
        ):
            continue
        if equalities.covers(parameters[0]):
            meant.add(label)
        tied.setdefault(label, []).append(parameters[0].name)
    labels = [label for label in tied if label not in meant]
    if not labels:
        return
    label = quote(labels[0]) if labels[0] in statements.labels else "a"
    apart = [quote(f"{label.strip('`')}_{group + 1}") for group in range(draft.n_groups)]
    if draft.n_groups > 6:
        apart[2:-1] = ["..."]
    same = (
        ", ".join([label] * draft.n_groups)
        if draft.n_groups <= 6
        else f"rep({label}, {draft.n_groups})"
    )
    # Under a reference group, the labels of c(...) are those of the increments.
    totals = (
        " Outside the reference group, these label the increments."
        if draft.schema.reference >= 0
        else ""
    )
    warn(
        f"A single label ({listing(labels)}) stands in every group, and so holds "
        f"{listing(name for label in labels for name in tied[label])} equal across the groups. If "
        f"that is meant, write c({same})* or use group_equal. If not, drop the label, or give "
        f"each group its own: c({', '.join(apart)})*.{totals}",
        ModelWarning,
    )
