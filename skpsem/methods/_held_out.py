"""The log-likelihood of held-out rows along a path, from their sufficient statistics."""

from dataclasses import replace

import numpy as np

from skpsem._typing import Floats
from skpsem.data._rows import Rows
from skpsem.exceptions import ModelError
from skpsem.implied._cells import Cells
from skpsem.implied._moments import implied_groups
from skpsem.implied._normal import log_density
from skpsem.methods._kernels.incomplete import IncompleteLikelihood
from skpsem.methods._kernels.likelihood import Likelihood
from skpsem.methods._kernels.objective import Objective
from skpsem.model._table import ParameterTable
from skpsem.moments._sample import Sample
from skpsem.moments._statistics import all_patterns, sufficient_statistics
from skpsem.moments.missing._em import as_patterns, recentre
from skpsem.predict._continuous import log_likelihood, map_groups


def mean_log_likelihoods(
    table: ParameterTable, sample: Sample, thetas: Floats, rows: Rows
) -> Floats:
    """Return the rows' mean log-likelihood at each parameter vector."""
    p = table.n_modelled
    if table.schema.is_conditional:
        gaps = np.isnan(rows.values)
        rows = rows[
            ~gaps[:, table.is_covariate].any(axis=1) & ~gaps[:, ~table.is_covariate].all(axis=1)
        ]
    if table.schema.categories or table.schema.is_conditional:
        return np.array([_row_by_row(table, theta, rows) for theta in thetas])

    values = rows.values[:, : len(table.observed)].copy()
    values[:, p:] = np.nan  # auxiliary columns are not scored
    n_cells = np.average((~np.isnan(values)).sum(axis=1), weights=rows.weights)
    total = len(rows) if rows.weights is None else rows.weights.sum()
    terms: list[Likelihood] = []
    for group, moments in enumerate(sample.groups):
        part = sufficient_statistics(replace(rows, values=values).of_group(group))
        if not part.count:
            continue
        share, second = part.total_weight / total, np.eye(len(table.observed) + 1)
        centre = part.mean if part.gaps is None else moments.mean[: len(table.observed)]
        cells = Cells(table, group, centre)
        # A baseline of 1 takes out the constant's own part of the trace.
        if part.gaps is None:
            second[:-1, :-1] = part.scatter / part.weight
            terms.append(Likelihood(cells.ram(1), cells.links, share, second, 1))
        else:
            patterns = as_patterns(recentre(all_patterns(part), centre))
            terms.append(
                IncompleteLikelihood(cells.ram(1), cells.links, share, second, 1, patterns, False)
            )
    objective = Objective(terms, table.n_parameters)
    # The kernel's value is the mean distance with ln|Sigma| added already.
    return log_density(np.array([objective.value(theta) for theta in thetas]), 0, n_cells)


def _row_by_row(table: ParameterTable, theta: Floats, rows: Rows) -> float:
    try:
        scores = map_groups(log_likelihood, implied_groups(table, theta), rows)
    except ModelError:  # the point is no distribution
        return -np.inf
    return float(np.average(scores, weights=rows.weights)) if len(rows) else np.nan
