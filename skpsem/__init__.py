"""Penalized structural equation modelling as scikit-learn estimators.

The public interface is what this module, `skpsem.datasets`, `skpsem.plot` and
`skpsem.exceptions` export. All other modules are private.
"""

from skpsem import datasets, exceptions, plot
from skpsem.data.files._read import read_data
from skpsem.estimators._compare import compare
from skpsem.estimators._regressor import SEMRegressor
from skpsem.estimators._sem import PenalizedSEM
from skpsem.estimators.factors._factor_analysis import SemiConfirmatoryFA
from skpsem.estimators.invariance._estimator import MeasurementInvariance
from skpsem.estimators.invariance._invariance_table import invariance_table
from skpsem.model._model import Model
from skpsem.report._summary import Summary
from skpsem.report.tables._table import Table
from skpsem.resample._bootstrap import BootstrapResult
from skpsem.resample._stability import StabilityResult
from skpsem.selection.posterior._average import AverageResult

__version__ = "0.2.0"
__all__ = [
    "AverageResult",
    "BootstrapResult",
    "MeasurementInvariance",
    "Model",
    "PenalizedSEM",
    "SEMRegressor",
    "SemiConfirmatoryFA",
    "StabilityResult",
    "Summary",
    "Table",
    "compare",
    "datasets",
    "exceptions",
    "invariance_table",
    "plot",
    "read_data",
]
