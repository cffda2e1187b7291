"""Selections beside the path: fitted without a penalty, and appended as its last row."""

from dataclasses import replace

import numpy as np

from skpsem._typing import Floats
from skpsem.inference._fit import Fit
from skpsem.optimize._problem import Problem
from skpsem.optimize.path._unpenalized import Selections
from skpsem.penalties._distinct import DistinctValues
from skpsem.selection._criteria import measured, with_robust_criteria


class Refits:
    """Other selections among the candidates of `fit`, which solves `problem`."""

    def __init__(self, fit: Fit, problem: Problem) -> None:
        self._fit, self._problem = fit, problem
        self._selections = Selections(problem, fit.path, fit.request.options)

    def fit(self, distinct: DistinctValues, start: Floats) -> Fit:
        """Return a fit whose only point is this selection's."""
        path = self._selections.fit(distinct, start)
        refit = measured(replace(self._fit, path=path, measures={}, index=0), self._problem)
        if "robust_df" in self._fit.measures and refit.sample.has_gamma:
            return with_robust_criteria(refit, "A robust criterion")
        return refit

    def append(self, refit: Fit) -> Fit:
        """Return the whole fit, with the refit as its last and chosen point."""
        fit = self._fit
        measures = {
            name: np.append(values, refit.measures.get(name, np.nan))
            for name, values in fit.measures.items()
        }
        path = fit.path.followed_by(refit.path)
        return replace(fit, path=path, measures=measures, index=len(fit.path.loss))
