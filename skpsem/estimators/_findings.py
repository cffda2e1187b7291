"""The methods that give what a paper reports: reliability, validity, effects and tables."""

from collections.abc import Iterable, Mapping

import pandas as pd

from skpsem._messages import check_flag
from skpsem._parallel import single_threaded_blas
from skpsem.estimators._reports import ReportingSEM
from skpsem.inference._effects import EffectOptions, chosen_variables, effects
from skpsem.inference._estimates import check_level
from skpsem.inference._point import Point
from skpsem.inference._routes import specific_effects
from skpsem.inference.errors._covariance import choose_errors, covariance
from skpsem.inference.reliability._frames import discriminant_validity, reliability
from skpsem.inference.reliability._intervals import Intervals
from skpsem.resample._bootstrap import BootstrapResult, draws_of

Scales = Mapping[str, Iterable[str]] | None


class FindingsSEM(ReportingSEM):
    """Like the other reports, these are computed on request at the chosen point."""

    @single_threaded_blas()
    def reliability(
        self,
        *,
        scales: Scales = None,
        intervals: bool = False,
        se: str = "auto",
        level: float = 0.95,
        bootstrap: BootstrapResult | None = None,
    ) -> pd.DataFrame:
        """Return the reliability of each factor's sum score, and its average variance extracted.

        Items that go against most others are scored in reverse. Ordinal items are scored 1, 2, 3
        and so on, so alpha and omega are those of the observed sum (Green and Yang 2009).

        Parameters
        ----------
        scales : dict, optional
            The items to sum, by factor. By default a factor has its free and fixed loadings'
            items. An item with only penalized or rotated loadings goes where it loads most.
        intervals : bool, default=False
            Add each coefficient's ``_se``, ``_lower`` and ``_upper``, by the delta method.
        se : str, default="auto"
            The kind of standard error, as in :meth:`estimates`.
        level : float, default=0.95
            The intervals' confidence level.
        bootstrap : BootstrapResult, optional
            This fit's draws, for percentile intervals of all but alpha. It implies `intervals`.

        Returns
        -------
        reliability : DataFrame
            By factor, under any group: Cronbach's ``alpha``; ``omega``, the share of the sum's
            model-implied variance that is due to the factors; ``omega_hierarchical``, the share
            due to this factor alone in a bifactor or higher-order model, and otherwise NaN;
            ``ave``; the summed ``indicators``; and those of them that are ``reversed``.

        See Also
        --------
        discriminant_validity : How well the factors can be told apart.

        References
        ----------
        Fornell, C. and Larcker, D. F. (1981). Evaluating structural equation models with
        unobservable variables and measurement error. *Journal of Marketing Research*, 18(1), 39-50.

        Green, S. B. and Yang, Y. (2009). Reliability of summed item scores using structural
        equation modeling: An alternative to coefficient alpha. *Psychometrika*, 74(1), 155-167.

        Examples
        --------
        >>> from skpsem import PenalizedSEM
        >>> from skpsem.datasets import load_holzinger_swineford
        >>> X = load_holzinger_swineford()
        >>> sem = PenalizedSEM("visual =~ x1 + x2 + x3; textual =~ x4 + x5 + x6").fit(X)
        >>> sem.reliability()["omega"].round(2).to_dict()
        {'visual': 0.63, 'textual': 0.89}
        """
        point = Point.of(self._fitted())
        return reliability(point, scales, _intervals(point, intervals, se, level, bootstrap))

    @single_threaded_blas()
    def discriminant_validity(
        self,
        *,
        scales: Scales = None,
        intervals: bool = False,
        se: str = "auto",
        level: float = 0.95,
        bootstrap: BootstrapResult | None = None,
    ) -> pd.DataFrame:
        """Return the correlation and the heterotrait-monotrait ratio of each two factors.

        Parameters
        ----------
        scales : dict, optional
            Each factor's items, as in :meth:`reliability`.
        intervals : bool, default=False
            Add ``_se``, ``_lower`` and ``_upper`` for ``correlation`` and ``htmt``.
        se : str, default="auto"
            The kind of standard error, as in :meth:`estimates`.
        level : float, default=0.95
            The intervals' confidence level.
        bootstrap : BootstrapResult, optional
            This fit's draws, for percentile intervals of the correlations. It implies `intervals`.

        Returns
        -------
        validity : DataFrame
            By names such as ``f<->g``: ``lhs rhs group``; the model's ``correlation``; and from the
            items' absolute correlations ``htmt``, with arithmetic means, and ``htmt2``, with
            geometric ones. These two are NaN if the factors share an item, or one has only one.

        References
        ----------
        Henseler, J., Ringle, C. M. and Sarstedt, M. (2015). A new criterion for assessing
        discriminant validity in variance-based structural equation modeling. *Journal of the
        Academy of Marketing Science*, 43(1), 115-135.

        Examples
        --------
        >>> from skpsem import PenalizedSEM
        >>> from skpsem.datasets import load_holzinger_swineford
        >>> X = load_holzinger_swineford()
        >>> sem = PenalizedSEM("visual =~ x1 + x2 + x3; textual =~ x4 + x5 + x6").fit(X)
        >>> sem.discriminant_validity()["htmt"].round(2).to_dict()
        {'visual<->textual': 0.42}
        """
        point = Point.of(self._fitted())
        asked = _intervals(point, intervals, se, level, bootstrap)
        return discriminant_validity(point, scales, asked)

    @single_threaded_blas()
    def effects(
        self,
        se: str = "auto",
        level: float = 0.95,
        *,
        specific: bool = False,
        cause: str | Iterable[str] | None = None,
        outcome: str | Iterable[str] | None = None,
        bootstrap: BootstrapResult | None = None,
    ) -> pd.DataFrame:
        """Return the direct, indirect and total effect along every chain of paths.

        Parameters
        ----------
        se : str, default="auto"
            The kind of standard error, as in :meth:`estimates`. The effects' errors follow by the
            delta method, and take the selected model as given.
        level : float, default=0.95
            The intervals' confidence level.
        specific : bool, default=False
            Split the indirect effects, with a row for each route whose paths are not zero. More
            than 100,000 routes are refused, and so is a loop, which has endless ones.
        cause, outcome : str or list of str, optional
            Keep only the effects of these variables, and on these.
        bootstrap : BootstrapResult, optional
            This fit's draws, for errors, percentile intervals and p-values in place of `se`.

        Returns
        -------
        effects : DataFrame
            By names such as ``y<-x``: ``lhs rhs group direct indirect total``, and for each of
            the three effects the columns ``_se``, ``_p_value``, ``_lower``, ``_upper`` and
            ``_std_all``. With `specific`, by names such as ``y<-m<-x``: ``lhs rhs via group
            estimate se p_value lower upper std_all``, where ``via`` has the mediators in the order
            from the cause.

        Examples
        --------
        >>> from skpsem import PenalizedSEM
        >>> from skpsem.datasets import load_holzinger_swineford
        >>> X = load_holzinger_swineford()
        >>> sem = PenalizedSEM("x4 ~ x1; x5 ~ x4 + x1").fit(X)
        >>> sem.effects().loc["x5<-x1", ["direct", "indirect"]].astype(float).round(2).tolist()
        [0.03, 0.3]
        >>> sem.effects(specific=True)["estimate"].round(2).to_dict()
        {'x5<-x4<-x1': 0.3}
        """
        check_flag("specific", specific)
        point = Point.of(self._fitted())
        is_cause = chosen_variables(point.table, "cause", cause)
        is_outcome = chosen_variables(point.table, "outcome", outcome)
        asked = _intervals(point, True, se, level, bootstrap)
        assert asked is not None
        options = EffectOptions(is_cause, is_outcome, level, asked.covariance, asked.draws)
        return (specific_effects if specific else effects)(point, options)


def _intervals(
    point: Point, are_wanted: bool, se: str, level: float, bootstrap: BootstrapResult | None
) -> Intervals | None:
    check_flag("intervals", are_wanted)
    check_level(level)
    kind = choose_errors(point, se)
    if bootstrap is not None:
        return Intervals(level, kind, draws=draws_of(point.fit, bootstrap))
    return Intervals(level, kind, covariance(point, se)) if are_wanted else None
