"""`SemiConfirmatoryFA`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.utils.metadata_routing import UNUSED

from skpsem._messages import check_choice, check_count, check_flag, suggestion, warn
from skpsem._text import clean_name
from skpsem._typing import Floats
from skpsem.data._frame import Frame
from skpsem.data._rows import Coding
from skpsem.estimators._docs import with_shared_docs
from skpsem.estimators._labelled import CoefficientTables, Tables
from skpsem.estimators._new_rows import reconstruct
from skpsem.estimators._sem import PenalizedSEM, ValidatingSEM
from skpsem.estimators.arguments._inputs import find_columns
from skpsem.estimators.arguments._iterables import as_list
from skpsem.estimators.arguments._levels import refuse_levels
from skpsem.estimators.arguments._lineage import memo_of_models
from skpsem.estimators.factors._constants import TableWithConstants, find_constants
from skpsem.estimators.factors._counterpart import rotated_counterpart
from skpsem.estimators.factors._generated import (
    factor_text,
    name_factors,
    with_residual_covariances,
)
from skpsem.estimators.factors._levels import with_levels_in_order
from skpsem.exceptions import DataWarning, OptionError
from skpsem.implied._kernels.signs import fix_signs
from skpsem.inference._fit import Fit
from skpsem.model._model import Model
from skpsem.moments._sample import Sample
from skpsem.selection._factor_count import count_factors, design_effect


@with_shared_docs
class SemiConfirmatoryFA(ValidatingSEM):
    """Factor analysis in which the data decide which cross-loadings stay.

    It uses every column that has no other role. The factors have a variance of 1.

    {objective}

    Parameters
    ----------
    factors : dict, int or "auto", optional
        From each factor's name to its anchor columns, by name or position. Anchors load freely
        and all other loadings are penalized. An integer is that many factors with every loading
        penalized. None is one factor. ``"auto"`` chooses the number by parallel analysis (Horn
        1965), and adds the clear factors that it overlooks. Without anchors, a constant column
        warns and gets zero loadings.
    orthogonal : bool, default=False
        Fix the factors' correlations at zero.
    residual_covariances : {"fixed", "penalized"}, default="fixed"
        Whether they are fixed at zero or left to the data.
    orient : {"first", "majority"}, default="first"
        The factors' signs. ``"first"`` makes each one's first anchor positive, or without anchors
        its largest loading. ``"majority"`` makes most of its anchors positive, or without anchors
        most of its nonzero loadings, and leaves a tie as ``"first"`` has it.
    levels : {1, 2}, default=1
        With 2, the factors are at both levels of the rows in `cluster`: within and between. Each
        level has its own loadings, and its own cross-loadings are selected. Without anchors, the
        factors between clusters take the order of those within that they resemble most.
    {parameters}

    Attributes
    ----------
    n_components_ : int
        The number of factors.
    components_ : array of shape (n_factors, n_columns)
        The loadings. This and the next have a first axis for any groups, and then one for two
        levels.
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
    _DERIVED = (*ValidatingSEM._DERIVED, "n_components_", "components_", "noise_variance_")
    __metadata_request__inverse_transform: ClassVar = {"group": UNUSED}

    loadings_ = TableWithConstants(vars(CoefficientTables)["loadings_"].build)
    mean_ = TableWithConstants(vars(Tables)["mean_"].build)
    covariance_ = TableWithConstants(vars(Tables)["covariance_"].build)

    def __init__(
        self,
        factors: Mapping[str, Any] | int | str | None = None,
        *,
        orthogonal: bool = False,
        residual_covariances: str = "fixed",
        orient: str = "first",
        levels: int = 1,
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
        self.factors = factors
        self.orthogonal = orthogonal
        self.residual_covariances = residual_covariances
        self.orient = orient
        self.levels = levels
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
        if not isinstance(self.factors, Mapping):
            return False
        return any(
            isinstance(item, str) for items in self.factors.values() for item in as_list(items)
        )

    def _make_model(self, names: list[str], unassigned: list[str]) -> tuple[Model, list[str]]:
        check_flag("orthogonal", self.orthogonal)
        check_choice("residual_covariances", self.residual_covariances, ("fixed", "penalized"))
        check_choice("orient", self.orient, ("first", "majority"))
        check_count("levels", self.levels, 1)
        if self.levels > 2:
            raise OptionError(f"levels must be 1 or 2; got {self.levels}.")
        if self.levels == 2 and self._is_auto:
            raise OptionError(
                "factors='auto' counts the factors of independent rows. With levels=2, give their "
                "number or their anchors."
            )
        return self._model_of(self._anchors(names, unassigned), unassigned), unassigned

    def _model_of(self, anchors: dict[str, list[str]], columns: list[str]) -> Model:
        options = self.levels, self.orthogonal, self.residual_covariances
        key = list(anchors.items()), tuple(columns), options
        return memo_of_models(self).recall(
            "model", key, lambda: self._write_model(anchors, columns)
        )

    def _write_model(self, anchors: dict[str, list[str]], columns: list[str]) -> Model:
        text = factor_text(anchors, columns)
        if self.levels == 2:
            text = f"level: within\n{text}\nlevel: between\n{text}"
        model = Model(text, orthogonal=self.orthogonal)
        if self.residual_covariances == "penalized":
            model = with_residual_covariances(model, columns)
        return model

    @property
    def _is_auto(self) -> bool:
        return isinstance(self.factors, str) and self.factors == "auto"

    def _find_constants(self, frame: Frame, coding: Coding, frequency: Any) -> dict[str, Any]:
        if isinstance(self.factors, Mapping) or self.levels == 2:
            return {}
        return find_constants(frame, coding, frequency, self.missing == "listwise")

    def _model_for(
        self, model: Model, names: list[str], sample: Sample, frame: Frame, frequency: Any
    ) -> Model:
        if not self._is_auto:
            return model
        coding = sample.coding
        count = count_factors(sample, design_effect(frame, coding, frequency))
        if count == 0:
            warn(
                "The columns correlate no more than chance would have them, so factors='auto' "
                "finds no common factor. One is fitted all the same, and may be noise.",
                DataWarning,
            )
        anchors: dict[str, list[str]] = {name: [] for name in name_factors(count or 1, names)}
        return self._model_of(anchors, list(coding.columns[: coding.n_modelled]))

    def _oriented(self, fit: Fit) -> Fit:
        if fit.table.has_levels:
            fit = with_levels_in_order(fit)
        return fit if self.orient == "first" else _with_signs(fit, by_majority=True)

    def _unoriented(self) -> Fit:
        return _with_signs(self._fit, by_majority=False) if self._is_turned else self._fit

    def _keep(
        self, fit: Fit, model: Model, X: Any, frame: Frame, by_name: bool, constants: dict[str, Any]
    ) -> Self:
        super()._keep(fit, model, X, frame, by_name, constants)
        self._is_turned = self.orient != "first"
        return self

    def _anchors(self, names: list[str], unassigned: list[str]) -> dict[str, list[str]]:
        if not isinstance(self.factors, Mapping) or not self.factors:
            count: Any = 1 if self.factors is None or self._is_auto else self.factors
            check_count("factors, unless it is 'auto' or a dict of anchors,", count, 1)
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
        self.n_components_ = len(fit.table.latent) // (1 + fit.table.has_levels)
        self.components_ = self._by_item([g.paths[:p, first_factor:].T for g in fit.implied])
        self.noise_variance_ = self._by_item([g.residual_cov.diagonal()[:p] for g in fit.implied])

    @property
    def _items(self) -> list[str]:
        """The modelled and the constant columns, in the order of X."""
        table = self._fit.table
        items = {*table.plain_variables[: table.n_modelled], *self._constants}
        return [name for name in self._features.names if name in items]

    def _by_item(self, arrays: list[np.ndarray], n_axes: int = 1) -> Floats:
        """Stack the groups' arrays, with zeros for the constant columns on the last axes."""
        stack = np.array(arrays)
        if self._fit.table.has_levels:  # each level has one half of every axis
            halves = [np.split(np.arange(size), 2) for size in stack.shape[1:]]
            stack = np.stack([stack[:, *np.ix_(*own)] for own in zip(*halves, strict=True)], 1)
        if self._constants:
            is_modelled = [name not in self._constants for name in self._items]
            padded = np.zeros(stack.shape[:-n_axes] + (len(is_modelled),) * n_axes)
            cells: Any = ..., *np.ix_(*[is_modelled] * n_axes)
            padded[cells] = stack
            stack = padded
        return stack if self._fit.table.schema.groups else stack[0]

    def rotated(
        self, rotation: str | None = None, rotation_args: Mapping[str, Any] | None = None
    ) -> PenalizedSEM:
        """Return the exploratory factor analysis of the same data, without a penalty.

        Its factors have the names, the order and the signs of those that they resemble most here,
        so that the two sets of loadings compare cell by cell. No residual covariance is free.

        Parameters
        ----------
        rotation : str, optional
            As in :class:`Model`. By default ``"target"`` if the anchors determine a rotation, and
            else ``"geomin"``.
        rotation_args : dict, optional
            As in :class:`Model`. The rotation is orthogonal if this fit's factors are. The default
            target is zero for each anchor on the factors that it is no anchor of.

        Returns
        -------
        estimator : PenalizedSEM
            A new estimator of one ``efa()`` block, fitted to the sample that this one was.

        Examples
        --------
        >>> from skpsem import SemiConfirmatoryFA
        >>> from skpsem.datasets import load_holzinger_swineford
        >>> X = load_holzinger_swineford()[["x1", "x2", "x3", "x7", "x8", "x9"]]
        >>> fa = SemiConfirmatoryFA({"visual": ["x1", "x2", "x3"], "speed": ["x7", "x8", "x9"]})
        >>> fa.fit(X).rotated().loadings_.loc["x9"].round(2).tolist()
        [0.38, 0.49]
        """
        self._fitted()
        refuse_levels(self._model, "rotated()")
        return rotated_counterpart(self, rotation, rotation_args)

    def get_covariance(self) -> Floats:
        """Return the columns' covariance matrix under the model.

        It is ``components_.T @ Phi @ components_`` plus the residual covariances, where Phi holds
        the factors' correlations. An ordinal column stands for its latent response.

        Returns
        -------
        covariance : array of shape (n_columns, n_columns)
            `covariance_` without labels. With groups it has a first axis for the group.
        """
        return self._by_item([group.observed_cov for group in self._fitted().implied], 2)

    def get_precision(self) -> Floats:
        """Return the inverse of :meth:`get_covariance`.

        Returns
        -------
        precision : array of shape (n_columns, n_columns)
            A constant column has zeros, as in the pseudo-inverse. With groups there is a first
            axis for the group.
        """
        return self._by_item([np.linalg.inv(g.observed_cov) for g in self._fitted().implied], 2)

    def inverse_transform(self, X: Any, *, group: Any = None) -> np.ndarray:
        """Return the rows that the model expects at these factor scores.

        They are ``X @ components_`` plus the intercepts. An ordinal column gets its median
        category, that in which its expected latent response falls.

        Parameters
        ----------
        X : DataFrame or array of shape (n_samples, n_factors)
            Factor scores, as from :meth:`transform`.
        group : label or array of shape (n_samples,), optional
            With groups, the label of every row or of each. Scores do not tell it.

        Returns
        -------
        rows : array of shape (n_samples, n_columns)
            The columns of `components_`. The dtype is object if some categories are text.

        Examples
        --------
        >>> from skpsem import SemiConfirmatoryFA
        >>> from skpsem.datasets import load_holzinger_swineford
        >>> X = load_holzinger_swineford()[["x4", "x5", "x6"]]
        >>> SemiConfirmatoryFA(1).fit(X).inverse_transform([[0.0], [1.0]]).round(1).tolist()
        [[3.1, 4.3, 2.2], [4.0, 5.5, 3.1]]
        """
        columns = reconstruct(self._fitted(), X, group) | dict(self._constants)
        return pd.DataFrame(columns)[self._items].to_numpy()


def _with_signs(fit: Fit, by_majority: bool) -> Fit:
    theta = fit.path.theta.copy()
    fix_signs(fit.table, theta, by_majority=by_majority)
    return replace(fit, path=replace(fit.path, theta=theta))
