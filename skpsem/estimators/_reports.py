"""The methods that report on a fitted estimator."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skpsem._messages import check_count
from skpsem._parallel import single_threaded_blas
from skpsem.estimators._base import BaseSEM
from skpsem.estimators._labelled import CoefficientTables, require_fit
from skpsem.estimators.arguments._options import seed_of
from skpsem.inference import _inspect, _residuals
from skpsem.inference._estimates import EstimateOptions, estimate_table, labelled_covariance
from skpsem.inference._fit import Fit
from skpsem.inference._point import Point
from skpsem.inference._quick_frames import text_index
from skpsem.inference.errors._covariance import covariance, safest_errors
from skpsem.inference.measures._measures import measures_along_path, measures_at
from skpsem.inference.tests import _hypotheses
from skpsem.inference.tests._modification import modification_indices
from skpsem.model._model import Model
from skpsem.report._overview import overview
from skpsem.report._summary import Summary, summarize
from skpsem.resample._bootstrap import BootstrapResult, bootstrap
from skpsem.resample._resampling import Resampler
from skpsem.resample._stability import StabilityResult, stability
from skpsem.selection.posterior._average import AverageResult


class ReportingSEM(CoefficientTables, BaseSEM):
    """All of this is computed on request, at the chosen point of the path."""

    def _fitted(self) -> Fit:
        require_fit(self)
        return self._fit

    @single_threaded_blas()
    def estimates(
        self,
        se: str = "auto",
        inference: str = "naive",
        level: float = 0.95,
        *,
        debias: bool = False,
        totals: bool = False,
        standardized_se: bool = False,
    ) -> pd.DataFrame:
        """Return the parameters with their errors, tests and standardized values.

        Parameters
        ----------
        se : {"auto", "sandwich", "sandwich_expected", "observed", "expected"}, default="auto"
            The kind of standard error. ``"auto"`` is ``"sandwich"`` with rows, ``"observed"``
            without, and ``"sandwich_expected"`` for least squares. Beside ordinal columns, only
            ``"sandwich"`` holds for continuous ones that are not normal.
        inference : {"naive", "decorrelated", "scheffe", "polyhedral"}, default="naive"
            How tests and intervals are made. ``"naive"`` takes the selected model as given; the
            others allow for the selection. ``"decorrelated"`` holds under any penalty, and gives
            kept and dropped parameters alike an estimate that the selection does not bias, with
            its interval. ``"polyhedral"`` is for the lasso, and implies `debias`.
        level : float, default=0.95
            The intervals' confidence level.
        debias : bool, default=False
            Take one Newton step toward the unpenalized fit of the selected model.
        totals : bool, default=False
            Under a reference group, give the other groups' totals in place of their increments.
        standardized_se : bool, default=False
            Add delta-method errors ``std_lv_se``, ``std_all_se`` and ``std_nox_se``.

        Returns
        -------
        estimates : DataFrame
            By parameter name: ``lhs op rhs group label status estimate se z p_value lower upper
            std_lv std_all std_nox``. A parameter that the penalty set to zero has no error,
            except under ``"decorrelated"``.

        References
        ----------
        Berk, R., Brown, L., Buja, A., Zhang, K. and Zhao, L. (2013). Valid post-selection
        inference. *The Annals of Statistics*, 41(2), 802-837.

        Lee, J. D., Sun, D. L., Sun, Y. and Taylor, J. E. (2016). Exact post-selection inference,
        with application to the lasso. *The Annals of Statistics*, 44(3), 907-927.

        Ning, Y. and Liu, H. (2017). A general theory of hypothesis tests and confidence regions
        for sparse high dimensional models. *The Annals of Statistics*, 45(1), 158-195.

        Examples
        --------
        >>> from skpsem import PenalizedSEM
        >>> from skpsem.datasets import load_holzinger_swineford
        >>> X = load_holzinger_swineford()
        >>> sem = PenalizedSEM("f =~ x1 + a * x2 + b * x3 + x9").fit(X)
        >>> sem.estimates().loc["x2<-f", ["estimate", "se"]].astype(float).round(2).tolist()
        [0.67, 0.13]
        """
        options = EstimateOptions(inference, level, debias, totals, standardized_se)
        point = Point.of(self._fitted())
        se = safest_errors(point, se) if inference == "decorrelated" else se
        return estimate_table(point, covariance(point, se), options)

    @single_threaded_blas()
    def vcov(self, se: str = "auto") -> pd.DataFrame:
        """Return the covariance of the free and the selected parameters.

        Parameters
        ----------
        se : str, default="auto"
            The kind of standard error, as in :meth:`estimates`.

        Returns
        -------
        covariance : DataFrame
            The estimates' sampling covariance, by parameter name on both axes.
        """
        point = Point.of(self._fitted())
        return labelled_covariance(point, covariance(point, se))

    @single_threaded_blas()
    def fit_measures(self, test: str = "auto", level: float = 0.90) -> pd.Series:
        """Return the test of fit and the fit indices, under lavaan's names with ``_`` for ``.``.

        Parameters
        ----------
        test : str, default="auto"
            The scaled test to add: ``"satorra_bentler"``, ``"satorra_bentler_mplus"``,
            ``"yuan_bentler"``, ``"scaled_shifted"``, or ``"standard"`` for none. ``"auto"`` is
            Yuan-Bentler under FIML, scaled and shifted under ULS, DWLS, a given weight or
            `shrinkage`, none under WLS or without rows, and else Satorra-Bentler. In its place,
            ``"browne_residual_nt"``, ``"browne_residual_nt_model"`` and ``"browne_residual_adf"``
            add Browne's residual test, under normal theory or distribution-free.
        level : float, default=0.90
            The confidence level of the RMSEA's interval.

        Returns
        -------
        measures : Series
            By name, such as ``chisq df pvalue cfi tli rmsea srmr aic bic``. Those of the scaled
            test end in ``_scaled``, and those of Browne's in ``_browne``.

        Examples
        --------
        >>> from skpsem import PenalizedSEM
        >>> from skpsem.datasets import load_holzinger_swineford
        >>> X = load_holzinger_swineford()
        >>> sem = PenalizedSEM("f =~ x1 + a * x2 + b * x3 + x9").fit(X)
        >>> sem.fit_measures()[["chisq", "df"]].round(1).tolist()
        [2.8, 2.0]
        """
        _, measures = measures_at(Point.of(self._fitted()), test, level, with_further=True)
        values = np.array([*measures.values()], dtype=float)
        return pd.Series(values, text_index([*measures]), copy=False)

    @single_threaded_blas()
    def fit_measures_path(self, test: str = "standard", level: float = 0.90) -> pd.DataFrame:
        """Return :meth:`fit_measures` at every point of the path.

        Parameters
        ----------
        test : str, default="standard"
            The scaled test to add, as in :meth:`fit_measures`. By default none.
        level : float, default=0.90
            The confidence level of the RMSEA's interval.

        Returns
        -------
        measures : DataFrame
            One column for each measure. Its rows are those of `path_`.
        """
        return pd.DataFrame(measures_along_path(self._fitted(), test, level), dtype=float)

    @single_threaded_blas()
    def summary(
        self,
        se: str = "auto",
        inference: str = "naive",
        level: float = 0.95,
        *,
        test: str = "auto",
        rmsea_level: float = 0.90,
        debias: bool = False,
        totals: bool = False,
        standardized_se: bool = False,
        digits: int = 3,
        sections: str | Iterable[str] | None = None,
    ) -> Summary:
        """Return a report that prints as text, and shows as HTML in a notebook.

        Parameters
        ----------
        se : str, default="auto"
            The kind of standard error, as in :meth:`estimates`.
        inference : {"naive", "decorrelated", "scheffe", "polyhedral"}, default="naive"
            How tests and intervals allow for the selection, as in :meth:`estimates`.
        level : float, default=0.95
            The confidence level of the parameters' intervals.
        test : str, default="auto"
            The scaled test to add, as in :meth:`fit_measures`.
        rmsea_level : float, default=0.90
            The confidence level of the RMSEA's interval.
        debias, totals, standardized_se : bool, default=False
            As in :meth:`estimates`.
        digits : int, default=3
            The number of decimals, from 0 to 15.
        sections : str or list of str, optional
            Of ``"overview"``, ``"fit"``, ``"parameters"``, ``"constraints"`` and
            ``"r_squared"``. By default all but the last.

        Returns
        -------
        summary : Summary
            The report.
        """
        check_count("digits", digits, 0)
        options = EstimateOptions(inference, level, debias, totals, standardized_se)
        point = Point.of(self._fitted())
        return summarize(overview(point, sections, se, options, test, rmsea_level), digits)

    def r_squared(self) -> pd.Series:
        """Return the explained share of variance of each variable that a path leads to.

        Returns
        -------
        r_squared : Series
            By variable. NaN where a variance is negative.
        """
        return _residuals.r_squared(self._fitted())

    @single_threaded_blas()
    def residuals(self, kind: str = "raw", *, of: str = "covariance") -> Any:
        """Return the sample's moments less the implied ones.

        Parameters
        ----------
        kind : {"raw", "correlation", "normalized", "standardized"}, default="raw"
            ``"normalized"`` divides by the error of the sample moment, ``"standardized"`` by
            that of the residual itself.
        of : {"covariance", "mean"}, default="covariance"
            ``"mean"`` covers thresholds too.

        Returns
        -------
        residuals : DataFrame or Series
            A matrix for the covariances, and a Series for the means.
        """
        return _residuals.residuals(Point.of(self._fitted()), kind, of)

    @single_threaded_blas()
    def modification_indices(self) -> pd.DataFrame:
        """Return the score test of freeing each parameter that is fixed, absent or dropped.

        Returns
        -------
        indices : DataFrame
            By parameter name: ``mi epc sepc_lv sepc_all sepc_nox``. Parameters that would not be
            identified are left out.

        Examples
        --------
        >>> from skpsem import PenalizedSEM
        >>> from skpsem.datasets import load_holzinger_swineford
        >>> X = load_holzinger_swineford()
        >>> sem = PenalizedSEM("visual =~ x1 + x2 + x3 + x7 + x8").fit(X)
        >>> sem.modification_indices()["mi"].idxmax()
        'x7<->x8'
        """
        return modification_indices(self._fitted())

    @single_threaded_blas()
    def score_test(self) -> pd.DataFrame:
        """Return the score tests of releasing each equality, and all of them at once.

        Returns
        -------
        tests : DataFrame
            By equality, and last ``"total"``: ``chisq df pvalue``.
        """
        return _hypotheses.score_test(self._fitted())

    @single_threaded_blas()
    def wald_test(self, hypothesis: str, se: str = "auto") -> pd.Series:
        """Test equalities among the parameters.

        Parameters
        ----------
        hypothesis : str
            Such as ``"a == b; c == 0"``, in labels, or in parameter names within backticks.
        se : str, default="auto"
            As in :meth:`estimates`.

        Returns
        -------
        test : Series
            ``chisq df pvalue``.

        Examples
        --------
        >>> from skpsem import PenalizedSEM
        >>> from skpsem.datasets import load_holzinger_swineford
        >>> X = load_holzinger_swineford()
        >>> sem = PenalizedSEM("f =~ x1 + a * x2 + b * x3 + x9").fit(X)
        >>> sem.wald_test("a == b").round(2).tolist()
        [5.03, 1.0, 0.02]
        """
        point = Point.of(self._fitted())
        return _hypotheses.wald_test(point, covariance(point, se), hypothesis)

    @single_threaded_blas()
    def inspect(self, name: str) -> Any:
        """Return one of the quantities behind the fit, as a labelled pandas object.

        Parameters
        ----------
        name : str
            Such as ``"sample_cov"``, ``"paths"``, ``"loss_gradient"``, ``"jacobian"`` or
            ``"observed_information"``. An unknown name's error lists them all.

        Returns
        -------
        quantity : Series or DataFrame
            The quantity at the chosen point.

        Examples
        --------
        >>> from skpsem import PenalizedSEM
        >>> from skpsem.datasets import load_holzinger_swineford
        >>> X = load_holzinger_swineford()
        >>> sem = PenalizedSEM("f =~ x1 + a * x2 + b * x3 + x9").fit(X)
        >>> sem.inspect("sample_cov").shape
        (4, 4)
        """
        fit = self._fitted()
        tables = {"point": self.path_.iloc[fit.index], "path": self.path_, "coef": self.coef_}
        return _inspect.inspect(fit, name, tables)

    @single_threaded_blas()
    def average(self, random_state: Any = None) -> AverageResult:
        """Average over the models that the penalized parameters allow, each by its probability.

        The likelihood is approximated about the point that BIC chooses, so the result is the same
        under every selector.

        Parameters
        ----------
        random_state : int or RandomState, optional
            Seeds the sampler. By default the fit's seed, so that the result repeats.

        Returns
        -------
        result : AverageResult
            Each penalized parameter's probability of being nonzero, and the averaged estimates.
        """
        fit = self._fitted()
        seed = fit.request.options.seed if random_state is None else seed_of(random_state)
        return AverageResult(fit, seed, self.labels_)

    def selected_model(self) -> Model:
        """Return the model with this point's zeros fixed and the other parameters free.

        A parameter that stayed at its target is fixed there, and fused parameters share a label.

        Returns
        -------
        model : Model
            A model without penalties, to refit, edit or export.
        """
        check_is_fitted(self)
        return self._model._selected(self._fit.table, self._fit.distinct)

    def _resampler(self, n: int, random_state: Any) -> Resampler:
        check_count("n", n, 1)
        seed = int(self._random(random_state).randint(np.iinfo(np.int32).max))
        return Resampler(self._fitted(), seed, self.n_jobs, bool(self.verbose))

    def bootstrap(
        self, n: int = 1000, kind: str = "rows", *, random_state: Any = None
    ) -> BootstrapResult:
        """Refit on resamples, repeating the selection in each.

        Parameters
        ----------
        n : int, default=1000
            The number of draws.
        kind : {"rows", "parametric", "bollen_stine"}, default="rows"
            Draw rows within groups, draw from the fitted model, or draw rows that were turned to
            fit the model exactly, for a test of fit.
        random_state : int or RandomState, optional
            Seeds the draws. By default the estimator's. The result is the same for any `n_jobs`.

        Returns
        -------
        result : BootstrapResult
            The draws' estimates, from which come errors, intervals and the test of fit.

        References
        ----------
        Bollen, K. A. and Stine, R. A. (1992). Bootstrapping goodness-of-fit measures in
        structural equation models. *Sociological Methods & Research*, 21(2), 205-229.
        """
        return bootstrap(self._resampler(n, random_state), n, kind)

    def stability(self, n: int = 100, *, random_state: Any = None) -> StabilityResult:
        """Count how often each penalized parameter is selected on half of the rows.

        Parameters
        ----------
        n : int, default=100
            The number of half-samples.
        random_state : int or RandomState, optional
            Seeds the draws. By default the estimator's. The result is the same for any `n_jobs`.

        Returns
        -------
        result : StabilityResult
            Each penalized parameter's share of selections.

        References
        ----------
        Meinshausen, N. and Bühlmann, P. (2010). Stability selection. *Journal of the Royal
        Statistical Society B*, 72(4), 417-473.
        """
        return stability(self._resampler(n, random_state), n)
