"""Maximum likelihood for complete, normal rows."""

from typing import Any

import numpy as np
from scipy import linalg, sparse

from skpsem._matrices import to_correlation
from skpsem._typing import Floats
from skpsem.data._blocks import blocks
from skpsem.data._design import RowScores
from skpsem.data._rows import Coding, Rows
from skpsem.implied._cells import Cells
from skpsem.implied._moments import Implied
from skpsem.implied._normal import invert
from skpsem.methods._base import EstimationMethod, GroupPoint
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
        return Likelihood(cells.ram(1), cells.links, share, second, log_det + len(second))

    def moment_weight(self, implied: Implied) -> Weight:
        return NormalWeight(invert(implied.observed_cov)[0])

    def has_row_scores(self, sample: Sample) -> bool:
        return sample.source == "rows" and not sample.handling.shrinkage

    def row_scores(self, at: GroupPoint, rows: Rows, with_mean_residuals: bool) -> RowScores:
        moments, implied, ram = at.moments, at.implied, at.kernel.ram
        p, size = len(implied.table.observed), int(at.active.sum())
        _, cell, parameter = at.cells.links
        cell, parameter = cell[at.active[parameter]], parameter[at.active[parameter]]
        u, v, half = (np.asarray(part)[cell] for part in (ram.u, ram.v, ram.half))
        position = (np.cumsum(at.active) - 1)[parameter]
        gather = sparse.csr_array((2 * half, (position, np.arange(len(cell)))), (size, len(cell)))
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
            projected = weighted @ part.filled.T
            marginal = (
                directions @ part.marginal_precisions(0, part.pattern.max() + 1) @ directions.T
            )
            typical = marginal[:, u, v].T
            expected = typical if part.patterns is None else typical[:, part.pattern]
            products = projected[u]
            products *= projected[v]
            yield block, (gather @ np.subtract(expected, products, out=products)).T

    def baseline_loss(self, table: ParameterTable, sample: Sample) -> float | None:
        at, total = np.flatnonzero(table.is_covariate), 0.0
        for share, group in zip(sample.shares, sample.groups, strict=True):
            log_det = np.log(group.cov.diagonal()[: table.n_modelled]).sum()
            if len(at):
                log_det += np.linalg.slogdet(to_correlation(group.cov[np.ix_(at, at)]))[1]
            total += share * (log_det - group.log_det)
        return float(total)

    def default_errors(self, sample: Sample) -> str:
        return "sandwich" if self.can_be_robust(sample) else "observed"


def second_moments(cells: Cells, moments: GroupSample) -> Floats:
    """Return the covariances, bordered by the constant's 1 if the means are modelled."""
    p, second = len(cells.table.observed), np.eye(cells.n_observed)
    second[:p, :p] = moments.cov[:p, :p]
    return second
