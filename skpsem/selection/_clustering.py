"""What a user must hear about a fit's clusters: too few of them, or a criterion blind to them."""

from dataclasses import replace

import numpy as np
from scipy import special

from skpsem._messages import counted, muted, warn
from skpsem._typing import Floats
from skpsem.exceptions import DataWarning, OptionError
from skpsem.inference._fit import Fit
from skpsem.inference._point import Point
from skpsem.inference.errors._covariance import choose_errors, safest_errors
from skpsem.inference.measures._indices import count_parameters
from skpsem.inference.tests._scaled import robust_df
from skpsem.selection._criteria import CRITERIA, costs
from skpsem.selection._directions import Directions
from skpsem.selection._quadratic import Quadratic, wide_point

# The thresholds come from benchmarks/clusters.py.
_FEWEST_DF, _DF_PER_PARAMETER = 15, 0.75
_FEWEST_EQUAL = 10  # the clusters of one size that would be as informative
_TIMES_AS_OFTEN, _MORE_FALSE = 2, 0.1  # a criterion's false selections: their ratio and increase
_MOST_PARAMETERS = 2500  # the work on each candidate's design effect grows with their cube


def warn_of_clusters(fit: Fit) -> None:
    if fit.sample.coding.cluster is not None and fit.sample.rows is not None:
        _warn_of_few(fit)
        if not fit.table.has_levels:  # whose likelihood knows the clusters
            _warn_of_plain_criterion(fit)


def _warn_of_few(fit: Fit) -> None:
    sample, units = fit.sample, fit.sample.units
    assert units is not None
    name, n_groups = sample.coding.cluster, len(sample.groups)
    n_parameters = round(count_parameters(fit) / n_groups)
    weights = np.bincount(units.of_row, units.rows.weights)
    is_too_few = sample.error_df < _FEWEST_DF
    if is_too_few or (sample.error_df < _DF_PER_PARAMETER * n_parameters and fit.df > 0):
        where = " in the group with the fewest" * (n_groups > 1)
        found = (
            f"The {len(units)} clusters in column {name!r} have "
            f"{counted(sample.error_df, 'degree')} of freedom{where}, for "
            f"{counted(n_parameters, 'parameter')}{' a group' * (n_groups > 1)}"
        )
    elif is_too_few := (n_equal := weights.sum() ** 2 / (weights @ weights)) < _FEWEST_EQUAL:
        found = (
            f"The {len(units)} clusters in column {name!r} are so unequal that they count for "
            f"{n_equal:.0f} of one size"
        )
    else:
        return
    harm = "intervals are too short, and tests" if is_too_few else "the scaled tests of fit"
    warn(
        f"{found}. With so few, {harm} reject too often. "
        + ("Treat them as rough." if is_too_few else "The intervals are less affected."),
        DataWarning,
    )


def _warn_of_plain_criterion(fit: Fit) -> None:
    selector = fit.choice.selector
    has_chosen = (len(fit.path.loss) > 1 or fit.choice.refine) and not fit.choice.names_a_point
    if not (selector in CRITERIA and has_chosen and fit.is_selectable.any()):
        return
    if not fit.path.converged[fit.index]:
        return
    effects, cost = _design_effects(fit), costs(fit)[selector]
    # A zero is kept where its chi-square, which the design effect multiplies, exceeds the cost.
    expected, meant = (
        special.chdtrc(1, cost / effects).sum(),
        special.chdtrc(1, cost) * len(effects),
    )
    if expected > max(_TIMES_AS_OFTEN * meant, meant + _MORE_FALSE):
        warn(
            f"selector={selector!r} takes the rows as independent, but the clusters in column "
            f"{fit.sample.coding.cluster!r} multiply the penalized parameters' variances by "
            f"{effects.mean():.1f} on average, so it keeps too many. Use selector='fdr' or "
            f"{'r' + selector!r}.",
            DataWarning,
        )


def _design_effects(fit: Fit) -> Floats:
    """By candidate, its variance over that among independent rows; NaN where that is unknown."""
    both = fit, replace(fit, sample=fit.sample.without_design())
    with muted():
        for measure in (_inflation, _mean_inflation)[len(fit.theta) > _MOST_PARAMETERS :]:
            try:
                return measure(both[0]) / measure(both[1])
            except (OptionError, np.linalg.LinAlgError):
                continue
    return np.full(1, np.nan)


def _inflation(fit: Fit) -> Floats:
    point = wide_point(fit)
    return Quadratic(
        point, Directions(fit, ""), choose_errors(point, safest_errors(point))
    ).inflation


def _mean_inflation(fit: Fit) -> Floats:
    """The mean over all directions in which the model could change, for each candidate."""
    trace = robust_df(Point.of(fit))
    return np.full(fit.n_candidates, trace if fit.df > 0 and trace > 0 else np.nan)
