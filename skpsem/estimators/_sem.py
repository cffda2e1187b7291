"""`PenalizedSEM`."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from sklearn.base import clone

from skpsem.estimators._docs import with_shared_docs
from skpsem.estimators._findings import FindingsSEM
from skpsem.estimators._validation import fitted_parameters, with_fitted_categories, with_signs_of
from skpsem.estimators.arguments._features import Features
from skpsem.estimators.arguments._lineage import memo_of_models
from skpsem.estimators.factors._generated import (
    factor_text,
    name_factors,
    with_residual_covariances,
)
from skpsem.exceptions import OptionError
from skpsem.model._model import Model


class ValidatingSEM(FindingsSEM):
    """The base of every estimator, here because `validate` returns a `PenalizedSEM`."""

    _is_turned = False  # whether the fit's signs follow another rule than a refit's would

    def validate(self, X: Any, sample_weight: Any = None) -> "PenalizedSEM":
        """Refit the selected structure without a penalty, on new rows.

        Its tests hold as they stand, because these rows had no part in the selection. The
        columns' roles, the order of groups and categories, and the loss are those of the fit.

        Parameters
        ----------
        X : DataFrame or array of shape (n_samples, n_features)
            Rows that were not used in :meth:`fit`.
        sample_weight : array of shape (n_samples,), optional
            Frequencies: a weight of 2 is the row twice.

        Returns
        -------
        estimator : PenalizedSEM
            A new estimator of :meth:`selected_model`, fitted to X.

        Examples
        --------
        >>> from skpsem import PenalizedSEM
        >>> from skpsem.datasets import load_holzinger_swineford
        >>> X = load_holzinger_swineford()
        >>> sem = PenalizedSEM("f =~ x4 + x5 + x6 + pen() * x1", n_lams=10).fit(X[::2])
        >>> float(sem.validate(X[1::2]).fit_measures()["df"])
        2.0
        """
        frame, fit = self._frame(X), self._fit
        refit = PenalizedSEM(self.selected_model())
        params = clone(self).get_params(deep=False) | fitted_parameters(fit, frame)
        refit.set_params(**{name: params[name] for name in refit.get_params() if name != "model"})
        refit.set_params(penalty="none", selector="bic", refine=False)
        refit.set_params(columns=list(self._features.names))
        refit.fit(with_fitted_categories(frame, fit.sample.coding), sample_weight=sample_weight)
        refit._features = Features.record(refit, X, frame, by_name=True)
        if isinstance(self.ordered, Mapping):  # a list would lose their order in a later fit
            coding = refit._fit.sample.coding
            pairs = zip(coding.columns, coding.categories, strict=True)
            refit.set_params(ordered={name: list(levels) for name, levels in pairs if levels})
        refit.labels_ = self.labels_ | refit.labels_
        if self._is_turned or fit.table.rotations:
            refit._set_fit(with_signs_of(fit, refit._fit))
        return refit


@with_shared_docs
class PenalizedSEM(ValidatingSEM):
    """A structural equation model in which the data decide which doubtful paths stay.

    {objective}

    Parameters
    ----------
    model : str or Model, optional
        The model. Columns that it does not name are ignored. None is one factor behind all
        columns, with the residual covariances penalized.
    {parameters}

    Attributes
    ----------
    {attributes}

    See Also
    --------
    Model : Build and edit a model before there are data.
    SemiConfirmatoryFA : Factor analysis without a model's text.
    SEMRegressor : Predict outcomes from a model.

    References
    ----------
    {references}

    Examples
    --------
    >>> from skpsem import PenalizedSEM
    >>> from skpsem.datasets import load_holzinger_swineford
    >>> model = '''
    ...     visual =~ x1 + x2 + x3 + pen() * x8 + pen() * x9
    ...     speed  =~ x7 + x8 + x9
    ... '''
    >>> sem = PenalizedSEM(model).fit(load_holzinger_swineford())
    >>> sem.coef_[["x8<-visual", "x9<-visual"]].round(2).tolist()
    [0.29, 0.61]
    """

    __module__ = "skpsem"

    def __init__(
        self,
        model: str | Model | None = None,
        *,
        penalty: str = "mcp",
        lam: Any = None,
        delta: Any = None,
        n_lams: int = 50,
        n_deltas: int = 4,
        max_steps: int | None = None,
        selector: str = "bic",
        ebic_gamma: float = 0.5,
        fdr: float = 0.05,
        refine: bool = False,
        cv: Any = 5,
        standardize: bool = False,
        loss: Any = "auto",
        likelihood: str = "normal",
        missing: str = "two_stage",
        group: str | int | None = None,
        reference_group: Any = None,
        group_order: Any = None,
        columns: Any = None,
        ordered: Any = None,
        missing_values: Any = None,
        auxiliary: Any = None,
        sampling_weight: str | int | None = None,
        cluster: str | int | None = None,
        strata: str | int | None = None,
        covariates: str = "auto",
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
        self.standardize = standardize
        self.loss = loss
        self.likelihood = likelihood
        self.missing = missing
        self.group = group
        self.reference_group = reference_group
        self.group_order = group_order
        self.columns = columns
        self.ordered = ordered
        self.missing_values = missing_values
        self.auxiliary = auxiliary
        self.sampling_weight = sampling_weight
        self.cluster = cluster
        self.strata = strata
        self.covariates = covariates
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
        if not isinstance(self.model, str | Model | None):
            raise OptionError(f"model must be a text, a Model or None; got {self.model!r}.")
        return self.model is not None

    def _make_model(self, names: list[str], unassigned: list[str]) -> tuple[Model, list[str]]:
        if self.model is None:
            model = Model(factor_text({name_factors(1, names)[0]: unassigned}, unassigned))
            return with_residual_covariances(model, unassigned), unassigned
        if isinstance(self.model, Model):
            return self.model, self.model._observed
        model = memo_of_models(self).recall("model", self.model, partial(Model, self.model))
        return model, model._observed
