"""Stability selection (Meinshausen and Bühlmann 2010)."""

from numbers import Real

import numpy as np
import pandas as pd

from skpsem.exceptions import DataError, OptionError
from skpsem.infer._draws import Halves
from skpsem.infer._fit import Fit
from skpsem.infer._resampling import Refits, Resampler
from skpsem.sample._influence import stored_rows
from skpsem.solve._kernels.penalty import PenaltyKind


class StabilityResult:
    """What ``stability`` returns.

    Attributes
    ----------
    frequencies : Series
        By penalized parameter, the share of half-samples that selected it.
    mean_selected : float
        How many a half-sample selected, on average.
    n_failed : int
    failures : dict
        How many half-samples failed for each reason.
    """

    __module__ = "skpsem"

    def __init__(self, fit: Fit, refits: Refits) -> None:
        candidates = _candidates(fit)
        is_selected = refits.theta[:, candidates] != 0
        names = pd.Index(fit.table.names_of(candidates), name="name")
        self.frequencies = pd.Series(is_selected.mean(axis=0), index=names, name="frequency")
        self.mean_selected = float(self.frequencies.sum())
        self.n_failed, self.failures = refits.failures.total(), dict(refits.failures)

    def selected(self, threshold: float = 0.8) -> list[str]:
        """Return the parameters that at least this share of half-samples selected."""
        _check_threshold(threshold, 0)
        return self.frequencies.index[self.frequencies >= threshold].tolist()

    def false_selection_bound(self, threshold: float = 0.8) -> float:
        """Return the bound on the expected number of false selections at a threshold above 0.5.

        It is q^2 / ((2 threshold - 1) Q), where half-samples select q of the Q parameters, and
        it assumes that the null parameters are equally likely to be selected.
        """
        _check_threshold(threshold, 0.5)
        return self.mean_selected**2 / ((2 * threshold - 1) * len(self.frequencies))

    def __repr__(self) -> str:
        return f"StabilityResult(parameters={len(self.frequencies)}, n_failed={self.n_failed})"


def stability(resampler: Resampler, n: int) -> StabilityResult:
    fit = resampler.fit
    if not _candidates(fit).any():
        raise OptionError(
            "stability counts selections, and this fit selects nothing: it needs penalized "
            "parameters, and a penalty other than 'none' or 'ridge'."
        )
    refits = resampler.run(Halves(stored_rows(fit.sample, "stability")), n, "half-samples")
    if not len(refits.number):
        raise DataError(f"Every half-sample failed: {refits.failures.most_common(1)[0][0]}")
    return StabilityResult(fit, refits)


def _candidates(fit: Fit) -> np.ndarray:
    return fit.is_selectable & ~fit.path.penalties.has(PenaltyKind.RIDGE)


def _check_threshold(threshold: float, least: float) -> None:
    if not isinstance(threshold, Real) or not least < threshold <= 1:
        raise OptionError(f"threshold must be above {least} and at most 1; got {threshold!r}.")
