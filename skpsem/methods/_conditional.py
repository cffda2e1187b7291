"""Maximum likelihood of continuous outcomes given the covariates."""

from typing import NoReturn

import numpy as np

from skpsem._typing import Ints
from skpsem.data._blocks import blocks
from skpsem.data._design import RowScores
from skpsem.data._rows import Rows
from skpsem.exceptions import OptionError
from skpsem.implied._cells import Cells, as_c_ints
from skpsem.implied._kernels.ram import Ram
from skpsem.implied._moments import Implied
from skpsem.implied._normal import invert
from skpsem.methods._base import GroupPoint
from skpsem.methods._fiml import FEW_PATTERNS
from skpsem.methods._kernels.conditional import ConditionalLikelihood
from skpsem.methods._kernels.group import GroupLoss
from skpsem.methods._normal import NormalML, covariance_scores, gathering
from skpsem.model._table import Kind, ParameterTable
from skpsem.moments._sample import GroupRows, Sample
from skpsem.moments.conditional._continuous import outcome_patterns
from skpsem.moments.missing._em import Conditioned, as_patterns


class ConditionalML(NormalML):
    """The loss is -2 / N times the log-likelihood ratio to the regression on all covariates.

    Where the rows are too few for that regression, it is to outcomes that are unrelated to all.
    """

    name = "conditional"
    reproduces_moments = False

    @classmethod
    def suits(cls, sample: Sample) -> bool:
        return sample.coding.keeps_root

    def kernel(self, cells: Cells, sample: Sample, group: int, exact: bool) -> GroupLoss:
        moments = sample.groups[group]
        assert isinstance(moments, GroupRows)
        ram, paths = _model_of_outcomes(cells)
        patterns = outcome_patterns(moments.patterns, moments.is_outcome)
        root, constant = moments.root.T[:-1], moments.root[:, -1]
        # In the solver's form the columns have the means `centre`.
        columns = root if cells.centre is None else root + np.outer(cells.centre, constant)
        room = np.zeros((ram.n_sources, len(constant)))
        return ConditionalLikelihood(
            ram,
            cells.links,
            sample.shares[group],
            moments.cov_of(np.flatnonzero(moments.is_outcome)),
            moments.log_det + patterns.weight @ (~patterns.missing).sum(axis=1),
            as_patterns(patterns),
            exact or len(patterns.counts) <= FEW_PATTERNS,
            np.ascontiguousarray(columns[moments.is_outcome]),
            np.ascontiguousarray(np.vstack([columns[~moments.is_outcome], constant, room])),
            paths,
        )

    def moment_weight(self, implied: Implied) -> NoReturn:
        refuse_moments()

    def gamma(self, sample: Sample, group: int) -> NoReturn:
        refuse_moments()

    def row_scores(self, at: GroupPoint, rows: Rows, with_mean_residuals: bool) -> RowScores:
        implied, cells, ram = at.implied, at.cells, at.kernel.ram
        given, is_covariate = implied.given, implied.table.is_covariate
        (target, feature), (cell, gather) = _model_of_outcomes(cells)[1], gathering(at)
        is_path, precision = feature[cell] >= 0, invert(given.observed_cov)[0]
        directions = np.vstack([np.eye(given.p), np.asarray(ram.directions)[:-1]])
        mean = at.moments.mean - (0 if cells.centre is None else cells.centre)  # the solver's zero
        misfit = (at.moments.mean - implied.mean[: implied.p])[~is_covariate]
        misfit *= not with_mean_residuals and at.moments.gaps is None
        sources = np.flatnonzero(np.asarray(ram.source) >= 0)
        # The solver's form has other origins for the sources, but the same deviations.
        assert isinstance(at.kernel, ConditionalLikelihood)
        origins = (
            implied.mean[implied.table.outcome_part.variables[sources]] - at.kernel.source_means
        )
        for block in blocks(len(rows), max(len(cell), len(directions) ** 2), 256):
            x = rows.values[block][:, is_covariate]
            expected = given.mean + x @ implied.covariate_effects.T
            residuals = rows.values[block][:, ~is_covariate] - expected[:, : given.p] - misfit
            part = Conditioned(np.ascontiguousarray(residuals), precision)
            projected = directions @ precision @ part.filled.T
            scores = covariance_scores(part, projected, directions, ram, cell)
            features = np.column_stack(
                [x - mean[is_covariate], np.ones(len(x)), expected[:, sources] - origins]
            )
            scores[np.asarray(ram.half)[cell] == 0] = 0
            scores[is_path] -= projected[target[cell[is_path]]] * features.T[feature[cell[is_path]]]
            yield block, (gather @ scores).T

    def baseline_loss(self, table: ParameterTable, sample: Sample) -> float | None:
        return np.nan if sample.is_singular else None

    def can_be_robust(self, sample: Sample) -> bool:
        return sample.rows is not None

    def default_test(self, sample: Sample) -> str:
        if sample.is_singular:
            return "standard"
        return "yuan_bentler" if self.models_gaps else "satorra_bentler"

    def check_test(self, test: str, sample: Sample) -> None:
        if sample.is_singular:
            raise OptionError(
                f"The rows are too few for a regression on all covariates, so test={test!r} has "
                "no statistic to scale. Use test='standard' for the other measures."
            )
        if test not in ("yuan_bentler", self.default_test(sample)):
            raise OptionError(
                f"test={test!r} is for a loss in the moments of all columns. Given the covariates, "
                f"use test={self.default_test(sample)!r}."
            )


class ConditionalFIML(ConditionalML):
    """Each row counts with the outcomes that it has. There is no first stage to fit before."""

    name = "conditional_fiml"
    title = "full-information maximum likelihood"
    models_gaps, separates_means = True, False

    @classmethod
    def suits(cls, sample: Sample) -> bool:
        return sample.coding.keeps_root and sample.has_gaps


def refuse_moments() -> NoReturn:
    raise OptionError(
        "This needs the vector of all columns' moments, which continuous outcomes given the "
        "covariates do not have. Fit with covariates='joint', and with shrinkage= if they are "
        "singular."
    )


def _model_of_outcomes(cells: Cells) -> tuple[Ram, tuple[Ints, Ints]]:
    """Return the RAM model without the covariates, and each path's target and feature.

    Slopes and intercepts are cells that the RAM model passes by.
    """
    table = cells.table
    part, q = table.outcome_part, int(table.is_covariate.sum())
    is_given = np.append(table.is_covariate, np.zeros(len(table.latent), dtype=bool))
    place = np.where(is_given, np.cumsum(is_given), np.cumsum(~is_given)) - 1
    is_own, is_path = ~is_given[cells.left], cells.kind == Kind.PATH
    is_inner = is_own & table.joins_variables[cells.rows] & ~is_given[cells.right]
    left, right = place[cells.left] * is_own, place[cells.right]
    kind, p = np.where(is_inner, cells.kind, Kind.THRESHOLD), len(part.table.observed)
    ram = Ram(as_c_ints(kind), as_c_ints(left), as_c_ints(right * is_inner), p, len(part.variables))
    source = np.asarray(ram.source)
    feature = np.select(
        [is_inner & is_path, is_own & is_path, is_own & (cells.kind == Kind.INTERCEPT)],
        [q + 1 + source[right * is_inner], right, q],
        -1,
    )
    target = np.where(source[left] < 0, left, p + source[left])
    return ram, (as_c_ints(target), as_c_ints(feature))
