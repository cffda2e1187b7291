"""The bootstrap, and its intervals."""

from functools import cached_property, partial

import numpy as np
import pandas as pd
from scipy import special

from skpsem._messages import check_choice
from skpsem._typing import Floats
from skpsem.data._design import SamplingDesign
from skpsem.exceptions import DataError, OptionError
from skpsem.inference._estimates import check_level
from skpsem.inference._fit import Fit
from skpsem.inference._frames import labelled_draws
from skpsem.resample._draws import FromModel, bollen_stine_transform
from skpsem.resample._resampling import Draw, Refits, Resampler

_MOST_JACKKNIFE_BLOCKS = 500


class BootstrapResult:
    """What ``bootstrap`` returns.

    Attributes
    ----------
    kind : str
        How the rows were drawn: ``"rows"``, ``"parametric"`` or ``"bollen_stine"``.
    draws : DataFrame
        The free, penalized and defined parameters of each draw that succeeded, by its number.
        NaN where a draw lacks the ordinal category that a parameter rests on.
    n_failed : int
        How many draws failed, and are left out.
    failures : dict
        How many draws failed for each reason.
    chisq : Series
        Each draw's test statistic.
    pvalue : float
        The share of draws that fit at least as badly as the data, counting the data as one.
        NaN for ``kind="rows"``, whose draws do not come from the model.

    Examples
    --------
    >>> from skpsem import PenalizedSEM
    >>> from skpsem.datasets import load_holzinger_swineford
    >>> X = load_holzinger_swineford()
    >>> result = PenalizedSEM("x4 ~ x1").fit(X).bootstrap(20, random_state=0)
    >>> result.estimates().columns.tolist()
    ['estimate', 'mean', 'se', 'lower', 'upper', 'frequency']
    """

    __module__ = "skpsem"

    def __init__(self, resampler: Resampler, kind: str, refits: Refits) -> None:
        fit, index = resampler.fit, pd.Index(refits.number, name="draw")
        self._resampler, self._theta, self.kind = resampler, refits.theta, kind
        self.draws = labelled_draws(fit, refits.theta).set_axis(index)
        self.n_failed, self.failures = refits.failures.total(), dict(refits.failures)
        self.chisq = pd.Series(fit.sample.n_effective * refits.loss, index=index, name="chisq")
        n_worse = int((refits.loss >= fit.path.loss[fit.index] - 1e-10).sum())
        has_test = kind != "rows" and len(index) > 0 and fit.df > 0
        self.pvalue = (n_worse + 1) / (len(index) + 1) if has_test else np.nan

    def estimates(self, level: float = 0.95, method: str = "percentile") -> pd.DataFrame:
        """Return bootstrap errors and intervals.

        Parameters
        ----------
        level : float, default=0.95
            The intervals' confidence level.
        method : {"percentile", "bca"}, default="percentile"
            ``"bca"`` corrects for bias and skewness (Efron 1987), at the cost of a jackknife.

        Returns
        -------
        estimates : DataFrame
            By parameter name: ``estimate mean se lower upper frequency``, the last being the
            share of draws in which it is not zero.

        References
        ----------
        Efron, B. (1987). Better bootstrap confidence intervals. *Journal of the American
        Statistical Association*, 82(397), 171-185.
        """
        check_level(level)
        check_choice("method", method, ("percentile", "bca"))
        self._check_draws()
        # A draw that lacks an ordinal category may say nothing of a threshold. Means skip it.
        fit, draws = self._resampler.fit, self.draws
        estimate = labelled_draws(fit, fit.theta[None]).to_numpy()[0]
        tails = np.full((len(estimate), 2), [(1 - level) / 2, (1 + level) / 2])
        if method == "bca":
            # Ties count as half, because a penalized parameter is often exactly zero.
            below = (np.sign(estimate - draws).mean().to_numpy() + 1) / 2
            bias = special.ndtri(np.clip(below, 0.5 / len(draws), 1 - 0.5 / len(draws)))[:, None]
            z = bias + special.ndtri(tails)
            tails = special.ndtr(bias + z / np.maximum(1 - self._acceleration[:, None] * z, 1e-9))
        pairs = zip(draws.to_numpy().T, np.nan_to_num(tails), strict=True)
        lower, upper = np.reshape([_quantiles(column, at) for column, at in pairs], (-1, 2)).T
        columns = {"estimate": estimate, "mean": draws.mean(), "se": draws.std()}
        columns |= {"lower": lower, "upper": upper, "frequency": np.sign(draws.abs()).mean()}
        return pd.DataFrame(columns, index=self.draws.columns)

    def _check_draws(self) -> None:
        if len(self.draws) < 2:
            raise DataError(f"Only {len(self.draws)} draws succeeded; see the result's failures.")

    @cached_property
    def _acceleration(self) -> Floats:
        if self.kind != "rows":
            raise OptionError("method='bca' is for kind='rows'. Use method='percentile'.")
        fit = self._resampler.fit
        design = fit.sample.design("A BCa interval")
        blocks = design.jackknife_blocks(_MOST_JACKKNIFE_BLOCKS, self._resampler.seed)
        draw = partial(design.leave_out, blocks)
        refits = self._resampler.run(draw, int(blocks.max()) + 1, "jackknife refits")
        weights = design.block_weights(blocks)[refits.number]
        values = labelled_draws(fit, refits.theta).to_numpy()
        known = weights[:, None] * ~np.isnan(values)
        mean = np.nansum(known * values, axis=0) / np.maximum(known.sum(axis=0), 1e-300)
        influence = np.nan_to_num(mean - values)
        return weights @ influence**3 / (6 * (weights @ influence**2) ** 1.5 + 1e-300)

    def __repr__(self) -> str:
        counts = f"draws={len(self.draws)}, n_failed={self.n_failed}"
        return f"BootstrapResult(kind={self.kind!r}, {counts})"


def draws_of(fit: Fit, result: object) -> Floats:
    """Return the draws of theta in a result, which must be one of this fit."""
    if not isinstance(result, BootstrapResult):
        raise OptionError(
            f"bootstrap must be what this fit's bootstrap() returns; got {type(result).__name__}."
        )
    other = result._resampler.fit
    if other.table.names != fit.table.names or not np.array_equal(other.theta, fit.theta):
        raise OptionError("These draws are of another fit. Pass those of this fit's bootstrap().")
    result._check_draws()
    return result._theta


def _quantiles(draws: Floats, at: Floats) -> Floats:
    known = draws[~np.isnan(draws)]
    return np.quantile(known, at) if len(known) else at * np.nan


def bootstrap(resampler: Resampler, n: int, kind: str) -> BootstrapResult:
    check_choice("kind", kind, ("rows", "parametric", "bollen_stine"))
    fit = resampler.fit
    draw: Draw
    if kind == "parametric":
        draw = FromModel(fit)
    elif kind == "rows":
        draw = fit.sample.design("The bootstrap").bootstrap
    else:
        draw = SamplingDesign(bollen_stine_transform(fit)).bootstrap
    return BootstrapResult(resampler, kind, resampler.run(draw, n, "bootstrap draws"))
