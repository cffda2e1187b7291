"""Each row's value, as it is and on lavaan's three standardized scales."""

from collections.abc import Sequence

import numpy as np

from skpsem._typing import Floats
from skpsem.implied._moments import Implied, implied_groups
from skpsem.model._constraints import Functions
from skpsem.model._table import ParameterTable

SCALES = ("std_lv", "std_all", "std_nox")


def row_values(
    table: ParameterTable, theta: Floats, totals: bool, groups: Sequence[Implied]
) -> Floats:
    """Own values or totals. What is derived is no increment, and is its total in both."""
    values = table.totals(theta) if totals else table.own_values(theta)
    for row in np.flatnonzero(table.is_derived):
        implied, at = groups[table.group[row]], table.left[row]
        values[row] = implied.scales[at] if table.is_scale[row] else implied.residual_cov[at, at]
    return values


def definitions(table: ParameterTable) -> Functions:
    return Functions(table, [(("label", definition.name),) for definition in table.definitions])


def standardized(
    table: ParameterTable, theta: Floats, totals: bool, groups: Sequence[Implied] | None = None
) -> dict[str, Floats]:
    """Standardize the rows, then the defined parameters. NaN where a variance is not positive."""
    groups = groups or implied_groups(table, theta)
    values, functions, result = row_values(table, theta, totals, groups), definitions(table), {}
    own = table.own_values(theta)
    for scale, factor in standardizing_factors(table, groups).items():
        labels = {label: own[row] * factor[row] for label, row in functions.rows.items()}
        result[scale] = np.append(values * factor, functions.from_labels(labels, (), own.dtype))
    return result


def standardizing_factors(table: ParameterTable, groups: Sequence[Implied]) -> dict[str, Floats]:
    sd = _root(np.array([implied.variances for implied in groups]))
    residual_sd = _root(np.array([implied.residual_variances for implied in groups]))
    is_latent = np.arange(len(table.variables)) >= len(table.observed)
    is_covariate = np.append(table.is_covariate, np.zeros(len(table.latent), dtype=bool))
    is_scaled = np.array([is_latent, np.ones_like(is_latent), ~is_covariate])[:, None]  # by scale
    total, residual = np.where(is_scaled, sd, 1), np.where(is_scaled, residual_sd, 1)
    left, right = (..., table.group, table.left), (..., table.group, table.other_variable)
    # A covariance becomes the correlation of the two residuals.
    own = total[left]
    factors = 1 / np.where(table.is_covariance, residual[left] * residual[right], own)
    factors = np.where(table.is_variance, own**-2, factors)
    # A path into a covariate, as a modification index weighs it, makes that an outcome.
    outcome = np.array([total[0], sd, sd])
    factors = np.where(table.is_path, total[right] / outcome[left], factors)
    if table.schema.is_conditional:  # a scale factor is that of the response given the covariates
        given = np.ones_like(sd)
        given[:, table.outcome_part.variables] = _root(
            np.array([g.given.variances for g in groups])
        )
        own = np.where(is_scaled, given, 1)[left]
    return dict(zip(SCALES, np.where(table.is_scale, own, factors), strict=True))


def _root(variances: Floats) -> Floats:
    with np.errstate(invalid="ignore"):
        return np.sqrt(np.where(variances.real > 0, variances, np.nan))
