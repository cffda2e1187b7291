"""`MeasurementInvariance`."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from skpsem._messages import check_choice, check_count, warn
from skpsem._parallel import single_threaded_blas
from skpsem._typing import Floats
from skpsem.estimators._base import BaseSEM
from skpsem.estimators._docs import with_shared_docs
from skpsem.estimators._new_rows import RowFunction
from skpsem.estimators.arguments import _inputs, _options
from skpsem.estimators.arguments._levels import refuse_levels
from skpsem.estimators.arguments._options import seed_of
from skpsem.estimators.invariance._levels import copies_in_groups
from skpsem.estimators.invariance._occasions import Occasions
from skpsem.exceptions import DataError, OptionError
from skpsem.implied._moments import Implied
from skpsem.inference._candidates import Candidates
from skpsem.inference._estimates import EstimateOptions, check_level
from skpsem.inference._fit import Fit
from skpsem.inference._point import Point
from skpsem.inference.errors._covariance import safest_errors
from skpsem.inference.measures._measures import measures_at
from skpsem.invariance import _tables
from skpsem.invariance._aligned import AlignedSolution
from skpsem.invariance._common import with_common_values
from skpsem.invariance._copies import Copies, arrange
from skpsem.invariance._measurement import configural_model
from skpsem.invariance._origins import with_best_origins
from skpsem.invariance._penalized import PenalizedSolution
from skpsem.invariance._solution import Solution
from skpsem.methods._base import EstimationMethod
from skpsem.model._model import Model
from skpsem.model._table import ParameterTable
from skpsem.moments._sample import Sample
from skpsem.optimize._problem import Problem
from skpsem.report._invariance import deviation_block, factor_blocks, invariance_alerts
from skpsem.report._overview import overview
from skpsem.report._summary import Summary, summarize

_SOLUTIONS: dict[str, type[Solution]] = {
    "penalized": PenalizedSolution,
    "alignment": AlignedSolution,
}
_INFERENCES = ("auto", "average", "bootstrap", "naive")
_N_DRAWS = {"average": 2000, "naive": 4000, "bootstrap": 200}
_RESULTS = ("factor_means_", "factor_variances_", "deviations_", "deviation_sizes_", "loadings_")


@with_shared_docs
class MeasurementInvariance(BaseSEM):
    """Compare factor means across groups or occasions, and find the items that work differently.

    In each group, a loading, intercept or threshold is a common value plus a deviation, and the
    deviations are penalized. The common values belong to no group and no item is a marker: the
    items that agree place each group on the common scale. Residual variances, and all
    covariances, are free in each group.

    Parameters
    ----------
    model : str or Model
        The measurement model of one group: factors, their items, and residual covariances. How
        it scales the factors does not matter.
    group : str or int, optional
        The column of X with the groups' labels.
    occasions : dict, optional
        For wide data, in place of `group`: ``{label: {item: column}}``. The factors, and the
        residuals of each item, covary over the occasions.
    method : {"penalized", "alignment"}, default="penalized"
        How the groups are placed. ``"alignment"`` (Asparouhov and Muthén, 2014) fits the
        configural model, and then takes the means and variances under which the groups' loadings
        and intercepts differ most simply. A deviation is then what differs from the invariant
        groups' mean at the level 0.001. The penalty's and selector's parameters have no effect,
        and `fit_measures` gives the configural model's.
    reference_group : label, optional
        Restate the result so that this group or occasion has factor means of 0 and variances of
        1. It decides nothing else.
    standardize : bool, default=True
        Penalize each deviation in units of its precision, so that neither an item's unit nor a
        group's size decides what is selected.
    n_lams, n_deltas : int, default=25 and 4
        The sizes of the automatic grids.
    {other parameters}

    Attributes
    ----------
    factor_means_, factor_variances_ : DataFrame of shape (n_groups, n_factors)
        The means average 0 over the groups, and the variances' geometric mean is 1.
    deviations_ : DataFrame of shape (n_parameters, n_groups)
        Each loading's, intercept's and threshold's distance from its common value, with exact
        zeros, and NaN where a group lacks it. Where the data cannot say which side deviates, as
        with two groups, each gets half. If a loading deviates, its item's intercept does so at all
        origins of the factor but one; the origin here is the fitted one, with the fewest.
    deviation_sizes_ : DataFrame of shape (n_items, n_groups)
        How far an item's expected response is from the common one, in the item's standard
        deviations: the root of the mean square over the group's factors, with the sign of the
        mean. It does not hang on the origin.
    loadings_ : DataFrame of shape (n_items, n_factors)
        The common loadings. An ordinal item's are for a residual variance of 1.
    {other attributes}

    See Also
    --------
    invariance_table : The classic ladder of tests.

    References
    ----------
    Asparouhov, T. and Muthén, B. (2014). Multiple-group factor analysis alignment. *Structural
    Equation Modeling*, 21(4), 495-508.

    Nye, C. D. and Drasgow, F. (2011). Effect size indices for analyses of measurement
    equivalence. *Journal of Applied Psychology*, 96(5), 966-980.

    Examples
    --------
    >>> from skpsem import MeasurementInvariance
    >>> from skpsem.datasets import load_holzinger_swineford
    >>> X = load_holzinger_swineford()
    >>> text = "visual =~ x1 + x2 + x3; textual =~ x4 + x5 + x6; speed =~ x7 + x8 + x9"
    >>> fit = MeasurementInvariance(text, group="school").fit(X)
    >>> fit.deviations_.index[fit.deviations_.any(axis=1)].tolist()
    ['x3<-1', 'x7<-1']
    """

    __module__ = "skpsem"
    _DERIVED = (*BaseSEM._DERIVED, *_RESULTS, "_solution")
    _copies: Copies
    _method: str
    _reference: int | None

    def __init__(
        self,
        model: str | Model,
        *,
        group: str | int | None = None,
        occasions: Mapping[Hashable, Mapping[str, str]] | None = None,
        method: str = "penalized",
        reference_group: Any = None,
        standardize: bool = True,
        penalty: str = "mcp",
        lam: Any = None,
        delta: Any = None,
        n_lams: int = 25,
        n_deltas: int = 4,
        max_steps: int | None = None,
        selector: str = "bic",
        ebic_gamma: float = 0.5,
        fdr: float = 0.05,
        refine: bool = False,
        cv: Any = 5,
        loss: Any = "auto",
        likelihood: str = "normal",
        missing: str = "two_stage",
        group_order: Any = None,
        columns: Any = None,
        ordered: Any = None,
        missing_values: Any = None,
        auxiliary: Any = None,
        sampling_weight: str | int | None = None,
        cluster: str | int | None = None,
        strata: str | int | None = None,
        shrinkage: float = 0.0,
        factor_scores: str = "regression",
        solver: str = "auto",
        tol: float = 1e-6,
        max_iter: int = 500,
        store_data: bool = True,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.model = model
        self.group = group
        self.occasions = occasions
        self.method = method
        self.reference_group = reference_group
        self.standardize = standardize
        self.penalty = penalty
        self.lam = lam
        self.delta = delta
        self.n_lams = n_lams
        self.n_deltas = n_deltas
        self.max_steps = max_steps
        self.selector = selector
        self.ebic_gamma = ebic_gamma
        self.fdr = fdr
        self.refine = refine
        self.cv = cv
        self.loss = loss
        self.likelihood = likelihood
        self.missing = missing
        self.group_order = group_order
        self.columns = columns
        self.ordered = ordered
        self.missing_values = missing_values
        self.auxiliary = auxiliary
        self.sampling_weight = sampling_weight
        self.cluster = cluster
        self.strata = strata
        self.shrinkage = shrinkage
        self.factor_scores = factor_scores
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter
        self.store_data = store_data
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _names_its_columns(self) -> bool:
        if not isinstance(self.model, str | Model):
            raise OptionError(f"model must be a text or a Model; got {self.model!r}.")
        check_choice("method", self.method, _SOLUTIONS)
        if self.group is not None and self.occasions is not None:
            raise OptionError("Set group= or occasions=, and not both.")
        if self.method == "penalized" and self.penalty in ("none", "backward"):
            raise OptionError(
                f"With every deviation free, as under penalty={self.penalty!r}, nothing places the "
                "groups. Use penalty='mcp', or invariance_table for unpenalized models."
            )
        return True

    def _configural(self) -> Model:
        model = Model(self.model) if isinstance(self.model, str) else self.model
        refuse_levels(model, "MeasurementInvariance")
        return configural_model(model)

    def _make_model(self, names: list[str], unassigned: list[str]) -> tuple[Model, list[str]]:
        model = self._configural()
        if self.occasions is not None:
            model = Occasions(model, self.occasions).wide_model(names)
        return model, model._observed

    def _make_table(
        self, model: Model, sample: Sample, method: EstimationMethod, first_seen: list[Hashable]
    ) -> tuple[ParameterTable, dict[str, Any]]:
        if sample.source == "covariances":
            raise DataError("Factor means need the items' means. Pass mean= to fit_moments.")
        table, coding = (
            model._build(_inputs.make_schema(None, sample.coding, method.models_gaps)),
            sample.coding,
        )
        if self.occasions is not None and not coding.labels:
            found = Occasions(self._configural(), self.occasions).copies(table, sample)
            copies = arrange(found, "occasion", tuple(self.occasions), table, sample)
        elif len(coding.labels) > 1 and self.occasions is None:
            copies = arrange(
                copies_in_groups(table), str(coding.group), coding.labels, table, sample
            )
        else:
            raise OptionError(
                "There is nothing to compare. Set group= to a column with two or more labels, or "
                "for wide data set occasions=."
            )
        if self.method == "alignment":
            kept = sample if self.store_data else replace(sample, rows=None)
            if method.why_not_chi_square(kept) and not method.can_be_robust(kept):
                kept.require_gamma("method='alignment', to test the deviations,")
            table = replace(table, states_means=True)
        else:
            table, copies = with_common_values(Problem(table, sample, method, "centred"), copies)
            options = _options.path_request(self).options
            table = with_best_origins(Problem(table, sample, method), copies, options)
        reference = _inputs.find_reference(self.reference_group, copies.labels)
        return table, {"_copies": copies, "_method": self.method, "_reference": reference}

    @single_threaded_blas()
    def _set_fit(self, fit: Fit) -> None:
        super()._set_fit(fit)
        self._solution = solution = _SOLUTIONS[self._method](fit, self._copies, self._reference)
        self.factor_means_, self.factor_variances_ = (
            _tables.by_factor(solution, one) for one in solution.moments
        )
        self.deviations_, self.deviation_sizes_ = (
            _tables.deviations(solution),
            _tables.sizes(solution),
        )
        self.loadings_ = _tables.common_loadings(solution)
        if not solution.converged:
            self.converged_ = False

    def _warn_of_result(self) -> None:
        if not self._solution.converged:
            warn(
                "The alignment reached no minimum, so the factor means are unreliable.",
                ConvergenceWarning,
            )
        _tables.warn_if_incomparable(self._solution)

    def _score_function(self) -> RowFunction:
        table, (shift, stretch) = self._fit.table, self._solution.placement
        rows = self._copies.rows[self._copies.intercepts[len(self._copies.items) :]].T
        placement = np.zeros((2, table.n_groups, len(table.latent)))
        placement[:, table.group[rows], table.left[rows] - len(table.observed)] = shift, stretch
        return partial(_placed, super()._score_function(), placement)

    def _inference(self, inference: str) -> str:
        check_is_fitted(self)
        check_choice("inference", inference, _INFERENCES)
        if inference == "average" and self._method == "alignment":
            raise OptionError(
                "Alignment selects no deviations, so there are no models to average. Use "
                "inference='naive' or 'bootstrap'."
            )
        if inference != "auto":
            return inference
        fit = self._fit
        if fit.why_not_chi_square and not fit.sample.has_gamma:
            return "naive" if fit.method.can_be_robust(fit.sample) else "none"
        return "average" if Candidates(fit) else "naive"

    @single_threaded_blas()
    def estimates(
        self,
        inference: str = "auto",
        level: float = 0.95,
        n_draws: int | None = None,
        random_state: Any = None,
    ) -> pd.DataFrame:
        """Return the factor means and variances with their errors, and the groups' ranks.

        Parameters
        ----------
        inference : {"auto", "average", "bootstrap", "naive"}, default="auto"
            ``"average"`` allows for the selection by weighing all sets of deviations, as
            ``PenalizedSEM.average`` does, given that two items of each factor agree in each group.
            ``"bootstrap"`` repeats the whole analysis on resampled
            rows. ``"naive"`` is the delta method, and under a penalty takes the deviating items as
            given. ``"auto"`` is ``"average"`` where a penalty selects, and else ``"naive"``.
        level : float, default=0.95
            The intervals' confidence level.
        n_draws : int, optional
            How many draws the errors are taken from: 200 for the bootstrap, else thousands.
        random_state : int or RandomState, optional
            Seeds the draws. By default the fit's seed, so that the result repeats.

        Returns
        -------
        estimates : DataFrame
            By factor and group: ``mean se lower upper``; ``rank``, 1 for the highest, with its
            interval ``best_rank worst_rank``; ``invariant_mean``, which full invariance would
            give; and ``variance variance_se variance_lower variance_upper``.
        """
        inference = self._inference(inference)
        check_level(level)
        if inference == "none":
            self._fit.sample.require_gamma("estimates()")
        n_draws = _N_DRAWS[inference] if n_draws is None else n_draws
        check_count("n_draws", n_draws, 10)
        seed = self._fit.request.options.seed if random_state is None else seed_of(random_state)
        draws = self._solution.draw(inference, n_draws, seed, self.n_jobs)
        return _tables.factor_estimates(self._solution, draws, level)

    @single_threaded_blas()
    def fit_measures(self, test: str = "auto", rmsea_level: float = 0.9) -> pd.Series:
        """Return the test of fit and the fit indices of the model with the selected deviations.

        Parameters
        ----------
        test : str, default="auto"
            The scaled test, as in ``PenalizedSEM.fit_measures``.
        rmsea_level : float, default=0.9
            The confidence level of the RMSEA's interval.

        Returns
        -------
        measures : Series
            By lavaan's names.
        """
        check_is_fitted(self)
        return pd.Series(measures_at(Point.of(self._fit), test, rmsea_level)[1])

    @single_threaded_blas()
    def summary(self, inference: str = "auto", level: float = 0.95, digits: int = 3) -> Summary:
        """Return a report of the fit, the ranked factor means, and the deviations.

        Parameters
        ----------
        inference : {"auto", "average", "bootstrap", "naive"}, default="auto"
            How the errors allow for the selection, as in :meth:`estimates`.
        level : float, default=0.95
            The intervals' confidence level.
        digits : int, default=3
            The decimals shown.

        Returns
        -------
        summary : Summary
            It prints as text, and shows as HTML in a notebook.
        """
        inference, solution = self._inference(inference), self._solution
        point = Point.of(self._fit)
        general = overview(
            point, ("overview", "fit"), safest_errors(point), EstimateOptions(), "auto", 0.9
        )
        blocks = invariance_alerts(solution) + summarize(general, digits)._blocks
        if inference == "none":
            check_level(level)
            unknown = np.full((1, *self.factor_means_.shape), np.nan)
            estimates = _tables.factor_estimates(solution, (unknown, unknown), level)
        else:
            estimates = self.estimates(inference, level)
        blocks += factor_blocks(solution, estimates, inference, level, digits)
        return Summary([*blocks, deviation_block(solution, digits)], estimates)


def _placed(score: RowFunction, placement: Floats, implied: Implied, values: Floats) -> Floats:
    shift, stretch = placement[:, implied.group]
    return shift + stretch * score(implied, values)
