"""Stability selection (Meinshausen and Bühlmann 2010)."""

from numbers import Real

import pandas as pd

from skpsem.exceptions import DataError, OptionError
from skpsem.inference._candidates import Candidates
from skpsem.inference._fit import Fit
from skpsem.resample._resampling import Refits, Resampler


class StabilityResult:
    """What ``stability`` returns.

    Attributes
    ----------
    frequencies : Series
        By penalized parameter, the share of half-samples that selected it. A penalized difference
        has a name such as ``"b<-a - c<-b"``, and is selected where the two are not fused.
    mean_selected : float
        How many a half-sample selected, on average.
    n_failed : int
        How many half-samples failed, and are left out.
    failures : dict
        How many half-samples failed for each reason.

    References
    ----------
    Meinshausen, N. and Bühlmann, P. (2010). Stability selection. *Journal of the Royal
    Statistical Society B*, 72(4), 417-473.

    Examples
    --------
    >>> from skpsem import PenalizedSEM
    >>> from skpsem.datasets import load_holzinger_swineford
    >>> X = load_holzinger_swineford()
    >>> sem = PenalizedSEM("x4 ~ pen() * x5 + pen() * x8", lam=0.3, delta=3).fit(X)
    >>> sem.stability(10, random_state=0).selected(0.8)
    ['x4<-x5']
    """

    __module__ = "skpsem"

    def __init__(self, fit: Fit, refits: Refits) -> None:
        candidates = Candidates(fit)
        is_selected, names = (
            candidates.is_selected(refits.theta),
            pd.Index(candidates.names, name="name"),
        )
        self.frequencies = pd.Series(is_selected.mean(axis=0), index=names, name="frequency")
        self.mean_selected = float(self.frequencies.sum())
        self.n_failed, self.failures = refits.failures.total(), dict(refits.failures)

    def selected(self, threshold: float = 0.8) -> list[str]:
        """Return the parameters that at least this share of half-samples selected.

        Parameters
        ----------
        threshold : float, default=0.8
            The share of half-samples, above 0 and at most 1.

        Returns
        -------
        names : list of str
            Those of `frequencies` that reach the threshold.
        """
        _check_threshold(threshold, 0)
        return self.frequencies.index[self.frequencies >= threshold].tolist()

    def false_selection_bound(self, threshold: float = 0.8) -> float:
        """Return the bound on the expected number of false selections at a threshold above 0.5.

        It is q^2 / ((2 threshold - 1) Q), where half-samples select q of the Q parameters, and
        it assumes that the null parameters are equally likely to be selected.

        Parameters
        ----------
        threshold : float, default=0.8
            The share of half-samples, above 0.5 and at most 1.

        Returns
        -------
        bound : float
            At most so many null parameters are expected in :meth:`selected`.
        """
        _check_threshold(threshold, 0.5)
        return self.mean_selected**2 / ((2 * threshold - 1) * len(self.frequencies))

    def __repr__(self) -> str:
        return f"StabilityResult(parameters={len(self.frequencies)}, n_failed={self.n_failed})"


def stability(resampler: Resampler, n: int) -> StabilityResult:
    fit = resampler.fit
    if not Candidates(fit):
        raise OptionError(
            "stability counts selections, and this fit selects nothing: it needs penalized "
            "parameters, and a penalty other than 'none' or 'ridge'."
        )
    refits = resampler.run(fit.sample.design("stability").half_sample, n, "half-samples")
    if not len(refits.number):
        raise DataError(f"Every half-sample failed: {refits.failures.most_common(1)[0][0]}")
    return StabilityResult(fit, refits)


def _check_threshold(threshold: float, least: float) -> None:
    if not isinstance(threshold, Real) or not least < threshold <= 1:
        raise OptionError(f"threshold must be above {least} and at most 1; got {threshold!r}.")
