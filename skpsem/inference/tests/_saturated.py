"""The saturated two-level model as a fit, for the trace that scales a test."""

from dataclasses import replace

import numpy as np

from skpsem.inference._fit import Fit
from skpsem.inference.measures._baseline import fit_beside, path_of_moments
from skpsem.model._build import independence_table
from skpsem.moments._layout import check_full_size


def saturated_fit(fit: Fit) -> Fit:
    """Return the fit whose parameters are the sample's moments at both levels."""
    every = np.ones(len(fit.table.observed), dtype=bool)
    table = independence_table(replace(fit.table, is_covariate=every))
    check_full_size(table.n_parameters / table.n_groups)
    return fit_beside(fit, table, 0, path_of_moments(fit, table, np.zeros(1)))
