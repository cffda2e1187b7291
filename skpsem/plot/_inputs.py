"""What every plot starts from: the optional packages, a fit and a choice of groups."""

from collections.abc import Collection
from importlib import import_module
from typing import Any

from sklearn.utils.validation import check_is_fitted

from skpsem._messages import check_choice, check_flag, listing
from skpsem._typing import Floats
from skpsem.estimators._regressor import SEMRegressor
from skpsem.estimators._reports import ReportingSEM
from skpsem.estimators.arguments._iterables import as_list
from skpsem.estimators.invariance._estimator import MeasurementInvariance
from skpsem.exceptions import OptionError
from skpsem.implied._standardized import row_values, standardized
from skpsem.inference._fit import Fit

Estimator = ReportingSEM | SEMRegressor


def require(module: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This plot needs {module.partition('.')[0]}, from skpsem's extra 'plot': "
            'pip install "skpsem[plot]"'
        ) from error


def fitted(estimator: Estimator) -> ReportingSEM:
    if isinstance(estimator, MeasurementInvariance):
        raise OptionError(
            "The plots of a MeasurementInvariance are deviations, factor_means, criteria, "
            "fit_indices and convergence."
        )
    if not isinstance(estimator, Estimator):
        raise OptionError(
            "A plot needs a fitted PenalizedSEM, SemiConfirmatoryFA or SEMRegressor; got "
            f"{type(estimator).__name__}. Of a pipeline pass that step, and of a search its "
            "best_estimator_."
        )
    check_is_fitted(estimator)
    return fitted(estimator.estimator_) if isinstance(estimator, SEMRegressor) else estimator


def with_path(estimator: Estimator | MeasurementInvariance) -> ReportingSEM | MeasurementInvariance:
    """Like `fitted`, for the plots that need only the path."""
    if not isinstance(estimator, MeasurementInvariance):
        return fitted(estimator)
    check_is_fitted(estimator)
    return estimator


def chosen_names(argument: str, given: Any, choices: Collection[str]) -> list[str]:
    """One name or several, as a list."""
    names = as_list(given)
    if not names:
        raise OptionError(f"{argument} must name at least one of {listing(choices)}.")
    for name in names:
        check_choice(argument, name, choices)
    return list(dict.fromkeys(names))


def total_values(fit: Fit, is_standardized: bool) -> Floats:
    """Each row's value in its own group: never an increment."""
    check_flag("standardized", is_standardized)
    if is_standardized:
        return standardized(fit.table, fit.theta, True, fit.implied)["std_all"][
            : len(fit.table.kind)
        ]
    return row_values(fit.table, fit.theta, True, fit.implied)
