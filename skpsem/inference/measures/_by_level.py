"""Each level's own test and indices, with the other level saturated (Ryu and West 2009)."""

from dataclasses import replace
from itertools import combinations
from math import sqrt

import numpy as np
import pandas as pd
from scipy import special

from skpsem._levels import LEVELS
from skpsem._messages import muted
from skpsem._typing import Floats
from skpsem.exceptions import OptionError, SEMError
from skpsem.inference._degrees_of_freedom import degrees_of_freedom
from skpsem.inference._fit import Fit
from skpsem.inference.measures._baseline import fit_beside
from skpsem.inference.measures._indices import chi_square, incremental_indices
from skpsem.inference.measures._levels import srmr_by_level
from skpsem.inference.tests._augmented import with_rows
from skpsem.model._build import independence_table
from skpsem.model._table import Kind, ParameterTable, Status
from skpsem.model.syntax._expression import labels_in
from skpsem.moments._layout import check_full_size
from skpsem.moments.levels._sample import count_clusters
from skpsem.optimize._problem import Problem


def fit_by_level(fit: Fit) -> pd.DataFrame:
    """Return a row of measures for each level, of the selected model without a penalty."""
    if not fit.table.has_levels:
        raise OptionError("This fit has one level. Its measures are those of fit_measures().")
    own = fit.table.restricted(fit.distinct.index, fit.distinct.held)
    # Starts for all paths keep each refit at the fit's own minimum, and spare it a search.
    is_started = own.is_path & (own.index >= 0) & (not own.rotations)
    own = replace(own, value=np.where(is_started, fit.table.own_values(fit.theta), own.value))
    baseline, srmr, rows = independence_table(fit.table), srmr_by_level(fit), []
    for is_between, level in zip((False, True), LEVELS, strict=True):
        (chisq, df), base = (_test(fit, table, is_between) for table in (own, baseline))
        n = count_clusters(fit.sample) if is_between else fit.sample.n
        is_test = df > 0 and not fit.why_not_chi_square
        misfit = np.maximum(chisq - df, 0) / df if df > 0 else 0 * chisq
        rows.append(
            {"chisq": chisq, "df": df, "pvalue": special.chdtrc(df, chisq) if is_test else np.nan}
            | incremental_indices(chisq, df, *base)
            | {"rmsea": sqrt(fit.table.n_groups * misfit / n), "srmr": srmr[f"srmr_{level}"]}
        )
    return pd.DataFrame(rows, index=pd.Index(LEVELS, name="level"))


def _test(fit: Fit, table: ParameterTable, is_between: bool) -> tuple[float, float]:
    """Return one level's chi-square and df; NaN if the other, saturated, leaves no maximum."""
    table = _saturated_at(table, not is_between, np.array([g.cov for g in fit.sample.groups]))
    check_full_size(table.n_parameters / table.n_groups)
    try:
        with muted():
            partial = fit_beside(fit, table, 0)
    except SEMError:
        return np.nan, np.nan
    df = float(degrees_of_freedom(partial, Problem(table, fit.sample, fit.method))["df"][0])
    return chi_square(partial) if partial.path.converged[0] else np.nan, df


def _saturated_at(table: ParameterTable, is_between: bool, covs: Floats) -> ParameterTable:
    """Free a level's moments, starting at `covs`, and cut its factors off."""
    p, is_here = len(table.observed), table.is_between == is_between
    pairs = np.sort([table.left, table.right], axis=0)[:, table.is_covariance]
    absent = sorted({*combinations(np.flatnonzero(is_here[:p]), 2)} - {*zip(*pairs, strict=True)})
    left, right = np.tile(np.array(absent, dtype=int).reshape(-1, 2), (table.n_groups, 1)).T
    group = np.repeat(np.arange(table.n_groups), len(absent))
    kind = np.full(len(group), Kind.COVARIANCE)
    table = with_rows(table, kind=kind, left=left, right=right, group=group)

    rows, is_observed = is_here[table.left], np.maximum(table.left, table.other_variable) < p
    is_moment = rows & is_observed & table.is_covariance
    is_mean = rows & table.is_intercept & np.isin(table.left, table.mean_holder)
    value = np.where(rows, np.where(is_mean, np.nan, table.is_variance), table.value)
    value[is_moment] = covs[table.group[is_moment], table.left[is_moment], table.right[is_moment]]
    is_free, index = is_moment | is_mean, np.where(rows, -1, table.index)
    index[is_free] = table.n_parameters + np.arange(is_free.sum())
    labels = tuple(
        "" if is_gone else label for is_gone, label in zip(rows, table.label, strict=True)
    )
    known, definitions = set(labels), []
    for definition in table.definitions:
        if known.issuperset(labels_in(definition.expression)):
            definitions.append(definition)
            known.add(definition.name)
    gone = {name for name, flag in zip(table.variables, is_here, strict=True) if flag}
    return replace(
        table,
        index=np.unique(np.append(-1, index), return_inverse=True)[1][1:] - 1,
        status=np.where(rows, np.where(is_free, Status.FREE, Status.FIXED), table.status),
        value=value,
        base=np.where(rows, -1, table.base),
        lower=np.where(rows, -np.inf, table.lower),
        upper=np.where(rows, np.inf, table.upper),
        label=labels,
        is_covariate=table.is_covariate & ~is_here[:p],
        definitions=tuple(definitions),
        constraints=tuple(
            one for one in table.constraints if known.issuperset(labels_in(one.left + one.right))
        ),
        rotations=tuple(one for one in table.rotations if gone.isdisjoint(one.copies[0][1])),
        composites=tuple(one for one in table.composites if not is_here[one[0]]),
    )
