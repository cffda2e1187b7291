"""The methods that give what a paper reports: reliability, validity, effects and tables."""

from collections.abc import Iterable, Mapping
from typing import Literal

import pandas as pd

from skpsem._messages import check_choice, check_flag
from skpsem._parallel import single_threaded_blas
from skpsem.estimators._reports import ReportingSEM
from skpsem.exceptions import OptionError
from skpsem.inference._effects import EffectOptions, chosen_variables, effects
from skpsem.inference._estimates import check_level
from skpsem.inference._fit import Fit
from skpsem.inference._point import Point
from skpsem.inference._routes import specific_effects
from skpsem.inference.errors._covariance import choose_errors, covariance
from skpsem.inference.reliability._frames import discriminant_validity, reliability
from skpsem.inference.reliability._intervals import Intervals
from skpsem.report.tables._factors import correlations_table, reliability_table
from skpsem.report.tables._fit import fit_table
from skpsem.report.tables._loadings import loadings_table
from skpsem.report.tables._paths import paths_table
from skpsem.report.tables._style import Style, display_labels
from skpsem.report.tables._table import Table
from skpsem.resample._bootstrap import BootstrapResult, draws_of

Scales = Mapping[str, Iterable[str]] | None
_TABLES = {
    "loadings": loadings_table,
    "paths": paths_table,
    "correlations": correlations_table,
    "reliability": reliability_table,
}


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
        and so on, so alpha and omega are those of the observed sum (Green and Yang 2009). With two
        levels, each has the coefficients of its own components (Geldhof et al. 2014).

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
            By factor, under any group and level: Cronbach's ``alpha``; ``omega``, the share of the
            sum's model-implied variance that is due to the factors; ``omega_hierarchical``, the
            share due to this factor alone in a bifactor or higher-order model, and otherwise NaN;
            ``ave``; the summed ``indicators``; and those of them that are ``reversed``.

        See Also
        --------
        discriminant_validity : How well the factors can be told apart.

        References
        ----------
        Fornell, C. and Larcker, D. F. (1981). Evaluating structural equation models with
        unobservable variables and measurement error. *Journal of Marketing Research*, 18(1), 39-50.

        Geldhof, G. J., Preacher, K. J. and Zyphur, M. J. (2014). Reliability estimation in a
        multilevel confirmatory factor analysis framework. *Psychological Methods*, 19(1), 72-91.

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

    @single_threaded_blas()
    def table(
        self,
        kind: str,
        *others: "FindingsSEM",
        names: Iterable[str] | None = None,
        labels: Mapping[str, str] | Literal[False] | None = None,
        title: str | None = None,
        digits: int = 2,
        standardized: bool = True,
        intervals: bool = False,
        scales: Scales = None,
        se: str = "auto",
        inference: str = "naive",
        level: float = 0.95,
        test: str = "auto",
    ) -> Table:
        """Return a table for a paper, in APA style, to export to Word, LaTeX, Markdown or HTML.

        Parameters
        ----------
        kind : {"loadings", "paths", "correlations", "reliability", "fit"}
            The loading matrix with blanks for zeros, the structural paths with their tests, the
            factors' correlations, :meth:`reliability`, or the test of fit with the fit indices.
        *others : PenalizedSEM or SemiConfirmatoryFA
            For ``"fit"``, further fitted models, each of which gets a row.
        names : list of str, optional
            For ``"fit"``, a name for each model, this one first.
        labels : dict or False, optional
            The text to show for columns, factors, groups and defined parameters, by name. It adds
            to ``labels_``. False shows the names.
        title : str, optional
            In place of the kind's own.
        digits : int, default=2
            The number of decimals, from 1 to 15. P-values have 3, and fit indices at least 3.
        standardized : bool, default=True
            Whether ``"loadings"`` are standardized. ``"paths"`` shows both scales.
        intervals : bool, default=False
            Add confidence intervals to loadings, correlations and reliabilities.
        scales : dict, optional
            Each factor's items, as in :meth:`reliability`.
        se : str, default="auto"
            The kind of standard error, as in :meth:`estimates`.
        inference : {"naive", "decorrelated", "scheffe", "polyhedral"}, default="naive"
            How the tests of ``"paths"`` allow for the selection, as in :meth:`estimates`.
        level : float, default=0.95
            The intervals' confidence level. That of the RMSEA is 0.90.
        test : str, default="auto"
            For ``"fit"``, the test, as in :func:`compare`. ``"auto"`` scales it where the plain
            one is not valid even for normal data.

        Returns
        -------
        table : Table
            The table, with a panel for each group and level.

        Examples
        --------
        >>> from skpsem import PenalizedSEM
        >>> from skpsem.datasets import load_holzinger_swineford
        >>> X = load_holzinger_swineford()
        >>> sem = PenalizedSEM("visual =~ x1 + x2 + x3; textual =~ x4 + x5 + x6").fit(X)
        >>> print(sem.table("correlations", labels={"textual": "Verbal"}))
        Factor Correlations
          Factor       1  2
          1. visual    —
          2. Verbal  .46  —
          Note. N = 301.
        """
        check_choice("kind", kind, [*_TABLES, "fit"])
        fit, shown = self._fitted(), display_labels(self.labels_, labels)
        style = Style(shown, title, digits, standardized, intervals, se, inference, level, scales)
        if inference != "naive" and kind != "paths":
            raise OptionError(f"inference is for the table of 'paths', and not that of {kind!r}.")
        if kind == "fit":
            fits = [fit, *map(_fit_of, others)]
            return fit_table(fits, _model_names(names, len(fits)), test, style)
        if others or names is not None:
            raise OptionError(f"Only the table of 'fit' takes several models, and not {kind!r}.")
        return _TABLES[kind](Point.of(fit), style)


def _fit_of(estimator: object) -> Fit:
    if not isinstance(estimator, FindingsSEM):
        raise OptionError(
            "The other models must each be a fitted PenalizedSEM or SemiConfirmatoryFA; got "
            f"{type(estimator).__name__}."
        )
    return estimator._fitted()


def _model_names(names: Iterable[str] | None, n_models: int) -> list[str]:
    if names is None:
        return [f"Model {number + 1}" for number in range(n_models)]
    is_many = isinstance(names, Iterable) and not isinstance(names, str)
    found = [str(name) for name in (names if is_many else [names])]
    if len(found) != n_models:
        raise OptionError(f"names must have one entry for each of the {n_models} fits.")
    return found


def _intervals(
    point: Point, are_wanted: bool, se: str, level: float, bootstrap: BootstrapResult | None
) -> Intervals | None:
    check_flag("intervals", are_wanted)
    check_level(level)
    kind, df = choose_errors(point, se), point.sample.error_df
    if bootstrap is not None:
        return Intervals(level, kind, draws=draws_of(point.fit, bootstrap))
    return Intervals(level, kind, covariance(point, se), df=df) if are_wanted else None
