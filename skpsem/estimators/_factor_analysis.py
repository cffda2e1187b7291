"""`SemiConfirmatoryFA`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from skpsem._messages import check_choice, check_count, check_flag, suggestion
from skpsem._text import clean_name
from skpsem.estimators._docs import with_shared_docs
from skpsem.estimators._generated import factor_text, name_factors, with_residual_covariances
from skpsem.estimators._inputs import find_columns
from skpsem.estimators._iterables import as_list
from skpsem.estimators._sem import ValidatingSEM
from skpsem.exceptions import OptionError
from skpsem.inference._fit import Fit
from skpsem.model._model import Model


@with_shared_docs
class SemiConfirmatoryFA(ValidatingSEM):
    """Factor analysis in which the data decide which cross-loadings stay.

    It uses every column that has no other role. The factors have a variance of 1.

    {objective}

    Parameters
    ----------
    factors : dict or int, optional
        From each factor's name to its anchor columns, by name or position. Anchors load freely
        and all other loadings are penalized. An integer is that many factors with every loading
        penalized. None is one factor.
    orthogonal : bool, default=False
        Fix the factors' correlations at zero.
    residual_covariances : {"fixed", "penalized"}, default="fixed"
        Whether they are fixed at zero or left to the data.
    {parameters}

    Attributes
    ----------
    components_ : array of shape (n_factors, n_columns)
        The loadings. With groups, this and the next have a first axis for the group.
    noise_variance_ : array of shape (n_columns,)
        The residual variances.
    {attributes}

    See Also
    --------
    PenalizedSEM : Any structural equation model.

    References
    ----------
    {references}

    Examples
    --------
    >>> from skpsem import SemiConfirmatoryFA
    >>> from skpsem.datasets import load_holzinger_swineford
    >>> X = load_holzinger_swineford()[["x1", "x2", "x3", "x7", "x8", "x9"]]
    >>> fa = SemiConfirmatoryFA({"visual": ["x1", "x2", "x3"], "speed": ["x7", "x8", "x9"]})
    >>> fa.fit_transform(X).shape
    (301, 2)
    """

    __module__ = "skpsem"
    _DERIVED = (*ValidatingSEM._DERIVED, "components_", "noise_variance_")

    def __init__(
        self,
        factors: Mapping[str, Any] | int | None = None,
        *,
        orthogonal: bool = False,
        residual_covariances: str = "fixed",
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
        auxiliary: Any = None,
        sampling_weight: str | int | None = None,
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
        self.factors = factors
        self.orthogonal = orthogonal
        self.residual_covariances = residual_covariances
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
        self.auxiliary = auxiliary
        self.sampling_weight = sampling_weight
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
        if not isinstance(self.factors, Mapping):
            return False
        return any(
            isinstance(item, str) for items in self.factors.values() for item in as_list(items)
        )

    def _make_model(self, names: list[str], unassigned: list[str]) -> tuple[Model, list[str]]:
        check_flag("orthogonal", self.orthogonal)
        check_choice("residual_covariances", self.residual_covariances, ("fixed", "penalized"))
        model = Model(
            factor_text(self._anchors(names, unassigned), unassigned), orthogonal=self.orthogonal
        )
        if self.residual_covariances == "penalized":
            model = with_residual_covariances(model, unassigned)
        return model, unassigned

    def _anchors(self, names: list[str], unassigned: list[str]) -> dict[str, list[str]]:
        if not isinstance(self.factors, Mapping) or not self.factors:
            count: Any = 1 if self.factors is None else self.factors
            check_count("factors, unless it is a dict of anchors,", count, 1)
            if count > len(unassigned):
                raise OptionError(
                    f"factors={count} is more than X's {len(unassigned)} feature(s). Use fewer."
                )
            return {name: [] for name in name_factors(count, names)}
        anchors = {}
        for factor, items in self.factors.items():
            name = clean_name(str(factor))
            anchors[name] = find_columns(f"factors[{factor!r}]", items, names)
            if name in names:
                raise OptionError(f"The factor {name!r} has the name of a column. Rename it.")
            for column in (column for column in anchors[name] if column not in unassigned):
                raise OptionError(
                    f"The anchor {column!r} of {name!r} is not a column of X, or has another role."
                    f"{suggestion(column, unassigned)}"
                )
        return anchors

    def _set_fit(self, fit: Fit) -> None:
        super()._set_fit(fit)
        p, first_factor = fit.table.n_modelled, len(fit.table.observed)
        groups = slice(None) if fit.table.schema.groups else 0
        self.components_ = np.array([g.paths[:p, first_factor:].T for g in fit.implied])[groups]
        self.noise_variance_ = np.array([np.diag(g.residual_cov)[:p] for g in fit.implied])[groups]
