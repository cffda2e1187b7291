"""Maximum likelihood for complete, normal rows."""

from typing import Any

import numpy as np
from scipy import linalg, sparse

from skpsem._matrices import to_correlation
from skpsem._typing import Floats, Ints
from skpsem.data._blocks import blocks
from skpsem.data._design import RowScores
from skpsem.data._rows import Coding, Rows
from skpsem.implied._cells import Cells
from skpsem.implied._kernels.ram import Ram
from skpsem.implied._moments import Implied
from skpsem.implied._normal import invert
from skpsem.methods._base import EstimationMethod, GroupPoint
from skpsem.methods._kernels.factor import FactorLikelihood, is_factor_model
from skpsem.methods._kernels.group import GroupLoss
from skpsem.methods._kernels.likelihood import Likelihood
from skpsem.methods._kernels.weights import NormalWeight, Weight
from skpsem.model._table import ParameterTable
from skpsem.moments._sample import GroupSample, Sample
from skpsem.moments.missing._em import Conditioned


class NormalML(EstimationMethod):
    """The loss tr(S W) - ln|S W| - p + d'W d, for the implied precision W and mean misfit d."""

    name = loss = "ml"
    title = "maximum likelihood"
    is_likelihood = reproduces_moments = True

    def argument(self, coding: Coding) -> Any:
        return "auto"

    def kernel(self, cells: Cells, sample: Sample, group: int, exact: bool) -> GroupLoss:
        moments, second = sample.groups[group], second_moments(cells, sample.groups[group])
        log_det = moments.log_det
        if cells.table.schema.auxiliary and not moments.is_singular:
            log_det = np.log(linalg.eigvalsh(second)).sum()
        share = sample.shares[group]
        kind = FactorLikelihood if is_factor_model(ram := cells.ram(1)) else Likelihood
        return kind(ram, cells.links, share, second, log_det + len(second))

    def moment_weight(self, implied: Implied) -> Weight:
        return NormalWeight(invert(implied.observed_cov)[0])

    def has_row_scores(self, sample: Sample) -> bool:
        return sample.source == "rows" and not sample.handling.shrinkage

    def row_scores(self, at: GroupPoint, rows: Rows, with_mean_residuals: bool) -> RowScores:
        moments, implied, ram = at.moments, at.implied, at.kernel.ram
        p, size = len(implied.table.observed), int(at.active.sum())
        cell, gather = gathering(at)
        directions = np.vstack([np.eye(p + 1), np.asarray(ram.directions)[:-1]])

        # The kernel's variables are the columns about their sample means, and the constant.
        misfit = np.append(implied.mean[:p] - moments.mean[:p], 1)
        second = np.outer(misfit, misfit)
        second[:p, :p] += implied.cov[:p, :p]
        precision, _ = invert(second)
        uses_misfit = with_mean_residuals or moments.gaps is not None
        origin = moments.mean[:p] - (0 if uses_misfit else misfit[:p])

        weighted = directions @ precision
        width = size if moments.gaps is None else len(directions) ** 2
        for block in blocks(len(rows), width, 256):
            values = np.ones((len(rows.values[block]), p + 1), order="F")
            np.subtract(rows.values[block, :p], origin, out=values[:, :p])
            part = Conditioned(values, precision)
            scores = covariance_scores(part, weighted @ part.filled.T, directions, ram, cell)
            yield block, (gather @ scores).T

    def baseline_loss(self, table: ParameterTable, sample: Sample) -> float | None:
        at, total = table.is_covariate.nonzero()[0], 0.0
        for share, group in zip(sample.shares, sample.groups, strict=True):
            log_det = np.log(group.cov.diagonal()[: table.n_modelled]).sum()
            if len(at):
                log_det += np.linalg.slogdet(to_correlation(group.cov_of(at)))[1]
            total += share * (log_det - group.log_det)
        return float(total)

    def default_errors(self, sample: Sample) -> str:
        return "sandwich" if self.can_be_robust(sample) else "observed"


def gathering(at: GroupPoint) -> tuple[Ints, sparse.csr_array]:
    """Return the cells of the active parameters, and what turns their scores into those's."""
    _, cell, parameter = at.cells.links
    cell, parameter = cell[at.active[parameter]], parameter[at.active[parameter]]
    half, position = np.asarray(at.kernel.ram.half)[cell], (np.cumsum(at.active) - 1)[parameter]
    shape = int(at.active.sum()), len(cell)
    # A slope on a covariate that the RAM model passes by has no half of its own.
    return cell, sparse.csr_array(
        (2 * np.where(half, half, 1), (position, np.arange(len(cell)))), shape
    )


def covariance_scores(
    rows: Conditioned, projected: Floats, directions: Floats, ram: Ram, cell: Ints
) -> Floats:
    """Return u'(W - W r r'W)v by cell and row, given Z'W r in `projected`."""
    u, v = np.asarray(ram.u)[cell], np.asarray(ram.v)[cell]
    marginal = directions @ rows.marginal_precisions(0, rows.pattern.max() + 1) @ directions.T
    typical = marginal[:, u, v].T
    products = projected[u]
    products *= projected[v]
    expected = typical if rows.patterns is None else typical[:, rows.pattern]
    return np.subtract(expected, products, out=products)


def second_moments(cells: Cells, moments: GroupSample) -> Floats:
    """Return the covariances, bordered by the constant's 1 if the means are modelled."""
    p, second = len(cells.table.observed), np.zeros((cells.n_observed,) * 2)
    second[-1, -1] = 1
    second[:p, :p] = moments.cov[:p, :p]
    return second
