"""The rules for what a model's text leaves unsaid."""

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from itertools import chain, combinations, product
from typing import Any

from skpsem._messages import check_choice
from skpsem.exceptions import OptionError
from skpsem.model._draft import Draft
from skpsem.model._parameter import Parameter
from skpsem.model._table import Kind, Status
from skpsem.model.rules._composites import add_composite_defaults
from skpsem.model.rules._levels import by_level, without_means
from skpsem.model.syntax._expression import labels_in
from skpsem.model.syntax._parser import Statements


@dataclass(frozen=True)
class Rules:
    """A set of rules. The switches have lavaan's names."""

    name: str
    auto_fix_first: bool = True
    auto_fix_single: bool = True
    auto_var: bool = True
    auto_cov_lv_x: bool = True
    auto_cov_y: bool = True
    auto_th: bool = True
    auto_delta: bool = True
    int_ov_free: bool = True
    int_lv_free: bool = False

    @property
    def description(self) -> str:
        """The name, and any switches that differ from that set's own."""
        plain = vars(RULES[self.name])
        return ", ".join([self.name, *(f"{k}={v}" for k, v in vars(self).items() if v != plain[k])])

    @property
    def is_lslx(self) -> bool:
        return self.name == "lslx"


_SWITCHES = [field.name for field in fields(Rules)[1:]]
RULES = {
    "lslx": Rules("lslx", auto_fix_single=False, auto_cov_y=False),
    "sem": Rules("sem"),
    "growth": Rules("growth", int_ov_free=False, int_lv_free=True),
    "none": Rules("none", **dict.fromkeys(_SWITCHES, False)),
}


def choose_rules(defaults: str | Mapping[str, Any], statements: Statements) -> Rules:
    given = defaults if isinstance(defaults, Mapping) else {"base": defaults}
    switches: dict[str, Any] = {str(key).replace(".", "_"): value for key, value in given.items()}
    base = switches.pop("base", "auto")
    check_choice("defaults", base, ["auto", *RULES])
    for key, value in switches.items():
        check_choice("A key of defaults", key, ["base", *_SWITCHES])
        if value not in (True, False):
            raise OptionError(f"defaults[{key!r}] must be True or False; got {value!r}.")
    if base == "auto":
        base = "lslx" if "lslx" in statements.dialects and not statements.composites else "sem"
    return replace(RULES[base], **switches) if switches else RULES[base]


class Roles:
    """The part that each variable plays in the text."""

    def __init__(self, draft: Draft) -> None:
        stated, path = [parameters[0] for parameters in draft], Kind.PATH
        paths = [parameter for parameter in stated if parameter.kind == path]
        composites = draft.statements.composites
        if composites:  # their weights are no regressions
            paths = [one for one in paths if one.right not in composites.get(one.left, ())]
        self.components = {name for components in composites.values() for name in components}
        self.indicators = {parameter.left for parameter in paths if parameter.is_loading}
        self.outcomes = {parameter.left for parameter in paths if not parameter.is_loading}
        self.predictors = {parameter.right for parameter in paths if not parameter.is_loading}
        self.endogenous = self.indicators | self.outcomes
        # A sum of variables that the model explains has no relations of its own.
        explained = self.endogenous | draft.factors
        self.endogenous |= {name for name, own in composites.items() if explained.intersection(own)}
        others = [parameter for parameter in stated if parameter.kind != path]
        described = {parameter.left for parameter in others} | {
            parameter.right for parameter in others if parameter.kind == Kind.COVARIANCE
        }
        self.states_means = any(parameter.kind == Kind.INTERCEPT for parameter in others)
        # As in lavaan, a predictor whose own moments are stated is no mere covariate.
        self.covariates = (self.predictors - self.endogenous - described) - draft.factors
        self.covariates -= self.components
        products = draft.statements.product_variables.items()
        self.products_of_outcomes = {
            name for name, parts in products if self.endogenous.intersection(parts)
        } & self.covariates
        self.covariates -= self.products_of_outcomes

    @classmethod
    def of_all(cls, several: list["Roles"]) -> "Roles":
        """Return the roles that the variables play in any of several blocks."""
        joined = copy.copy(several[0])
        for roles in several:
            for name, own in vars(roles).items():
                setattr(joined, name, getattr(joined, name) | own)
        return joined


def apply_defaults(
    draft: Draft, roles: Roles, rules: Rules, *, std_lv: bool, orthogonal: bool
) -> None:
    if rules.auto_fix_first and not rules.is_lslx and not std_lv:
        _fix_first_loadings(draft)
    add_composite_defaults(draft, roles.endogenous)
    _add_thresholds(draft, rules)
    _add_variances(draft, roles, rules, std_lv)
    for names in (
        own for every in _covarying(draft, roles, rules) for own in by_level(draft, every)
    ):
        given = roles.covariates if draft.schema.omits_covariates else ()
        own, apart = [n for n in names if n not in given], [n for n in names if n in given]
        draft.check_size(len(own) * (len(own) - 1) // 2 + len(own) * len(apart))
        for pair in chain(combinations(own, 2), product(own, apart)):
            if not (orthogonal and draft.factors.issuperset(pair)):
                draft.default(Kind.COVARIANCE, *pair)
    _add_intercepts(draft, roles, rules)


def set_missing_scales(draft: Draft) -> None:
    """Give a factor that nothing scales a loading of 1, as lslx does. This follows the edits."""
    unscaled = [
        factor
        for factor in draft.latent
        if not any(one.sets_scale for one in draft.get(Kind.COVARIANCE, factor, factor))
    ]
    if not unscaled:
        return
    constrained = {
        label
        for constraint in draft.statements.constraints
        if constraint.operator == "=="
        for label in labels_in(constraint.left + constraint.right)
    }
    owners: dict[str, set[str]] = {}
    for parameter in [
        parameter for parameters in draft for parameter in parameters if parameter.label
    ]:
        owners.setdefault(parameter.label, set()).add(parameter.right)
    constrained |= {label for label, factors in owners.items() if len(factors) > 1}

    by_factor = draft.loadings()
    for factor in unscaled:
        loadings = by_factor[factor]
        scaling = [draft.get(Kind.COVARIANCE, factor, factor), *loadings]
        if any(
            parameter.sets_scale or parameter.label in constrained
            for parameters in scaling
            for parameter in parameters
        ):
            continue
        marker = next((parameters for parameters in loadings if _is_plain(parameters, draft)), [])
        for parameter in marker:
            draft.fix_total(parameter, 1.0)


def _is_plain(parameters: list[Parameter], draft: Draft) -> bool:
    parameter = parameters[max(draft.schema.reference, 0)]
    is_bare = math.isnan(parameter.value) and not parameter.label
    return (
        parameter.status == Status.FREE
        and is_bare
        and not any(other.is_pinned for other in parameters)
    )


def _fix_first_loadings(draft: Draft) -> None:
    for factor, loadings in draft.loadings().items():
        variance = draft.get(Kind.COVARIANCE, factor, factor)
        if draft.statements.has_lslx_prefixes and any(
            parameter.sets_scale for parameter in variance
        ):
            continue
        first = next(
            (parameters for parameters in loadings if parameters[0].status != Status.PENALIZED), []
        )
        for parameter in first:
            if not parameter.is_pinned:
                draft.fix_total(parameter, 1.0 if math.isnan(parameter.value) else parameter.value)


def _add_thresholds(draft: Draft, rules: Rules) -> None:
    for name, n_categories in draft.categories.items():
        for number in range(1, n_categories):
            draft.default(Kind.THRESHOLD, name, f"t{number}", None if rules.auto_th else 0.0)
        draft.default(Kind.SCALE, name, name, 1.0)


def _add_variances(draft: Draft, roles: Roles, rules: Rules, std_lv: bool) -> None:
    by_factor = draft.loadings() if rules.auto_fix_single else {}
    alone = [loadings[0][0].left for loadings in by_factor.values() if len(loadings) == 1]
    loaded = (
        [parameters[0].left for parameters in draft if parameters[0].is_loading] if alone else []
    )
    single = {name for name in alone if loaded.count(name) == 1}
    for name in draft.observed:
        is_free = name in roles.covariates or (rules.auto_var and name not in single)
        draft.default(Kind.COVARIANCE, name, name, None if is_free else 0.0)
    for name in draft.latent:
        value = 1.0 if std_lv else None if rules.auto_var else 0.0
        draft.default(Kind.COVARIANCE, name, name, value)


def _covarying(draft: Draft, roles: Roles, rules: Rules) -> list[list[str]]:
    """Return sets of variables whose covariances, or those of their residuals, are free."""
    factors = [n for n in draft.latent if rules.auto_cov_lv_x and n not in roles.endogenous]
    final = roles.outcomes - roles.predictors - roles.indicators if rules.auto_cov_y else set()
    final -= roles.components
    outcomes = [name for name in draft.latent + draft.observed if name in final]
    if rules.is_lslx:
        return [factors + [n for n in draft.observed if n not in roles.endogenous], outcomes]
    return [factors, outcomes, [name for name in draft.observed if name in roles.covariates]]


def _add_intercepts(draft: Draft, roles: Roles, rules: Rules) -> None:
    centred = without_means(draft)
    for name in draft.observed:
        if name in draft.categories or name in centred:
            is_free = False
        elif rules.is_lslx:
            is_free = name not in roles.endogenous or (rules.int_ov_free and not roles.states_means)
        else:
            # Where lavaan would leave the means out, ours are saturated.
            has_means = roles.states_means or rules.int_lv_free
            is_free = rules.int_ov_free or name in roles.covariates or not has_means
        draft.default(Kind.INTERCEPT, name, "1", None if is_free else 0.0)
    for name in draft.latent:
        is_free = rules.int_lv_free and name not in centred
        draft.default(Kind.INTERCEPT, name, "1", None if is_free else 0.0)
