"""Maximum likelihood for rows in clusters with random intercepts, with or without gaps."""

from functools import partial
from typing import Any, NoReturn

import numpy as np

from skpsem._limits import check_limit
from skpsem._typing import Floats, Ints
from skpsem.data._design import RowScores
from skpsem.data._rows import Coding, Rows
from skpsem.exceptions import ModelError, OptionError
from skpsem.implied._cells import Cells, as_c_ints
from skpsem.implied._kernels.ram import Ram
from skpsem.implied._moments import Implied
from skpsem.implied._normal import log_density
from skpsem.methods._base import EstimationMethod, GroupPoint
from skpsem.methods._kernels.group import GroupLoss
from skpsem.methods._kernels.levels import TwoLevelLikelihood
from skpsem.methods._kernels.objective import Objective
from skpsem.methods._normal import gathering
from skpsem.model._table import Kind, ParameterTable
from skpsem.moments._sample import Sample
from skpsem.moments.levels._cells import ClusterCells, summing
from skpsem.moments.levels._components import Components, LevelMoments
from skpsem.moments.levels._conditioned import ConditionedClusters
from skpsem.moments.levels._derivatives import Directions, cluster_scores, information
from skpsem.moments.levels._sample import GroupLevels
from skpsem.moments.levels._statistics import ClusterStatistics, cells_of, cluster_statistics


class TwoLevelML(EstimationMethod):
    """The loss is -2 / N times the log-likelihood ratio to the saturated two-level model."""

    name, loss = "two-level ml", "ml"
    title = "two-level maximum likelihood"
    is_likelihood = models_gaps = True
    separates_means = is_affine_invariant = False

    @classmethod
    def suits(cls, sample: Sample) -> bool:
        return sample.coding.has_levels

    def argument(self, coding: Coding) -> Any:
        return "auto"

    def kernel(self, cells: Cells, sample: Sample, group: int, exact: bool) -> GroupLoss:
        moments = sample.groups[group]
        assert isinstance(moments, GroupLevels)
        share = 1 / sample.n
        return _kernel(cells, moments.statistics, moments, share, moments.deviance, exact)

    def moment_weight(self, implied: Implied) -> NoReturn:
        refuse_moments()

    def gamma(self, sample: Sample, group: int) -> NoReturn:
        refuse_moments()

    def has_row_scores(self, sample: Sample) -> bool:
        return True

    def row_scores(self, at: GroupPoint, rows: Rows, with_mean_residuals: bool) -> RowScores:
        """Yield each cluster's gradient in equal shares. The rows are sorted by cluster."""
        assert isinstance(at.moments, GroupLevels)
        assert isinstance(at.kernel, TwoLevelLikelihood)
        components, (cell, gather) = at.moments.components, gathering(at)
        mean, within, between = components.of_columns(at.implied.mean, at.implied.cov)
        directions = _directions(at.kernel, cell, at.cells, components)
        # `gather` doubles a cell's half, which the directions have already.
        gather.data[:] = self._finite_sample_factor(rows)
        for run, part in cells_of(rows, components.has_within, is_sorted=True)[0].parts:
            clusters = ConditionedClusters(part, LevelMoments(mean, within, between))
            scores = gather @ cluster_scores(clusters, directions).T / part.sizes
            yield run, scores.T[part.cluster]

    @staticmethod
    def _finite_sample_factor(rows: Rows) -> float:
        """Undo the design's J / (J - 1), which lavaan's two-level sandwich lacks, but in strata."""
        assert rows.cluster is not None
        n_clusters = np.count_nonzero(np.bincount(rows.cluster))
        return 1.0 if rows.strata is not None else float(np.sqrt(1 - 1 / n_clusters))

    def held_out_scores(
        self, table: ParameterTable, sample: Sample, thetas: Floats, rows: Rows
    ) -> Floats:
        terms, n, n_values = [], 0.0, 0.0
        for group, moments in enumerate(sample.groups):
            assert isinstance(moments, GroupLevels)
            if len(own := rows.of_group(group)):
                statistics, cells = (
                    cluster_statistics(own, sample.coding),
                    Cells(table, group, moments.mean),
                )
                terms.append(_kernel(cells, statistics, moments, 1, 0, exact=False))
                n, n_values = n + statistics.n, n_values + statistics.n_values
        objective = Objective(terms, table.n_parameters)
        return log_density(np.array([objective.value(theta) for theta in thetas]), 0, n_values) / n

    def why_not_chi_square(self, sample: Sample) -> str:
        if sample.coding.sampling_weight is not None:
            return "survey weights"
        return "" if sample.coding.strata is None else "strata"

    def default_errors(self, sample: Sample) -> str:
        return "sandwich" if self.can_be_robust(sample) else "observed"

    def default_test(self, sample: Sample) -> str:
        return "yuan_bentler"

    def check_test(self, test: str, sample: Sample) -> None:
        if test != "yuan_bentler":
            raise OptionError(
                f"test={test!r} is for a loss in one matrix of sample moments. For a two-level "
                "model use test='yuan_bentler'."
            )


def refuse_moments() -> NoReturn:
    raise OptionError(
        "That needs one weight and one covariance matrix of the sample moments. A two-level model "
        "has neither, as each size of cluster has its own. To look for misfit, use "
        "residuals('correlation') and modification_indices()."
    )


def _kernel(
    cells: Cells,
    statistics: ClusterStatistics,
    moments: GroupLevels,
    share: float,
    baseline: float,
    exact: bool,
) -> TwoLevelLikelihood:
    """Make the loss of these statistics. `moments` give it the components and their scales."""
    assert cells.centre is not None
    components, gapped = moments.components, statistics.incomplete
    shift = components.sums @ (moments.mean - cells.centre)
    sizes, weights, means, scatters = statistics.terms
    ram = _ram(cells, components)
    what = "cluster sizes times the squared number of variables"
    check_limit(what, len(sizes) * ram.width**2, "Use fewer columns.", ModelError)
    _, within, between = components.of_columns(moments.mean, moments.cov)
    scale = within.diagonal() / sizes[:, None]
    scale[1:] += between.diagonal()
    return TwoLevelLikelihood(
        ram,
        cells.links,
        share,
        (as_c_ints(components.column), components.is_between.astype(np.intc), scale),
        (sizes, weights, means - shift, scatters),
        baseline - statistics.size_term,
        statistics.gaps(shift),
        partial(_add_information, gapped, cells, components, shift, share)
        if gapped and exact
        else None,
    )


def _ram(cells: Cells, components: Components) -> Ram:
    """Make the intercepts paths from two further variables without variance, one for each level."""
    table = cells.table
    size, is_intercept = len(table.variables), table.is_intercept[cells.rows]
    kind = np.where(is_intercept, int(Kind.PATH), cells.kind)
    right = np.where(is_intercept, size + table.is_between[cells.left], cells.right)
    p = len(components.column)
    return Ram(as_c_ints(kind), as_c_ints(cells.left), as_c_ints(right), p, size + 2)


def _directions(
    kernel: TwoLevelLikelihood, cell: Ints, cells: Cells, components: Components
) -> Directions:
    ram = kernel.ram
    columns = np.vstack([components.sums.T, np.asarray(ram.directions)[:-1] @ components.sums.T])
    u, v, half = np.asarray(ram.u)[cell], np.asarray(ram.v)[cell], np.asarray(ram.half)[cell]
    is_between = cells.table.is_between[cells.left[cell]]
    mean = columns[u] * kernel.origin_means[v, None]
    return Directions(columns[u], columns[v] * half[:, None], mean, is_between)


def _add_information(
    clusters: ClusterCells,
    cells: Cells,
    components: Components,
    shift: Floats,
    share: float,
    kernel: TwoLevelLikelihood,
    cell: Ints,
    row: Ints,
    observed: bool,
    out: Floats,
) -> None:
    """Add the curvature of the clusters with gaps, in these cells, to the cells' rows of `out`."""
    stacked, directions = np.asarray(kernel.moments), _directions(kernel, cell, cells, components)
    moments = LevelMoments(stacked[0] + shift, *np.split(stacked[1:], 2))
    total = sum(
        information(ConditionedClusters(part, moments), directions, observed)
        for _, part in clusters.parts
    )
    gather = summing(row, len(out))
    out += share * (gather @ (gather @ total).T)
