"""The log-likelihood of a sample's observed cells, from its moments and patterns of gaps."""

import numpy as np

from skpsem._typing import Floats, Ints
from skpsem.implied._moments import Implied
from skpsem.implied._normal import invert, log_density
from skpsem.inference._fit import Fit
from skpsem.inference.measures._levels import log_likelihoods_of_levels
from skpsem.moments._sample import GroupRows, GroupSample
from skpsem.moments._shrinkage import unshrunk
from skpsem.moments.missing._em import Conditioned

_Normal = tuple[Floats, Floats]  # a mean and a covariance matrix


def log_likelihoods(fit: Fit, given_covariates: bool) -> tuple[float, float]:
    """Return the log-likelihood under the model, and under the saturated one."""
    if fit.table.has_levels:
        return log_likelihoods_of_levels(fit, given_covariates)
    if fit.table.schema.omits_covariates:
        return _of_outcomes(fit) if given_covariates else (np.nan, np.nan)
    covariates = (fit.table.is_covariate & given_covariates).nonzero()[0]
    parts = [_of_group(unshrunk(fit.sample, g.group), g, covariates) for g in fit.implied]
    return sum(part[0] for part in parts), sum(part[1] for part in parts)


def _of_outcomes(fit: Fit) -> tuple[float, float]:
    """The same from the loss, for a model that gives the covariates no distribution."""
    best = 0.0
    for group in fit.sample.groups:
        assert isinstance(group, GroupRows)
        n_cells = group.patterns.weight @ (
            ~group.patterns.missing[:, :-1] @ (1.0 * group.is_outcome)
        )
        best += group.n * float(log_density(n_cells, group.log_det, n_cells))
    own = best - fit.sample.n * float(fit.path.loss[fit.index]) / 2
    return own, np.nan if fit.sample.is_singular else best


def _of_group(moments: GroupSample, implied: Implied, covariates: Ints) -> tuple[float, float]:
    model, saturated = (implied.mean, implied.cov), (moments.mean, moments.cov)
    modelled, every = slice(implied.p), slice(len(moments.mean))
    best = np.nan if moments.is_singular else _of_columns(moments, saturated, modelled)
    if every == modelled or moments.gaps is None or moments.is_singular:
        own = _of_columns(moments, model, modelled)
    else:
        # Gaps may depend on the auxiliary columns, so only with them is a likelihood ratio valid.
        joint = model if implied.table.schema.auxiliary else _with_auxiliary(moments, implied)
        own = best + _of_columns(moments, joint, every) - _of_columns(moments, saturated, every)
    if not len(covariates):
        return own, best
    # With gaps each model estimates the covariates' moments anew, and all must share this term.
    given = _of_columns(moments, model if moments.is_singular else saturated, covariates)
    return own - given, best - given


def _with_auxiliary(moments: GroupSample, implied: Implied) -> _Normal:
    """Return the model's columns, and the auxiliary ones by the sample's regression on those."""
    p = implied.p
    slopes = moments.cov[:, :p] @ invert(moments.cov[:p, :p])[0]
    return (
        moments.mean + slopes @ (implied.mean[:p] - moments.mean[:p]),
        moments.cov + slopes @ (implied.observed_cov - moments.cov[:p, :p]) @ slopes.T,
    )


def _of_columns(moments: GroupSample, normal: _Normal, columns: Ints | slice) -> float:
    mean, cov = normal
    precision, log_det = invert(cov[columns][:, columns])
    misfit, gaps = moments.mean[columns] - mean[columns], moments.gaps
    if gaps is None:
        spread = moments.cov[columns][:, columns] + misfit * misfit[:, None]
        return moments.n * float(log_density(np.vdot(precision, spread), log_det, len(misfit)))
    constant = gaps.rows[:, -1]
    centred = gaps.rows[:, columns] + np.outer(constant, misfit)
    centred[np.repeat(gaps.missing[:, columns], gaps.counts, axis=0)] = np.nan
    rows = Conditioned(centred, precision)
    distance, shares = np.vdot(rows.filled @ precision, rows.filled), constant**2
    log_det = float(shares @ (log_det + rows.log_det))
    return moments.n * float(log_density(distance, log_det, shares @ rows.n_observed))
