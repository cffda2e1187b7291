"""Statements, rules, edits and a schema to a parameter table."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from itertools import combinations, combinations_with_replacement, compress, product
from typing import Any

import numpy as np

from skpsem._messages import listing
from skpsem.exceptions import ModelError
from skpsem.model._draft import Draft
from skpsem.model._edits import Edit, apply_edit
from skpsem.model._labels import attach_named_labels, order_definitions, share_parameters
from skpsem.model._parameter import Parameter, table_columns, table_rows
from skpsem.model._readings import (
    warn_of_composites,
    warn_of_lost_covariances,
    warn_of_tied_groups,
)
from skpsem.model._table import Kind, ParameterTable, Schema, Status, key_of
from skpsem.model.rules._blocks import Blocks
from skpsem.model.rules._composites import fix_first_weights, restate_composites, settle_composites
from skpsem.model.rules._defaults import (
    Roles,
    Rules,
    apply_defaults,
    choose_rules,
    set_missing_scales,
)
from skpsem.model.rules._efa import free_loadings, set_covariances, settle_rotations
from skpsem.model.rules._effect_coding import EffectCoding, codes
from skpsem.model.rules._groups import Equalities
from skpsem.model.rules._levels import without_means
from skpsem.model.rules._ordinal import set_response_scales, settle_ordinal
from skpsem.model.rules._products import warn_of_products_of_outcomes
from skpsem.model.syntax._formulas import Relation
from skpsem.model.syntax._parser import Statements
from skpsem.model.syntax._prefixes import NO_PREFIX

RELATIVE_MIN_VARIANCE = 1e-4


@dataclass(frozen=True)
class Specification:
    """All that a `Model` is."""

    text: str
    defaults: str | Mapping[str, Any]
    std_lv: bool
    orthogonal: bool
    group_equal: tuple[str, ...]
    group_partial: tuple[str, ...]
    min_variance: float | str | None
    edits: tuple[Edit, ...] = ()
    schema: Schema | None = None  # of the fit that selected this model
    parameterization: str = "delta"
    identification: str = "muthen"
    rotation: str = "geomin"
    rotation_args: Mapping[str, Any] | None = None
    effect_coding: bool | str = False
    dialect: str = "auto"
    composites: tuple[str, ...] = ()  # the names that "<~" is known to make composites of


def draft_defaults(
    statements: Statements, spec: Specification, rules: Rules, schema: Schema
) -> tuple[Draft, Roles]:
    draft = Draft(statements, schema)
    roles = Roles(draft)
    free_loadings(draft)
    apply_defaults(draft, roles, rules, std_lv=spec.std_lv, orthogonal=spec.orthogonal)
    fix_first_weights(draft)
    set_covariances(draft, spec.rotation, spec.rotation_args)
    set_response_scales(draft, spec.parameterization)
    return draft, roles


def build_table(
    statements: Statements,
    spec: Specification,
    schema: Schema,
    warns: bool = False,
    restates: bool = True,
) -> ParameterTable:
    """Build the table, and if `warns`, say where the text may mean something else than it seems.

    Without `restates` the composites stay as the text has them, which suits only an export.
    """
    rules = choose_rules(spec.defaults, statements)
    if codes(spec.effect_coding, "loadings"):
        rules = replace(rules, auto_fix_first=False)
    _check_groups(statements, schema)
    blocks = Blocks(statements, schema, lambda own, of: draft_defaults(own, spec, rules, of))
    draft, roles = blocks.draft, blocks.roles
    attach_named_labels(draft)
    saturated = roles.covariates | (roles.components - roles.endogenous - draft.factors)
    equalities = Equalities(
        draft, saturated, spec.group_equal, spec.group_partial, spec.identification
    )
    identified = equalities.identified(spec.std_lv, spec.parameterization)
    for parameter in () if statements.blocks else identified:  # as in lavaan
        parameter.free()
    effect_coding = EffectCoding(draft, equalities, spec.effect_coding)
    if schema.reference >= 0:
        equalities.drop_increments()
    _apply_edits(blocks, spec, rules, effect_coding)
    if schema.reference >= 0:
        equalities.drop_increments()
    settle_composites(draft)
    equalities.check_partial()
    settle_ordinal(draft, spec.parameterization)
    blocks.settle_absent()
    rotations = settle_rotations(draft, equalities, spec.rotation, spec.rotation_args)
    shared = share_parameters(draft, equalities)
    effect_coding.constrain()
    covariates = _covariates(blocks)
    if schema.is_conditional and not covariates:
        return build_table(statements, spec, replace(schema, is_conditional=False), warns, restates)
    if schema.omits_covariates:
        _leave_moments_out(draft, covariates)
    sums = restate_composites(draft, shared) if restates else {}
    _add_auxiliary(draft)
    definitions = order_definitions(draft)
    if warns:
        warn_of_composites(statements, spec.defaults, spec.dialect)
        for part in blocks.by_group():
            warn_of_products_of_outcomes(*part)
            warn_of_lost_covariances(*part, rules, equalities)
        warn_of_tied_groups(draft, equalities)
        blocks.warn_of_fixed(identified)

    is_relative = spec.min_variance == "auto" and rules.is_lslx
    bound = spec.min_variance if isinstance(spec.min_variance, float) else -math.inf
    states_means = rules.int_lv_free or roles.states_means or effect_coding.codes_intercepts
    position = {name: at for at, name in enumerate(draft.observed + draft.latent)}
    parameters = table_rows(draft)
    return ParameterTable(
        observed=tuple(draft.observed),
        latent=tuple(draft.latent),
        schema=schema,
        rules=rules.description,
        states_means=states_means or _edits_means(spec),
        is_covariate=np.array([name in covariates for name in draft.observed]),
        min_variance=RELATIVE_MIN_VARIANCE if is_relative else bound,
        min_variance_is_relative=is_relative,
        definitions=definitions,
        identification=equalities.identification,
        constraints=tuple(draft.constraints),
        rotations=rotations,
        absent=tuple(sorted((group, position[name]) for group, name in blocks.absent)),
        effect_coded=tuple((group, position[name]) for group, name in effect_coding.scaled),
        composites=tuple(
            (position[name], position[sums.get(name, name)], tuple(map(position.__getitem__, own)))
            for name, own in statements.composites.items()
        ),
        has_levels=statements.has_levels,
        **table_columns(parameters, shared, position, schema),
        **_coupled_columns(draft, parameters),
    )


def _apply_edits(
    blocks: Blocks, spec: Specification, rules: Rules, effect_coding: EffectCoding
) -> None:
    def set_scales() -> None:
        for part, _ in blocks.by_group() if rules.is_lslx and rules.auto_fix_first else ():
            set_missing_scales(part)

    for edit in spec.edits:
        if edit.as_selected:
            effect_coding.choose()
        # A value that a fit chose must not pass for what scales its factor.
        if edit.as_selected and any(edit.value):
            set_scales()
        apply_edit(blocks.draft, edit)
    set_scales()


def independence_table(table: ParameterTable) -> ParameterTable:
    """Return the baseline of the fit indices: no covariances but those among the covariates."""
    if table.schema.is_conditional:
        return regression_table(table, correlated=False)
    observed = table.observed[: table.n_modelled]
    statements = Statements(variables=dict.fromkeys(observed, 0), has_levels=table.has_levels)
    for i, j in combinations(np.flatnonzero(table.is_covariate).tolist(), 2):
        if table.is_between[i] != table.is_between[j]:
            continue
        pair = observed[i], observed[j]
        relation = Relation(Kind.COVARIANCE, *pair, False, False, NO_PREFIX, 0)
        statements.relations[key_of(Kind.COVARIANCE, *pair)] = relation
    spec = Specification("", "sem", False, False, (), (), None)
    return build_table(statements, spec, replace(table.schema, reference=-1))


def regression_table(table: ParameterTable, correlated: bool) -> ParameterTable:
    """Return the regression of every outcome on every covariate, with residuals as `correlated`."""
    statements = Statements(variables=dict.fromkeys(table.observed, 0))
    outcomes, covariates = (
        compress(table.observed, m) for m in (~table.is_covariate, table.is_covariate)
    )
    for pair in product(outcomes, covariates):
        relation = Relation(Kind.PATH, *pair, False, False, NO_PREFIX, 0)
        statements.relations[key_of(Kind.PATH, *pair)] = relation
    spec = Specification("", {"base": "sem", "auto_cov_y": correlated}, False, False, (), (), None)
    regression = build_table(statements, spec, replace(table.schema, reference=-1))
    return replace(
        regression, covariate_means=table.covariate_means, covariate_roots=table.covariate_roots
    )


def _edits_means(spec: Specification) -> bool:
    texts = [text for edit in spec.edits for text in edit.names + edit.block]
    return any(text.replace(" ", "").endswith(("<-1", "~1")) for text in texts)


def _check_groups(statements: Statements, schema: Schema) -> None:
    for relation in () if schema.groups or statements.blocks else statements.relations.values():
        if len(relation.prefixes) > 1:
            raise ModelError(
                f"Line {relation.line} has a c(...) prefix, which gives a value for each group, "
                "but there are no groups. Set group= on the estimator."
            )


def _covariates(blocks: Blocks) -> set[str]:
    """Return the predictors whose moments are saturated, and apart from the rest of the model."""
    draft = blocks.draft
    covariates = blocks.roles.covariates - set(draft.categories)
    centred = without_means(draft)
    for parameters in draft if covariates else ():
        parameter = parameters[0]
        ends = (
            {parameter.left, parameter.right}
            if parameter.kind == Kind.COVARIANCE
            else {parameter.left}
        )
        if not ends & covariates:
            continue
        is_moment = parameter.kind != Kind.PATH and ends <= covariates
        is_moment &= not (parameter.kind == Kind.INTERCEPT and parameter.left in centred)
        if not all(
            r.status == Status.FREE and not (r.label or r.is_differenced)
            if is_moment
            else r.is_absent
            for r in parameters
            if not blocks.is_of_absent(r)
        ):
            return set()
    return covariates


def _leave_moments_out(draft: Draft, covariates: set[str]) -> None:
    for parameters in draft:
        for parameter in parameters if parameters[0].left in covariates else ():
            parameter.fix(0.0)


def _add_auxiliary(draft: Draft) -> None:
    """Saturate the auxiliary columns, so that they inform the gaps and nothing else."""
    auxiliary = draft.schema.auxiliary
    if both := [name for name in auxiliary if name in draft.statements.variables]:
        raise ModelError(f"{listing(both)} cannot be both auxiliary and in the model.")
    pairs = [(name, other) for name in auxiliary for other in draft.observed]
    for pair in [*pairs, *combinations_with_replacement(auxiliary, 2)]:
        draft.default(Kind.COVARIANCE, *pair)
    for name in auxiliary:
        draft.default(Kind.INTERCEPT, name, "1")
    draft.observed += auxiliary


def _coupled_columns(draft: Draft, parameters: list[Parameter]) -> dict[str, Any]:
    together, numbers = np.full(len(parameters), -1), dict[Hashable, int]()
    settings: dict[Hashable, tuple[float, str, str]] = {}
    for at, parameter in enumerate(parameters):
        if parameter.together is not None and parameter.status == Status.PENALIZED:
            _check_member(draft, parameter, settings)
            together[at] = numbers.setdefault(parameter.together, len(numbers))
    place = (
        {id(parameter): at for at, parameter in enumerate(parameters)} if draft.differences else {}
    )
    differences = tuple(
        replace(one, rows=tuple(place[id(parameter)] for parameter in members))
        for members, one in draft.differences
        if all(parameter.status != Status.DERIVED for parameter in members)
    )
    return {"together": together, "differences": differences}


def _check_member(
    draft: Draft, parameter: Parameter, settings: dict[Hashable, tuple[float, str, str]]
) -> None:
    own = parameter.weight, parameter.penalty, parameter.penalty_set
    if parameter.is_differenced or math.isfinite(parameter.lower) or math.isfinite(parameter.upper):
        raise ModelError(
            f"{draft.full_name(parameter)!r} is penalized together with others, so it can have "
            "neither a bound nor a penalized difference. Drop one of the two."
        )
    if settings.setdefault(parameter.together, own) != own:
        raise ModelError(
            f"{draft.full_name(parameter)!r} differs in weight, penalty or penalty_set from the "
            "others that it is penalized together with. Give the whole group one of each."
        )
