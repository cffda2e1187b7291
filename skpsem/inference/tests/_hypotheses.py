"""Score tests of the model's equalities, and Wald tests of further ones."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from skpsem._messages import counted, listing, suggestion, warn
from skpsem._typing import Floats
from skpsem.exceptions import ModelError, OptionError, SEMWarning
from skpsem.inference._fit import Fit
from skpsem.inference._point import Point
from skpsem.inference.errors._covariance import Covariance
from skpsem.inference.tests._augmented import AugmentedModel, warn_unless_chi_square
from skpsem.model._constraints import Functions, general_constraints, slack
from skpsem.model._names import parse_one_name
from skpsem.model._table import Definition, ParameterTable, key_of
from skpsem.model.syntax._expression import labels_in
from skpsem.model.syntax._parser import parse_constraints


def score_test(fit: Fit) -> pd.DataFrame:
    table = fit.table
    leader = np.append(table.first_row, -1)[table.index]
    is_follower = table.by_row(fit.active) & (leader != np.arange(len(leader)))
    followers = np.flatnonzero(is_follower & table.is_reported)
    rows = table.acting_row[followers]
    general = [c for c in general_constraints(table) if c.operator == "=="]
    ties = fit.distinct.equalities()
    if not len(rows) and not general and not len(ties):
        raise ModelError(
            "The model holds no parameters equal, so there is nothing to release. For fixed "
            "parameters and increments, use modification_indices()."
        )
    warn_unless_chi_square(fit, "score tests")
    wide = AugmentedModel(fit, table, rows)
    restrictions = np.zeros((len(rows) + len(general), len(wide.theta)))
    restrictions[np.arange(len(rows)), table.index[rows]] = 1
    restrictions[np.arange(len(rows)), wide.table.index[rows]] = -1
    jacobian = Functions(table, [slack(c) for c in general]).full_jacobian(fit.theta)
    restrictions[len(rows) :, : len(fit.theta)] = jacobian
    restrictions = np.vstack([restrictions, np.pad(ties, ((0, 0), (0, len(rows))))])
    multipliers, variance = _multipliers(wide, restrictions[:, wide.active])

    is_testable = np.diag(variance) > 1e-9
    chisq = multipliers**2 / np.where(is_testable, np.diag(variance), np.nan)
    total, rank = _quadratic_form(multipliers, variance, 1e-9)
    df = np.append(np.ones(len(chisq)), rank)
    chisq = np.append(chisq, total) * fit.sample.n_effective / 2
    names = [f"{table.names[leader[row]]} == {table.names[row]}" for row in followers]
    fused = [" == ".join(table.names_of(tie != 0)) for tie in ties]
    index = pd.Index([*names, *(c.text for c in general), *fused, "total"], name="equality")
    pvalue = np.nan if fit.why_not_chi_square else special.chdtrc(df, chisq)
    return pd.DataFrame({"chisq": chisq, "df": df, "pvalue": pvalue}, index=index)


def _multipliers(wide: AugmentedModel, restrictions: Floats) -> tuple[Floats, Floats]:
    """Lagrange multipliers and their variance, up to one factor (Aitchison and Silvey 1958)."""
    fisher, size = wide.fisher(), restrictions.shape[1]
    scale = 1 / np.sqrt(np.diag(fisher) + 1e-12 / wide.unit[wide.active] ** 2)
    scaled = restrictions * scale
    scaled /= np.linalg.norm(scaled, axis=1, keepdims=True) + 1e-300
    bordered = np.block(
        [[fisher * np.outer(scale, scale), scaled.T], [scaled, np.zeros((len(scaled),) * 2)]]
    )
    inverse = np.linalg.pinv(bordered, 1e-11, hermitian=True)
    return inverse[size:, :size] @ (wide.gradient() * scale), -inverse[size:, size:]


def _quadratic_form(vector: Floats, matrix: Floats, negligible: float) -> tuple[float, int]:
    sizes, axes = np.linalg.eigh(matrix)
    is_kept = sizes > negligible
    return float(((vector @ axes[:, is_kept]) ** 2 / sizes[is_kept]).sum()), int(is_kept.sum())


def wald_test(point: Point, covariance: Covariance, hypothesis: str) -> pd.Series:
    constraints = parse_constraints(hypothesis) if isinstance(hypothesis, str) else []
    if not constraints or any(constraint.operator != "==" for constraint in constraints):
        raise OptionError(f"A Wald test takes equalities, such as 'a == b'; got {hypothesis!r}.")
    expressions = [slack(constraint) for constraint in constraints]
    table = _with_names_as_labels(point.table, [n for e in expressions for n in labels_in(e)])
    functions, theta = Functions(table, expressions), point.fit.theta
    values = functions.values(theta[functions.entries])
    jacobian = functions.full_jacobian(theta)[:, point.active]
    if not (np.isfinite(values).all() and np.isfinite(jacobian).all()):
        raise ModelError(f"{hypothesis!r} has no finite value at the estimates. Check its terms.")
    errors = covariance.errors_of(jacobian)
    if (errors == 0).any():
        raise ModelError(
            f"{listing(c.text for c, e in zip(constraints, errors, strict=True) if e == 0)} cannot "
            "be tested: the model or the penalty has fixed what it compares. Leave it out."
        )
    if dropped := [entry for entry in functions.entries if not point.active[entry]]:
        warn(
            f"The penalty set {listing(table.names[row] for row in table.first_row[dropped])} to "
            "zero or its target, and this test takes that as known, so its p-value is too "
            "small. Test in a model that leaves them free.",
            SEMWarning,
        )
    chisq, df = np.nan, len(values)
    if np.isfinite(errors).all():
        chisq, df = _quadratic_form(
            values / errors, covariance.of(jacobian) / np.outer(errors, errors), 1e-10
        )
    return pd.Series(
        {"chisq": chisq, "df": df, "pvalue": _wald_p_value(point, chisq, len(values), df)}
    )


def _wald_p_value(point: Point, chisq: float, n_stated: int, df: int) -> float:
    """Among clusters, allow for the noise in the covariance (Korn and Graubard 1990)."""
    if (units := point.sample.units) is None:
        return float(special.chdtrc(df, chisq))
    have = point.sample.error_df if df == 1 else units.total_degrees_of_freedom
    if df >= have and n_stated > 1:
        warn(
            f"The clusters have {counted(have, 'degree')} of freedom, too few for a Wald test of "
            f"{n_stated} equalities at once, so its p-value is NaN. Test fewer at a time.",
            SEMWarning,
        )
        return np.nan
    left = have - df + 1
    return float(special.fdtrc(df, left, chisq * left / (df * have)))


def _with_names_as_labels(table: ParameterTable, used: list[str]) -> ParameterTable:
    known = {*table.label, *(definition.name for definition in table.definitions)}
    labels, aliases = list(table.label), []
    for text in dict.fromkeys(name for name in used if name not in known):
        if not any(sign in text for sign in "<~|"):
            raise ModelError(
                f"{text!r} labels no parameter.{suggestion(text, known)} A parameter's name goes "
                "in backticks, as in `x2<-f`."
            )
        row = _find_row(table, text)
        if labels[row]:
            aliases.append(Definition(text, (("label", labels[row]),), labels[row], 0))
        labels[row] = labels[row] or text
    return replace(table, label=tuple(labels), definitions=(*table.definitions, *aliases))


def _find_row(table: ParameterTable, text: str) -> int:
    name = parse_one_name(text, table.variables, table.schema.groups, table.has_levels)
    if name.group is None and table.n_groups > 1:
        raise ModelError(f"Say which group's {text!r} is meant: '{text}/{table.schema.groups[0]}'.")
    for row in np.flatnonzero((table.kind == name.kind) & (table.group == (name.group or 0))):
        if key_of(name.kind, table.variables[table.left[row]], table.right_names[row]) == key_of(
            *name[:3]
        ):
            return int(row)
    raise ModelError(f"The model has no parameter {text!r}. Model.table() shows what there is.")
