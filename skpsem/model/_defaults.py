"""The rules for what a model's text leaves unsaid."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from itertools import combinations
from typing import Any

from skpsem._messages import check_choice
from skpsem.exceptions import OptionError
from skpsem.model._draft import Draft, Row
from skpsem.model._table import Kind, Status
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
        base = "lslx" if "lslx" in statements.dialects else "sem"
    return replace(RULES[base], **switches)


class Roles:
    """The part that each variable plays in the text."""

    def __init__(self, draft: Draft) -> None:
        stated, path = [rows[0] for rows in draft], Kind.PATH
        paths = [row for row in stated if row.kind == path]
        self.indicators = {row.left for row in paths if row.is_loading}
        self.outcomes = {row.left for row in paths if not row.is_loading}
        self.predictors = {row.right for row in paths if not row.is_loading}
        self.endogenous = self.indicators | self.outcomes
        others = [row for row in stated if row.kind != path]
        described = {row.left for row in others} | {
            row.right for row in others if row.kind == Kind.COVARIANCE
        }
        self.states_means = any(row.kind == Kind.INTERCEPT for row in others)
        # As in lavaan, a predictor whose own moments are stated is no mere covariate.
        self.covariates = (self.predictors - self.endogenous - described) - draft.factors


def apply_defaults(
    draft: Draft, roles: Roles, rules: Rules, *, std_lv: bool, orthogonal: bool
) -> None:
    if rules.auto_fix_first and not rules.is_lslx and not std_lv:
        _fix_first_loadings(draft)
    _add_thresholds(draft, rules)
    _add_variances(draft, roles, rules, std_lv)
    for names in _covarying(draft, roles, rules):
        draft.check_size(len(names) * (len(names) - 1) // 2)
        for pair in combinations(names, 2):
            if not (orthogonal and draft.factors.issuperset(pair)):
                draft.default(Kind.COVARIANCE, *pair)
    _add_intercepts(draft, roles, rules)


def set_missing_scales(draft: Draft) -> None:
    """The rule of lslx: give a factor that nothing scales a loading of 1. It follows the edits."""
    constrained = {
        label
        for constraint in draft.statements.constraints
        if constraint.operator == "=="
        for label in labels_in(constraint.left + constraint.right)
    }
    owners: dict[str, set[str]] = {}
    for row in [row for rows in draft for row in rows if row.label]:
        owners.setdefault(row.label, set()).add(row.right)
    constrained |= {label for label, factors in owners.items() if len(factors) > 1}

    for factor, loadings in draft.loadings().items():
        scaling = [draft.get(Kind.COVARIANCE, factor, factor), *loadings]
        if any(row.sets_scale or row.label in constrained for rows in scaling for row in rows):
            continue
        marker = next((rows for rows in loadings if _is_plain(rows, draft)), [])
        for row in marker:
            draft.fix_total(row, 1.0)


def _is_plain(rows: list[Row], draft: Draft) -> bool:
    row = rows[max(draft.schema.reference, 0)]
    is_bare = math.isnan(row.value) and not row.label
    return row.status == Status.FREE and is_bare and not any(other.is_pinned for other in rows)


def _fix_first_loadings(draft: Draft) -> None:
    for factor, loadings in draft.loadings().items():
        variance = draft.get(Kind.COVARIANCE, factor, factor)
        if draft.statements.has_lslx_prefixes and any(row.sets_scale for row in variance):
            continue
        first = next((rows for rows in loadings if rows[0].status != Status.PENALIZED), [])
        for row in first:
            if not row.is_pinned:
                draft.fix_total(row, 1.0 if math.isnan(row.value) else row.value)


def _add_thresholds(draft: Draft, rules: Rules) -> None:
    for name, n_categories in draft.categories.items():
        for number in range(1, n_categories):
            draft.default(Kind.THRESHOLD, name, f"t{number}", None if rules.auto_th else 0.0)
        draft.default(Kind.SCALE, name, name, 1.0)


def _add_variances(draft: Draft, roles: Roles, rules: Rules, std_lv: bool) -> None:
    alone = [rows[0][0].left for rows in draft.loadings().values() if len(rows) == 1]
    loaded = [rows[0].left for rows in draft if rows[0].is_loading] if alone else []
    single = {name for name in alone if rules.auto_fix_single and loaded.count(name) == 1}
    for name in draft.observed:
        is_free = name in roles.covariates or (rules.auto_var and name not in single)
        draft.default(Kind.COVARIANCE, name, name, None if is_free else 0.0)
    for name in draft.latent:
        value = 1.0 if std_lv else None if rules.auto_var else 0.0
        draft.default(Kind.COVARIANCE, name, name, value)


def _covarying(draft: Draft, roles: Roles, rules: Rules) -> list[list[str]]:
    """Sets of variables whose covariances, or those of their residuals, are free."""
    factors = [n for n in draft.latent if rules.auto_cov_lv_x and n not in roles.endogenous]
    final = roles.outcomes - roles.predictors - roles.indicators if rules.auto_cov_y else set()
    outcomes = [name for name in draft.latent + draft.observed if name in final]
    if rules.is_lslx:
        return [factors + [n for n in draft.observed if n not in roles.endogenous], outcomes]
    return [factors, outcomes, [name for name in draft.observed if name in roles.covariates]]


def _add_intercepts(draft: Draft, roles: Roles, rules: Rules) -> None:
    for name in draft.observed:
        if name in draft.categories:
            is_free = False
        elif rules.is_lslx:
            is_free = name not in roles.endogenous or (rules.int_ov_free and not roles.states_means)
        else:
            # Where lavaan would leave the means out, ours are saturated.
            has_means = roles.states_means or rules.int_lv_free
            is_free = rules.int_ov_free or name in roles.covariates or not has_means
        draft.default(Kind.INTERCEPT, name, "1", None if is_free else 0.0)
    for name in draft.latent:
        draft.default(Kind.INTERCEPT, name, "1", None if rules.int_lv_free else 0.0)
