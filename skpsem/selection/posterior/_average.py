"""Estimates averaged over the models that the penalized parameters allow."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from skpsem._messages import check_range
from skpsem._typing import Floats, Ints
from skpsem.exceptions import ModelError, OptionError
from skpsem.inference._candidates import Candidates
from skpsem.inference._estimates import check_level
from skpsem.inference._fit import Fit
from skpsem.inference._frames import labelled_draws
from skpsem.selection._choice import at_best_bic
from skpsem.selection.posterior._posterior import THOROUGH, Posterior
from skpsem.selection.posterior._supported import supported_terms

_N_DRAWS = 4000


class AverageResult:
    """What ``average`` returns.

    Attributes
    ----------
    inclusion : Series
        Each penalized parameter's probability of being nonzero, or away from its target. A
        penalized difference has a name such as ``"b<-a - c<-b"``. NaN where the data say nothing
        of a parameter, as of a spare factor's loadings; such a one is held at zero.
    monte_carlo_error : Series
        The standard error of `inclusion` over seeds.
    draws : DataFrame
        The free, penalized and defined parameters in draws from the posterior.
    labels_ : dict
        The estimator's, for the plot.

    References
    ----------
    George, E. I. and McCulloch, R. E. (1993). Variable selection via Gibbs sampling. *Journal of
    the American Statistical Association*, 88(423), 881-889.

    Newton, M. A., Noueiry, A., Sarkar, D. and Ahlquist, P. (2004). Detecting differential gene
    expression with a semiparametric hierarchical mixture method. *Biostatistics*, 5(2), 155-176.

    Examples
    --------
    >>> from skpsem import PenalizedSEM
    >>> from skpsem.datasets import load_holzinger_swineford
    >>> X = load_holzinger_swineford()
    >>> result = PenalizedSEM("x4 ~ pen() * x5 + pen() * x8").fit(X).average(random_state=0)
    >>> result.selected()
    ['x4<-x5']
    """

    __module__ = "skpsem"

    def __init__(self, fit: Fit, seed: int, labels: Mapping[str, str]) -> None:
        self.labels_ = dict(labels)
        self._fit = fit = at_best_bic(fit)
        if not fit.path.converged[fit.index]:
            raise OptionError(
                "average() starts from a point of the path, and none has converged. Follow the "
                "warning that fit gave."
            )
        posterior = Posterior(fit, "average()", seed, THOROUGH, with_covariates=True)
        posterior.warn_unless_precise()
        self._candidates = candidates = Candidates(fit)
        self._by_term, names = posterior.inclusion, pd.Index(candidates.names, name="name")
        self.inclusion = pd.Series(posterior.inclusion[candidates.terms], names, name="inclusion")
        self.monte_carlo_error = pd.Series(posterior.error[candidates.terms], names, name="error")
        quadratic, random = posterior.quadratic, np.random.default_rng([seed, 1])
        self._mean = quadratic.thetas(posterior.mean[None])[0]
        self._thetas = quadratic.thetas(posterior.draw(_N_DRAWS), random)
        # Sums of steps leave rounding errors where a parameter is at its target.
        target = fit.path.penalties.target
        is_held = fit.is_selectable & (np.abs(self._thetas - target) < 1e-12 * fit.unit)
        self._thetas = np.where(is_held, target, self._thetas)
        self.draws = labelled_draws(fit, self._thetas)

    def estimates(self, level: float = 0.95) -> pd.DataFrame:
        """Return the posterior means, standard deviations and central intervals.

        The intervals describe what is credible given the sparsity that the data show, and cover
        weak effects less often than `level`. For coverage, see ``inference="decorrelated"``.

        Parameters
        ----------
        level : float, default=0.95
            The probability within each interval.

        Returns
        -------
        estimates : DataFrame
            By the name of each free, penalized and defined parameter: ``estimate se lower upper
            inclusion``, the last being its probability of not being zero.
        """
        frame = pd.DataFrame(_describe(self.draws.to_numpy(), level), self.draws.columns)
        n_own = len(frame) - len(self._fit.table.definitions)
        # The conditional means vary less than the draws, but say nothing of products.
        frame.iloc[:n_own, 0] = labelled_draws(self._fit, self._mean[None]).to_numpy()[0, :n_own]
        table, entries = self._fit.table, self._candidates.entries
        rows = np.flatnonzero(np.isin(table.index, entries) & table.is_reported)
        terms = self._fit.path.penalties.term_of_entry[table.index[rows]]
        frame.loc[[table.names[row] for row in rows], "inclusion"] = self._by_term[terms]
        return frame

    def effects(self, level: float = 0.95) -> pd.DataFrame:
        """Return the averaged direct, indirect and total effects along every possible chain.

        Parameters
        ----------
        level : float, default=0.95
            The probability within each interval.

        Returns
        -------
        effects : DataFrame
            By names such as ``y<-x``: ``lhs rhs group direct indirect total``, and for each of
            the three effects the columns ``_se``, ``_lower``, ``_upper`` and ``_inclusion``.
        """
        table, frames = self._fit.table, []
        totals = table.totals(self._thetas)
        for group, label in enumerate(table.schema.groups or [None]):
            rows = np.flatnonzero(table.is_path & (table.group == group))
            left, right, draws = _effects(table.left[rows], table.right[rows], totals[:, rows])
            lhs, rhs = ([table.variables[at] for at in side] for side in (left, right))
            columns: dict[str, Any] = {"lhs": lhs, "rhs": rhs, "group": [label] * len(lhs)}
            found = {kind: _describe(values, level) for kind, values in draws.items()}
            columns |= {kind: parts.pop("estimate") for kind, parts in found.items()}
            columns |= {f"{k}_{name}": c for k, parts in found.items() for name, c in parts.items()}
            suffix = "" if label is None else f"/{label}"
            names = [f"{a}<-{b}{suffix}" for a, b in zip(lhs, rhs, strict=True)]
            frames.append(pd.DataFrame(columns, pd.Index(names, name="name")))
        return pd.concat(frames)

    def selected(self, fdr: float = 0.05) -> list[str]:
        """Return the largest set of likely parameters that holds a false discovery rate.

        Parameters
        ----------
        fdr : float, default=0.05
            The most that their mean probability of being zero may be. Each has an `inclusion`
            above one half. As fusion is transitive, that holds of differences on average over
            those between two fused sets.

        Returns
        -------
        names : list of str
            In the order of `inclusion`.
        """
        check_range("fdr", fdr, 1e-300, 1, "between 0 and 1, such as 0.05")
        is_kept = supported_terms(self._fit, self._by_term, fdr)
        return self.inclusion.index[is_kept[self._candidates.terms]].tolist()

    def __repr__(self) -> str:
        counts = f"candidates={len(self.inclusion)}, expected_nonzero={self.inclusion.sum():.1f}"
        return f"AverageResult({counts})"


def _describe(draws: Floats, level: float) -> dict[str, Floats]:
    check_level(level)
    lower, upper = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0)
    columns = {"estimate": draws.mean(axis=0), "se": draws.std(axis=0, ddof=1)}
    return columns | {"lower": lower, "upper": upper, "inclusion": (draws != 0).mean(axis=0)}


def _effects(left: Ints, right: Ints, slopes: Floats) -> tuple[Ints, Ints, dict[str, Floats]]:
    """Return the ends of each effect that some draw of these paths has, and its draws by kind."""
    targets, into = np.unique(left, return_inverse=True)
    sources, out_of = np.unique(right, return_inverse=True)
    direct = np.zeros((len(slopes), len(targets), len(sources)))
    direct[:, into, out_of] = slopes
    _, as_target, as_source = np.intersect1d(targets, sources, return_indices=True)
    inner = direct[:, as_target][:, :, as_source]
    # The sum of the powers of the paths among mediators, by squaring, leaves exact zeros.
    reach, power = np.eye(len(as_target)) + inner, inner
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(12):
            if not (power := power @ power).any():
                break
            reach += reach @ power
        if not (np.abs(power) < 1e-8).all():
            raise ModelError(
                "In some draws a loop of paths has a gain of 1 or more, so no averaged total "
                "effect exists. The averaged paths themselves are in estimates()."
            )
    indirect = direct[:, :, as_source] @ reach @ direct[:, as_target]
    is_possible = np.count_nonzero(indirect, axis=0) > 0
    is_possible[into, out_of] |= slopes.any(axis=0)
    origin, end = np.nonzero(is_possible.T)
    draws = {"direct": direct[:, end, origin], "indirect": indirect[:, end, origin]}
    return targets[end], sources[origin], draws | {"total": draws["direct"] + draws["indirect"]}
