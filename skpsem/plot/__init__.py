"""Plots of a fitted estimator.

They need the extra ``plot``. Matplotlib and graphviz are imported only when a function is called.
"""

from skpsem.plot._coefficients import coef_path
from skpsem.plot._curves import convergence, criteria, fit_indices
from skpsem.plot._inclusion import inclusion
from skpsem.plot._invariance import deviations, factor_means
from skpsem.plot._matrices import loadings, residuals
from skpsem.plot.graph._diagram import diagram

__all__ = [
    "coef_path",
    "convergence",
    "criteria",
    "deviations",
    "diagram",
    "factor_means",
    "fit_indices",
    "inclusion",
    "loadings",
    "residuals",
]
