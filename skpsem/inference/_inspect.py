"""The quantities behind a fit, by name."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from skpsem._messages import check_choice
from skpsem._typing import Floats
from skpsem.exceptions import OptionError
from skpsem.inference._estimates import debiased, labelled_covariance
from skpsem.inference._fit import Fit
from skpsem.inference._frames import by_group, without_absent
from skpsem.inference._point import Point
from skpsem.inference._residuals import residuals
from skpsem.inference.errors._covariance import covariance
from skpsem.inference.errors._score_covariance import score_covariance
from skpsem.inference.measures._by_level import fit_by_level
from skpsem.inference.measures._levels import intraclass_correlations
from skpsem.inference.measures._measures import measures_at
from skpsem.methods._two_level import refuse_moments
from skpsem.model.export._export import to_frame
from skpsem.moments._influence import gamma
from skpsem.moments._layout import MomentLayout, check_full_size
from skpsem.optimize.path._bfgs_hessian import bfgs_hessian


class _Quantities:
    """Each public method is one name. Derivatives are in the model's own parameters."""

    def __init__(self, fit: Fit) -> None:
        self._fit, self._table, self._point = fit, fit.table, Point.of(fit, "model")
        self._layout = MomentLayout(fit.sample.coding)
        self._p, self._columns = fit.table.n_modelled, self._layout.columns
        self._groups = [group.without_stand_ins() for group in fit.sample.groups]

    def specification(self) -> pd.DataFrame:
        return to_frame(self._table)[self._table.is_reported]

    def sample_mean(self) -> pd.Series:
        return self._by_column([group.mean[: self._p] for group in self._groups])

    def sample_cov(self) -> pd.DataFrame:
        return self._by_column([g.cov[: self._p, : self._p] for g in self._groups])

    def sample_moments(self) -> pd.Series:
        return self._by_moment([self._layout.of(group) for group in self._groups])

    def sample_acov(self) -> pd.DataFrame:
        if self._table.has_levels:
            refuse_moments()
        return self._by_moment([gamma(self._fit.sample, g) for g in range(self._table.n_groups)])

    def implied_mean(self) -> pd.Series:
        return self._by_column([implied.mean[: self._p] for implied in self._fit.implied])

    def implied_cov(self) -> pd.DataFrame:
        return self._by_column([implied.observed_cov for implied in self._fit.implied])

    def implied_moments(self) -> pd.Series:
        layout, pairs = self._layout, zip(self._fit.sample.groups, self._fit.implied, strict=True)
        return self._by_moment(
            [layout.stack(*layout.as_fitted(g, *one.on_sample_scale())) for g, one in pairs]
        )

    def residual_mean(self) -> pd.Series:
        return residuals(self._point, "raw", "mean")

    def residual_cov(self) -> pd.DataFrame:
        return residuals(self._point, "raw", "covariance")

    def paths(self) -> pd.DataFrame:
        return self._by_variable([implied.paths for implied in self._fit.implied])

    def covariances(self) -> pd.DataFrame:
        return self._by_variable([implied.residual_cov for implied in self._fit.implied])

    def intercepts(self) -> pd.Series:
        return self._by_variable([implied.intercepts for implied in self._fit.implied])

    def all_mean(self) -> pd.Series:
        return self._by_variable([implied.mean for implied in self._fit.implied])

    def all_cov(self) -> pd.DataFrame:
        return self._by_variable([implied.cov for implied in self._fit.implied])

    def weight_matrix(self) -> pd.DataFrame:
        self._refuse_fiml("weight matrix")
        check_full_size(self._layout.size)
        return self._by_moment([w.times(np.eye(self._layout.size)) for w in self._point.weights])

    def jacobian(self) -> pd.DataFrame:
        if self._table.has_levels:
            refuse_moments()
        kept = self._is_reported(self._fit.active)
        parts = [jacobian[kept].T for jacobian in self._point.modelled_jacobians]
        return by_group(self._fit, parts, self._layout.names, self._names(self._fit.active))

    def expected_information(self) -> pd.DataFrame:
        return self._by_active(self._point.fisher / 2)

    def observed_information(self) -> pd.DataFrame:
        return self._by_active(self._point.hessian / 2)

    def bfgs_hessian(self) -> pd.DataFrame:
        fit = self._fit
        return self._by_active(bfgs_hessian(self._point.problem, fit.path, fit.index, fit.active))

    def score_acov(self) -> pd.DataFrame:
        return self._by_active(
            score_covariance(self._point, True) / (4 * self._fit.sample.n_effective)
        )

    def coef_acov(self) -> pd.DataFrame:
        point = Point.of(self._fit)
        return labelled_covariance(point, covariance(point, "auto"))

    def debiased_coef(self) -> pd.Series:
        return self._by_entry(debiased(Point.of(self._fit)))

    def is_active(self) -> pd.Series:
        return self._by_entry(self._fit.active)

    def penalty_weight(self) -> pd.Series:
        penalties = self._fit.path.penalties
        return self._by_entry((penalties.weight * self._fit.is_term)[penalties.term_of_entry])

    def penalty_scale(self) -> pd.Series:
        return self._by_entry(self._fit.path.penalties.scale[: len(self._fit.theta)])

    def loss_gradient(self) -> pd.Series:
        return self._by_entry(self._point.problem.objective.gradient(self._fit.theta))

    def penalty_gradient(self) -> pd.Series:
        # At zero, the subgradient that comes nearest to cancelling the loss's gradient.
        gradient = self._point.problem.objective.gradient(self._fit.theta)
        penalties, at = self._fit.path.penalties, self._point.penalty
        return self._by_entry(penalties.nearest_subgradient(at, self._fit.theta, gradient))

    def objective_gradient(self) -> pd.Series:
        return self.loss_gradient() + self.penalty_gradient()

    def lam_grid(self) -> pd.Series:
        return pd.Series(np.unique(self._fit.path.lam)[::-1], name="lam").dropna()

    def delta_grid(self) -> pd.Series:
        return pd.Series(np.unique(self._fit.path.delta)[::-1], name="delta").dropna()

    def fit_indices(self) -> pd.Series:
        return pd.Series(measures_at(Point.of(self._fit), "standard", 0.9)[1])[
            ["rmsea", "cfi", "tli", "srmr"]
        ]

    def _refuse_fiml(self, what: str) -> None:
        if self._fit.method.models_gaps and not self._table.has_levels:
            raise OptionError(
                f"missing='fiml' has no one {what}: each pattern of gaps has its own."
            )

    def _is_reported(self, entries: np.ndarray) -> np.ndarray:
        return self._table.is_reported[self._table.first_row[entries]]

    def _names(self, entries: np.ndarray) -> list[str]:
        return self._table.names_of(entries & self._table.is_reported[self._table.first_row])

    def _by_entry(self, values: np.ndarray) -> pd.Series:
        every = np.ones(len(values), dtype=bool)
        return pd.Series(values[self._is_reported(every)], index=self._names(every))

    def _by_active(self, matrix: Floats) -> pd.DataFrame:
        kept, names = self._is_reported(self._fit.active), self._names(self._fit.active)
        return pd.DataFrame(matrix[np.ix_(kept, kept)], index=names, columns=names)

    def _labelled(self, arrays: list[Floats], names: Any) -> Any:
        return by_group(self._fit, arrays, names, names if arrays[0].ndim == 2 else None)

    def _by_column(self, arrays: list[Floats]) -> Any:
        axes = [np.arange(self._p)] * arrays[0].ndim
        return self._labelled(without_absent(self._table, arrays, *axes), self._columns)

    def _by_moment(self, arrays: list[Floats]) -> Any:
        return self._labelled(arrays, self._layout.names)

    def _by_variable(self, arrays: list[Floats]) -> Any:
        kept = np.r_[: self._p, self._table.factor_positions]
        arrays = [array[np.ix_(*[kept] * array.ndim)] for array in arrays]
        arrays = without_absent(self._table, arrays, *[kept] * arrays[0].ndim)
        return self._labelled(arrays, self._columns + self._table.factors)


NAMES = [name for name in vars(_Quantities) if not name.startswith("_")]
_OF_LEVELS = {"icc": intraclass_correlations, "fit_by_level": fit_by_level}


def inspect(fit: Fit, name: str, tables: dict[str, Any]) -> Any:
    """`tables` are those that the estimator holds already."""
    check_choice("name", name, [*NAMES, *tables, *_OF_LEVELS])
    if name in _OF_LEVELS:
        return _OF_LEVELS[name](fit)
    method: Callable[[], Any] = (
        tables[name].copy if name in tables else getattr(_Quantities(fit), name)
    )
    return method()
