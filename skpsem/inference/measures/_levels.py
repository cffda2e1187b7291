"""What a two-level fit has in place of the measures of one covariance matrix."""

from math import sqrt

import numpy as np
import pandas as pd

from skpsem._levels import LEVELS
from skpsem._matrices import to_correlation
from skpsem._typing import Bools, Floats
from skpsem.exceptions import OptionError
from skpsem.implied._normal import log_density
from skpsem.inference._fit import Fit
from skpsem.inference._frames import by_group_alone
from skpsem.moments.levels._sample import GroupLevels, deviance_of_columns


def groups_of(fit: Fit) -> list[GroupLevels]:
    return [group for group in fit.sample.groups if isinstance(group, GroupLevels)]


def log_likelihoods_of_levels(fit: Fit, given_covariates: bool) -> tuple[float, float]:
    """Return the log-likelihood under the model, and under the saturated one.

    As in lavaan, both can be given the covariates that are at one level only.
    """
    best = 0.0
    for group in groups_of(fit):
        best += float(log_density(group.deviance, 0, group.statistics.n_values))
        sums = group.components.sums
        is_given = (sums @ fit.table.is_covariate == 1) & (sums.sum(axis=1) == 1)
        if given_covariates and is_given.any():
            deviance, n_values = deviance_of_columns(group, is_given)
            best -= float(log_density(deviance, 0, n_values))
    return best - fit.sample.n * float(fit.path.loss[fit.index]) / 2, best


def srmr_by_level(fit: Fit) -> dict[str, float]:
    """Return the root mean square of each level's correlation residuals, and their sum."""
    found = dict.fromkeys(LEVELS, 0.0)
    for share, group, implied in zip(fit.sample.shares, groups_of(fit), fit.implied, strict=True):
        for level, is_between in zip(LEVELS, (False, True), strict=True):
            at = np.ix_(*[group.components.is_between == is_between] * 2)
            found[level] += share * _srmr(
                group.cov[at], implied.observed_cov[at], group.is_observed[at]
            )
    return {"srmr": sum(found.values())} | {f"srmr_{level}": found[level] for level in LEVELS}


def _srmr(sample: Floats, model: Floats, is_observed: Bools) -> float:
    """Bollen's, as in lavaan: the diagonal's residuals are zero, but count among the cells."""
    residuals = to_correlation(sample) - to_correlation(model)
    np.fill_diagonal(residuals, 0)
    counted = residuals[np.tril(is_observed)]
    return sqrt(counted @ counted / len(counted))


def intraclass_correlations(fit: Fit) -> pd.Series:
    """Return the share of each column's variance that lies between clusters, in the sample."""
    if not fit.table.has_levels:
        raise OptionError(
            "Intraclass correlations belong to a two-level model. State one with 'level:' blocks."
        )
    coding, shares = fit.sample.coding, []
    at = [column for column in coding.within if column in coding.between]
    for group in groups_of(fit):
        _, within, between = group.components.of_columns(group.mean, group.cov)
        shares.append(between.diagonal()[at] / (within + between).diagonal()[at])
    return by_group_alone(fit, shares, [coding.columns[column] for column in at]).rename("icc")
