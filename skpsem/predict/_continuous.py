"""What a fitted model says of rows: their likelihood, their factors and their gaps."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from skpsem._typing import Bools, Floats, Ints
from skpsem.data._cells import has_nan
from skpsem.data._rows import Rows
from skpsem.implied._moments import Implied
from skpsem.implied._normal import cholesky, invert, log_density
from skpsem.moments.missing._em import Conditioned
from skpsem.predict._given import draw_covariates, pairwise_given_covariates, without_covariates
from skpsem.predict._ordinal import pairwise_log_likelihood, posterior_mode

_NO_INFORMATION = 1e-9  # an eigenvalue that is rounding error
_IN_NULL_SPACE = 1e-6  # a factor's squared share there, beyond rounding


def map_groups(
    function: Callable[[Implied, Floats], Floats], groups: Sequence[Implied], rows: Rows
) -> Floats:
    """Apply a function to each group's rows. Those without a label get NaN."""
    if rows.group is None:
        return function(groups[0], rows.values)
    parts = [function(one, rows.values[rows.group == g]) for g, one in enumerate(groups)]
    result = np.full((len(rows), *parts[0].shape[1:]), np.nan)
    for group, part in enumerate(parts):
        result[rows.group == group] = part
    return result


def log_likelihood(implied: Implied, values: Floats) -> Floats:
    """Return each row's log-likelihood over its observed cells; pairwise if some are ordinal."""
    table = implied.table
    if table.schema.is_conditional:
        if table.schema.categories:
            scores = pairwise_given_covariates(implied, values)
        else:
            scores = log_likelihood(implied.given, without_covariates(implied, values)[0])
        return np.where(np.isnan(values[:, table.is_covariate]).any(axis=1), np.nan, scores)
    mean, cov = implied.mean[: implied.p], implied.observed_cov
    if table.schema.categories:
        return pairwise_log_likelihood(values, implied.thresholds, mean, cov)
    precision, log_det = invert(cov)
    if not has_nan(values):
        return log_density(_distances(values - mean, precision), log_det, implied.p)
    rows = Conditioned(values - mean, precision)
    total = log_density(_distances(rows.filled, precision), log_det + rows.log_det, rows.n_observed)
    return np.where(rows.n_observed > 0, total, 0.0)


def total_log_likelihood(implied: Implied, values: Floats) -> float:
    """Sum `log_likelihood` over complete rows of jointly normal columns, from their scatter."""
    precision, log_det = invert(implied.observed_cov)
    centred, n = values - implied.mean[: implied.p], len(values)
    distance = np.vdot(precision, centred.T @ centred)
    return float(log_density(distance, n * log_det, n * implied.p))


def _distances(centred: Floats, precision: Floats) -> Floats:
    """Return each row's squared Mahalanobis distance."""
    weighted = np.matmul(centred, precision, out=np.empty_like(centred))  # in one memory order
    return np.einsum("ij,ij->i", weighted, centred)


def regression_scores(implied: Implied, values: Floats) -> Floats:
    """Return E[factors | the observed cells]; the posterior mode if some columns are ordinal."""
    if implied.table.schema.omits_covariates:
        return _scores_given_covariates(regression_scores, implied, values)
    p, factors = implied.p, slice(len(implied.table.observed), None)
    mean, cov = implied.mean, implied.cov
    if implied.table.schema.categories and implied.table.latent:
        return posterior_mode(
            values, implied.thresholds, mean[:p], cov[:p, :p], mean[factors],
            cov[factors, factors], cov[:p, factors],
        )  # fmt: skip
    precision, _ = invert(cov[:p, :p])
    return (
        Conditioned(values - mean[:p], precision).filled @ (precision @ cov[:p, factors])
        + mean[factors]
    )


def factor_scores(implied: Implied, values: Floats, is_bartlett: bool) -> Floats:
    """Return the scores that are reported: NaN for a factor that the group's block lacks."""
    table = implied.table
    scores = (bartlett_scores if is_bartlett else regression_scores)(implied, values)
    if is_bartlett and table.composites:  # a sum of columns needs no estimating
        sums = [composite - len(table.observed) for composite, *_ in table.composites]
        scores[:, sums] = regression_scores(implied, values)[:, sums]
    scores = scores[:, : len(table.factors)]
    scores[:, ~table.is_present[implied.group, table.factor_positions]] = np.nan
    return scores


def bartlett_scores(implied: Implied, values: Floats) -> Floats:
    """Weighted least squares on the loadings.

    A score is NaN where the row has no indicator of the factor, or too few to tell it from others.
    """
    table, p = implied.table, implied.p
    if table.schema.omits_covariates:
        return _scores_given_covariates(bartlett_scores, implied, values)
    factors = slice(len(table.observed), None)
    among_observed = np.linalg.inv(np.eye(p) - implied.paths[:p, :p])
    loadings = among_observed @ implied.paths[:p, factors]
    sd = np.sqrt(np.abs(np.diag(implied.cov)[factors]))
    loadings = loadings * (sd := np.where(sd > 0, sd, 1))
    # Adding the loadings' own span changes no score, and allows residual variances of zero.
    residual = among_observed @ implied.residual_cov[:p, :p] @ among_observed.T
    precision, _ = invert(residual + loadings @ loadings.T)
    rows = Conditioned(values - implied.mean[:p], precision)
    scores = rows.filled @ (precision @ loadings)
    for start, stop in rows.pattern_ranges():
        information = loadings.T @ rows.marginal_precisions(start, stop) @ loadings
        sizes, axes = np.linalg.eigh(information)
        is_null = (sizes <= _NO_INFORMATION)[:, None]
        inverses = axes / np.where(is_null, np.inf, sizes[:, None]) @ axes.swapaxes(1, 2)
        # A factor with a part in the null space can take any value.
        inverses[(axes**2 * is_null).sum(axis=2) > _IN_NULL_SPACE] = np.nan
        at = np.flatnonzero((rows.pattern >= start) & (rows.pattern < stop))
        scores[at] = np.einsum("ijk,ik->ij", inverses[rows.pattern[at] - start], scores[at])
    has_indicator = ~np.isnan(values) @ _indicators(implied)[:p, factors]
    return np.where(has_indicator, scores * sd + implied.mean[factors], np.nan)


def _scores_given_covariates(
    method: Callable[[Implied, Floats], Floats], implied: Implied, values: Floats
) -> Floats:
    residuals, shifts = without_covariates(implied, values)
    return method(implied.given, residuals) + shifts[:, implied.given.p :]


def _indicators(implied: Implied) -> Bools:
    """Find the loadings that are not zero. An outcome of a factor is no indicator of it."""
    table, is_loading = implied.table, np.zeros(implied.paths.shape, dtype=bool)
    is_loading[table.left[table.is_loading], table.right[table.is_loading]] = True
    return is_loading & (implied.paths != 0)


def predict(implied: Implied, values: Floats, targets: Ints) -> Floats:
    """Return the targets' mean and standard deviation given the other cells: (n_rows, 2, k)."""
    if implied.table.schema.omits_covariates:
        residuals, shifts = without_covariates(implied, values)
        own = implied.table.outcome_part.variables.searchsorted(targets)
        found = predict(implied.given, residuals, own)
        return found + shifts[:, None, own] * [[1], [0]]
    mean, cov = implied.mean[: implied.p], implied.observed_cov
    precision, _ = invert(cov)
    centred = values - mean
    centred[:, targets] = np.nan
    rows = Conditioned(centred, precision)
    variances = [
        np.diag(cov)[targets]
        - ((rows.marginal_precisions(start, stop) @ cov[:, targets]) * cov[:, targets]).sum(axis=1)
        for start, stop in rows.pattern_ranges()
    ]
    sd = np.sqrt(np.maximum(np.concatenate(variances), 0))[rows.pattern]
    found = np.stack([rows.filled[:, targets] + mean[targets], sd], axis=1)
    return np.where(implied.table.is_present[implied.group, targets], found, np.nan)


def draw(
    implied: Implied,
    n: int,
    random: np.random.RandomState | np.random.Generator,
    products: Mapping[int, list[int]] = {},
    covariates: Floats | None = None,
) -> Floats:
    """Draw rows from the model, with codes from 0 in ordinal columns.

    Each of `products` is that of the listed columns, and its outcomes follow from that value.
    A conditional model may be given its `covariates`.
    """
    if implied.table.schema.is_conditional:
        given, is_covariate = implied.given, implied.table.is_covariate
        values = np.empty((n, implied.p))
        values[:, is_covariate] = (
            draw_covariates(implied, n, random) if covariates is None else covariates
        )
        shifts = values[:, is_covariate] @ implied.covariate_effects[: given.p].T
        values[:, ~is_covariate] = _draw_responses(given, n, random) + shifts
    else:
        values = _draw_responses(implied, n, random)
    for _ in products:  # one product may move a column of another
        for column, parts in products.items():
            effects = implied.propagate(np.eye(implied.size)[column])[: implied.p]
            values += np.outer(values[:, parts].prod(axis=1) - values[:, column], effects)
    for column, cuts in enumerate(implied.thresholds):
        if len(cuts):
            values[:, column] = np.searchsorted(np.sort(cuts), values[:, column])
    values[:, ~implied.table.is_present[implied.group, : implied.p]] = np.nan
    return values


def _draw_responses(
    implied: Implied, n: int, random: np.random.RandomState | np.random.Generator
) -> Floats:
    noise = random.standard_normal((n, implied.p))
    return implied.mean[: implied.p] + noise @ cholesky(implied.observed_cov).T
