"""Select at a stated false discovery rate, and estimate that of another selection."""

from dataclasses import replace

import numpy as np

from skpsem._messages import muted
from skpsem._typing import Floats
from skpsem.exceptions import OptionError
from skpsem.inference._fit import Fit
from skpsem.optimize._problem import Problem
from skpsem.penalties._distinct import distinct_values
from skpsem.selection._choice import at_best_bic
from skpsem.selection._refits import Refits
from skpsem.selection.posterior._posterior import GLANCE, QUICK, Posterior
from skpsem.selection.posterior._supported import supported_terms

# The work grows with the cube of the parameters, and past these a summary would wait for it.
_MOST_PARAMETERS = 2500


def select_by_fdr(fit: Fit, problem: Problem) -> Fit:
    """Return the fit with the supported candidates refitted. It must be at BIC's point."""
    posterior = Posterior(fit, "selector='fdr'", fit.request.options.seed, QUICK)
    posterior.warn_unless_precise()
    is_zero = fit.is_term & ~supported_terms(fit, posterior.inclusion, fit.choice.fdr)
    refits, distinct = Refits(fit, problem), distinct_values(fit.path.penalties, is_zero)
    return replace(refits.append(refits.fit(distinct, fit.theta)), inclusion=posterior.inclusion)


def expected_false_selections(fit: Fit) -> float | None:
    """Return how many of the kept terms are probably zero; None where that cannot be told."""
    is_kept = fit.is_term & (fit.path.penalties.sizes(fit.theta) != 0)
    if not is_kept.any():
        return None
    inclusion = _sampled_inclusion(fit) if fit.inclusion is None else fit.inclusion
    return None if inclusion is None else float(np.sum(1 - np.nan_to_num(inclusion[is_kept])))


def _sampled_inclusion(fit: Fit) -> Floats | None:
    if len(fit.theta) > _MOST_PARAMETERS:
        return None
    if not (base := at_best_bic(fit)).path.converged[base.index]:
        return None
    try:
        effort = QUICK if fit.choice.selector == "fdr" else GLANCE  # as the selection itself
        with muted():
            return Posterior(base, "An error rate", fit.request.options.seed, effort).inclusion
    except (OptionError, np.linalg.LinAlgError):
        return None
