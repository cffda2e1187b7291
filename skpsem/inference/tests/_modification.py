"""Modification indices (Sörbom 1989), on the expected information."""

from itertools import combinations, product

import numpy as np
import pandas as pd

from skpsem._typing import Bools, Floats, Ints
from skpsem.implied._basis import FactorBasis
from skpsem.implied._standardized import standardizing_factors
from skpsem.inference._fit import Fit
from skpsem.inference._identification import binding_jacobian
from skpsem.inference.blocks._groups import GroupBlocks
from skpsem.inference.blocks._low_rank import column_products, sparse_like, submatrix
from skpsem.inference.tests._augmented import AugmentedModel, warn_unless_chi_square, with_rows
from skpsem.model._table import Kind, ParameterTable

_CHUNK = 800


def modification_indices(fit: Fit) -> pd.DataFrame:
    warn_unless_chi_square(fit, "modification indices")
    table = _with_absent(fit.table)
    is_dropped = ~np.append(fit.active, True)[table.index]
    is_open = table.is_fixed & (fit.has_mean_structure | ~table.is_intercept)
    rows = np.flatnonzero(is_open & table.is_reported & ~_ends_a_sum(table))
    dropped = np.flatnonzero(is_dropped)
    # Those that depend on the origin of time stand apart, so that the others can do without it.
    is_restated = np.append(FactorBasis(fit.table).is_restated, False)
    is_apart = (is_restated[table.left] | is_restated[table.other_variable])[rows]
    chunks = np.array_split(rows[~is_apart], -(-len(rows) // _CHUNK) or 1)
    chunks += [rows[is_apart]] * int(is_apart.any())
    rows = np.concatenate(chunks)
    found = [
        _indices(fit, table, table.acting_row[chunk], with_dropped=at == 0)
        for at, chunk in enumerate(chunks)
    ]
    by_entry, by_row = (
        found[0][:, : (~fit.active).sum()],
        np.hstack(found)[:, (~fit.active).sum() :],
    )
    values = np.full((2, len(table.kind)), np.nan)
    values[:, rows] = by_row
    values[:, dropped] = by_entry[:, (np.cumsum(~fit.active) - 1)[table.index[dropped]]]

    mi, epc = values
    columns = {"mi": mi, "epc": epc}
    for scale, factor in standardizing_factors(table, fit.implied).items():
        columns[scale.replace("std", "sepc")] = epc * factor
    return pd.DataFrame(columns, index=pd.Index(table.names, name="name"))[~np.isnan(mi)]


def _indices(fit: Fit, table: ParameterTable, rows: Ints, with_dropped: bool) -> Floats:
    """The index and the expected change of any dropped entries, and then of the rows."""
    wide = AugmentedModel(fit, table, rows)
    is_old = np.append(fit.active, np.zeros(len(rows), dtype=bool))
    if with_dropped:
        wide.active[:] = True
    blocks, old = GroupBlocks(fit, wide.problem, wide.active), is_old[wide.active]
    fisher, gradient = blocks.curvature(wide.theta, exact=False), wide.gradient()
    among_old, cross = submatrix(fisher, old, old), submatrix(fisher, ~old, old)
    if (ridge := fit.path.penalty_at(fit.index).ridge) is not None:
        among_old = among_old + sparse_like(fisher, ridge[fit.active][:, fit.active])
    restrictions = np.pad(binding_jacobian(fit), ((0, 0), (0, len(rows))))
    regression = cross @ blocks.within(old).subspace(among_old, restrictions).invert(among_old)[0]
    whole = fisher.diagonal()[~old]
    curvature = whole - column_products(regression.T, cross.T)
    is_unreliable = bool(wide.problem.centring.basis.ill_conditioned)
    curvature[is_unreliable | ~(curvature > 1e-8 * whole)] = np.nan
    # A penalty leaves the other parameters' gradient short of zero; take out its part.
    score = gradient[~old] - regression @ gradient[old]
    return np.array([fit.sample.n_effective * score**2 / (2 * curvature), -score / curvature])


def _ends_a_sum(table: ParameterTable) -> Bools:
    """Mark the rows whose release would make a composite more than the sum of its components."""
    marks = np.zeros(len(table.kind), dtype=bool)
    for own, total, components in table.composites:
        is_into = table.left == own
        if own == total:
            marks |= is_into | (table.is_covariance & (table.right == own))
        else:
            marks |= is_into & table.is_path & np.isin(table.right, components)
    return marks & ~table.is_weight


def _with_absent(table: ParameterTable) -> ParameterTable:
    """Add the loadings, covariances and regressions that lavaan would consider."""
    p, is_path = table.n_modelled, table.is_path
    factors = range(len(table.observed), len(table.variables))
    indicators = np.unique(table.left[table.is_loading & (table.left < p)]).tolist()
    outcomes = np.unique(table.left[is_path & ~table.is_loading]).tolist()
    structural = sorted({*outcomes, *table.right[is_path & ~table.is_loading].tolist()})
    modelled = np.flatnonzero(~table.is_covariate[:p]).tolist()
    covariates = set(np.flatnonzero(table.is_covariate).tolist())  # which are saturated
    keys = [(Kind.PATH, item, factor) for factor, item in product(factors, indicators)]
    keys += [
        (Kind.COVARIANCE, *pair) for among in (modelled, factors) for pair in combinations(among, 2)
    ]
    targets = [at for at in structural if not (table.schema.is_conditional and at in covariates)]
    keys += [
        (Kind.PATH, a, b)
        for a, b in product(targets, structural)
        if a != b and not {a, b} <= covariates
    ]
    present = set(zip(table.kind.tolist(), table.left.tolist(), table.right.tolist(), strict=True))
    present |= {(kind, b, a) for kind, a, b in present if kind == Kind.COVARIANCE}
    is_between = table.is_between.tolist()
    keys = [key for key in dict.fromkeys(keys) if is_between[key[1]] == is_between[key[2]]]
    absent = np.array([key for key in keys if key not in present], dtype=int)
    kind, left, right = np.tile(absent.reshape(-1, 3), (table.n_groups, 1)).T
    group = np.repeat(np.arange(table.n_groups), len(absent))
    return with_rows(table, kind=kind, left=left, right=right, group=group)
