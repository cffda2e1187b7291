"""The derivatives at one point of the path, each computed when it is first needed.

Matrices run over the point's active parameters, in the centred form of the problem. A `Matrix`
of many groups is not written out, as `fisher` and `hessian` are.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from skpsem._frozen import cached_property
from skpsem._typing import Bools, Floats
from skpsem.inference._fit import Fit
from skpsem.inference._identification import Subspace, binding_jacobian
from skpsem.inference.blocks._groups import GroupBlocks, arrow_jacobian
from skpsem.inference.blocks._low_rank import Matrix, SparsePlusLowRank
from skpsem.inference.blocks._subspace import BlockSubspace
from skpsem.methods._conditional import refuse_moments
from skpsem.methods._kernels.least_squares import LeastSquaresLoss
from skpsem.methods._kernels.weights import DiagonalWeight, Weight
from skpsem.methods._least_squares import least_squares_term
from skpsem.moments._gamma import Gamma, JointGamma, Operator
from skpsem.moments._layout import MomentLayout
from skpsem.optimize._covariates import Decorrelation, decorrelate
from skpsem.optimize._problem import Problem
from skpsem.penalties._penalties import PenaltyAt

_STEP = 1e-5  # in natural units; central differences are best near the cube root of rounding error
_COMPLEX_STEP = 1e-30  # nothing is subtracted, so it can be this small
_ROUNDING = 1e-10


class Analysis:
    """What the points of one fit share."""

    def __init__(self, fit: Fit, form: str = "centred", gammas: list[Gamma] | None = None) -> None:
        self.fit, self.form = fit, form
        self._gammas = [] if gammas is None else gammas
        # Kept by the scaled tests, as they are the same at all points.
        self.saturated_trace: float | None = None
        self.covariates_trace: float | None = None

    @cached_property
    def problem(self) -> Problem:
        return Problem(self.fit.table, self.fit.sample, self.fit.method, self.form)

    @property
    def gammas(self) -> list[Gamma]:
        if not self._gammas:
            self._gammas += [
                self.fit.method.gamma(self.fit.sample, g) for g in range(self.fit.table.n_groups)
            ]
        return self._gammas

    @cached_property
    def joint_gamma(self) -> JointGamma | None:
        """None if the groups are independent."""
        return JointGamma(self.fit.sample) if self.fit.sample.links_groups else None

    def spread(self, vectors: list[Floats], gammas: Sequence[Operator] = ()) -> list[Floats]:
        """Return each group's vectors times its Gamma, with what linked groups add to that."""
        if self.joint_gamma is not None:
            return self.joint_gamma.spread(vectors)
        return [gamma.times(one) for gamma, one in zip(gammas or self.gammas, vectors, strict=True)]

    @cached_property
    def decorrelated(self) -> tuple["Analysis", Decorrelation] | None:
        """The same fit in covariates that are not nearly collinear, if its own are."""
        fit = self.fit
        other = decorrelate(fit.table, fit.sample, fit.method) if self.form == "centred" else None
        if other is None:
            return None
        sd, p = fit.path.sd.copy(), fit.table.n_modelled
        sd[:p] = np.sqrt(other.sample.groups[0].cov.diagonal()[:p])
        path = replace(fit.path, theta=other.forward(fit.path.theta), sd=sd)
        moved = replace(fit, table=other.table, sample=other.sample, method=other.method, path=path)
        return Analysis(moved), other

    def of_other_model(self, fit: Fit) -> "Analysis":
        """Return the analysis of another fit to the same sample."""
        other = Analysis(fit, self.form, self._gammas)
        other.saturated_trace = self.saturated_trace
        return other

    @cached_property
    def layout(self) -> MomentLayout:
        return MomentLayout(
            replace(self.fit.sample.coding, n_modelled=len(self.fit.table.observed))
        )

    @cached_property
    def moment_terms(self) -> list[LeastSquaresLoss]:
        """Kernels for the moments' Jacobian, whatever the loss."""
        if self.fit.table.schema.omits_covariates:
            refuse_moments()
        weight = DiagonalWeight(np.ones(self.layout.size))
        cells = enumerate(self.problem.cells)
        return [least_squares_term(one, self.fit.sample, group, weight) for group, one in cells]


class Point:
    def __init__(self, analysis: Analysis, index: int | None = None) -> None:
        self.analysis = analysis
        self.fit = analysis.fit if index is None else replace(analysis.fit, index=index)
        self.table, self.sample, self.active = self.fit.table, self.fit.sample, self.fit.active
        self._inverses: dict[bool, tuple[Matrix, Bools]] = {}
        self._curvatures: dict[bool, Matrix] = {}
        # Kept by `sandwich_meat`, for the errors and the test alike.
        self.meats: dict[bool, Matrix] = {}

    @cached_property
    def penalty(self) -> PenaltyAt:
        return self.fit.path.penalty_at(self.fit.index)

    @property
    def problem(self) -> Problem:
        return self.analysis.problem

    @cached_property
    def theta(self) -> Floats:
        return self.problem.centring.to_solver(self.fit.theta[None])[0]

    @classmethod
    def of(cls, fit: Fit, form: str = "centred") -> "Point":
        return cls(Analysis(fit, form))

    @property
    def well_conditioned(self) -> "Point":
        """This point, or its equal in decorrelated covariates, for what is the same in both."""
        # A point that held itself would keep its matrices until the next garbage collection.
        return self._decorrelated or self

    @cached_property
    def _decorrelated(self) -> "Point | None":
        found = self.analysis.decorrelated
        if found is None:
            return None
        point = Point(found[0], self.fit.index)
        point.penalty = self.penalty
        return point

    def without_ridge(self) -> "Point":
        """Return the same point, with the loss's curvature alone."""
        if self.penalty.ridge is None:
            return self
        point = Point(self.analysis, self.fit.index)
        point.penalty = self.penalty._replace(ridge=None)
        return point

    def without(self, entries: Bools) -> "Point":
        """Return the same point, with the marked entries of theta taken as known."""
        point = Point(self.analysis, self.fit.index)
        point.fit, point.active, point.penalty = self.fit, self.active & ~entries, self.penalty
        return point

    @cached_property
    def blocks(self) -> GroupBlocks:
        return GroupBlocks(self.fit, self.problem, self.active)

    def curvature(self, exact: bool) -> Matrix:
        """Return the loss's Hessian or Fisher matrix."""
        if exact not in self._curvatures:
            # The least squares kernel leaves out the curvature of means and scale factors.
            self._curvatures[exact] = (
                self._differenced_hessian()
                if exact and not self.fit.method.is_likelihood
                else self.blocks.curvature(self.theta, exact)
            )
        return self._curvatures[exact]

    @cached_property
    def fisher(self) -> Floats:
        return np.asarray(self.curvature(exact=False))

    @cached_property
    def hessian(self) -> Floats:
        return np.asarray(self.curvature(exact=True))

    def _differenced_hessian(self) -> Matrix:
        gradient, unit = self.problem.objective.gradient, self.fit.unit[self.active]

        def derivative(direction: Floats) -> Floats:
            step = np.zeros(len(self.theta))
            step[self.active] = _STEP * unit * direction
            change = gradient(self.theta + step) - gradient(self.theta - step)
            return change[self.active] / (2 * _STEP)

        if (owner := self.blocks.owner) is None:
            columns = [derivative(direction) for direction in np.eye(len(unit))]
            matrix = np.reshape(columns, (len(unit), len(unit))) / unit[:, None]
            return (matrix + matrix.T) / 2
        # The border's rows lack the blocks' columns, for which their mirror images count twice.
        part = (arrow_jacobian(derivative, owner, owner) @ sparse.diags_array(1 / unit)).tocoo()
        part.data[owner[part.row] == owner[part.col]] /= 2
        return SparsePlusLowRank(part + part.T)

    def with_ridge(self, matrix: Matrix) -> Matrix:
        return self.blocks.with_ridge(matrix, self.penalty)

    @cached_property
    def subspace(self) -> Subspace | BlockSubspace:
        fisher = self.with_ridge(self.curvature(exact=False))
        return self.blocks.subspace(fisher, binding_jacobian(self.fit))

    def inverse(self, exact: bool) -> tuple[Matrix, Bools]:
        """Invert the penalized information matrix, and mark the parameters that it leaves open."""
        if exact not in self._inverses:
            self._inverses[exact] = self.subspace.invert(self.with_ridge(self.curvature(exact)))
        return self._inverses[exact]

    @cached_property
    def jacobians(self) -> list[Floats]:
        """By group, of shape (its entries in `blocks`, n_moments)."""
        theta, terms = np.append(self.theta, 0), self.analysis.moment_terms
        pairs = zip(terms, self.blocks.entries, strict=True)
        return [term.jacobian(theta, entries.astype(np.intc)) for term, entries in pairs]

    @cached_property
    def own_jacobians(self) -> list[Floats]:
        """Without the moments of the auxiliary columns that FIML carries along."""
        if not self.table.schema.auxiliary:
            return self.jacobians
        layout, p = self.analysis.layout, self.table.n_modelled
        return [j[:, np.append(layout.owner, layout.left) < p] for j in self.jacobians]

    @property
    def modelled_jacobians(self) -> list[Floats]:
        """The same, written out over all the active parameters."""
        return self.blocks.padded(self.own_jacobians)

    @cached_property
    def weights(self) -> list[Weight]:
        """By group; under a likelihood, that of normal theory at the implied moments."""
        return [self.fit.method.moment_weight(implied) for implied in self.fit.implied]

    @cached_property
    def weighted_jacobians(self) -> list[Floats]:
        return [w.times(jacobian) for w, jacobian in zip(self.weights, self.jacobians, strict=True)]

    @cached_property
    def uncentring(self) -> Matrix | None:
        """The derivative of the model's parameters in the centred ones; None for the identity."""
        centring, owner = self.problem.centring, self.blocks.owner
        if not centring.mixes:
            return None

        def derivative(directions: Floats) -> Floats:
            steps = np.zeros((*directions.shape[:-1], len(self.theta)), dtype=complex)
            steps[..., self.active] = directions * (_COMPLEX_STEP * 1j)
            moved = centring.to_model(np.atleast_2d(self.theta + steps)).reshape(steps.shape)
            return moved.imag[..., self.active] / _COMPLEX_STEP

        if owner is not None:
            part = arrow_jacobian(derivative, owner, owner)
            # A shift that all groups share need not keep them apart.
            probe = self.fit.unit[self.active] * np.random.default_rng(0).uniform(1, 2, len(owner))
            if (np.abs(part @ probe - derivative(probe)) <= _ROUNDING * (abs(part) @ probe)).all():
                return SparsePlusLowRank(part)
        return derivative(np.eye(self.blocks.size)).T
