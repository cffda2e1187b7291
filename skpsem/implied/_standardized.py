"""Each row's value, as it is and on lavaan's three standardized scales."""

from collections.abc import Sequence

import numpy as np

from skpsem._typing import Floats
from skpsem.implied._kernels.standardizing import standardizing
from skpsem.implied._moments import Implied, implied_groups
from skpsem.model._constraints import Functions
from skpsem.model._table import ParameterTable

SCALES = ("std_lv", "std_all", "std_nox")


def row_values(
    table: ParameterTable, theta: Floats, totals: bool, groups: Sequence[Implied]
) -> Floats:
    """Own values or totals. What is derived is no increment, and is its total in both."""
    values = table.totals(theta) if totals else table.own_values(theta)
    for row in table.is_derived.nonzero()[0]:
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
    factors = _factors(table, groups)
    result = row_values(table, theta, totals, groups) * factors
    if table.definitions:
        own, functions = table.own_values(theta), definitions(table)
        labels = {label: own[row] * factors[:, row] for label, row in functions.rows.items()}
        result = np.hstack([result, functions.from_labels(labels, (len(SCALES),), own.dtype)])
    return dict(zip(SCALES, result, strict=True))


def standardizing_factors(table: ParameterTable, groups: Sequence[Implied]) -> dict[str, Floats]:
    return dict(zip(SCALES, _factors(table, groups), strict=True))


def _factors(table: ParameterTable, groups: Sequence[Implied]) -> Floats:
    """Return what multiplies each row's value, by scale."""
    whole = [implied.variances for implied in groups]
    given = np.array(whole)
    if table.schema.is_conditional:  # a scale factor is that of the response given the covariates
        given[:] = 1
        given[:, table.outcome_part.variables] = [implied.given.variances for implied in groups]
    sd = _root(np.array([whole, [implied.residual_variances for implied in groups], given]))
    return standardizing(table, sd)


def _root(variances: Floats) -> Floats:
    with np.errstate(invalid="ignore"):
        return np.sqrt(np.where(variances.real > 0, variances, np.nan))
