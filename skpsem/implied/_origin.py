"""Move the origin of columns whose means are far from zero, where several parameters absorb it.

A year as a covariate of a factor shifts its items' thresholds, or intercepts that groups share, by
a slope times a loading times 2,000. Without the shift, the solver must follow that curved valley.
"""

import numpy as np
from scipy import linalg

from skpsem._typing import Bools, Floats
from skpsem.implied._moments import implied_groups
from skpsem.model._constraints import Functions, general_constraints, slack
from skpsem.model._table import ParameterTable

_N_PROBES = 3  # random parameter vectors, at all of which a shift must be absorbed
_ABSORBED = 1e-9  # what rounding leaves of a shift by one standard deviation
_DEPENDENT = 1e-13  # a relative singular value that is rounding error


def is_restricted(table: ParameterTable) -> Bools:
    """Mark the entries of theta that a bound, a general constraint or a difference applies to."""
    is_marked = np.isfinite(table.lower) | np.isfinite(table.upper)
    marks = np.zeros(table.n_parameters + 1, dtype=bool)
    marks[table.index[is_marked]] = True
    marks[constrained_entries(table)] = True
    return marks[:-1] | table.is_differenced


def constrained_entries(table: ParameterTable) -> list[int]:
    """Return the entries of theta that a general constraint applies to."""
    if not table.constraints:
        return []
    return Functions(table, [slack(c) for c in general_constraints(table)]).entries.tolist()


class CommonShift:
    """The shift nearest to `means`, the same in all groups, that leaves the model as it is."""

    def __init__(self, table: ParameterTable, means: Floats, sd: Floats) -> None:
        self.table, p = table, len(table.observed)
        is_location = (table.is_intercept | table.is_threshold)[table.first_row]
        self.entries = np.flatnonzero(is_location & ~table.is_penalized & ~is_restricted(table))
        steps = np.eye(table.n_parameters)[self.entries]
        self._moved = (table.totals(steps) - table.fixed_totals).T
        if table.schema.omits_covariates:  # their means move too, though they are no entries
            is_own = table.left[:, None] == np.flatnonzero(table.is_covariate)
            self._moved = np.hstack([self._moved, is_own & table.is_intercept[:, None]])
        is_continuous = ~np.isin(np.arange(p), table.left[table.is_threshold])
        self._continuous = np.flatnonzero(is_continuous)
        # Each group has its continuous columns' means, and then mean less threshold.
        n_thresholds = np.count_nonzero(table.is_threshold) // table.n_groups
        of_group = np.vstack([np.diag(sd)[is_continuous], np.zeros((n_thresholds, p))])
        targets = np.tile(of_group, (table.n_groups, 1))[:, is_continuous]
        random, residuals = np.random.default_rng(0), []
        for _ in range(_N_PROBES):
            design = self._design(random.uniform(0.2, 0.6, table.n_parameters))
            residuals.append(targets - design @ _least_squares(design, targets))
        _, sizes, axes = linalg.svd(np.vstack(residuals) / sd[is_continuous], full_matrices=False)
        absorbed = axes[sizes < _ABSORBED].T / sd[is_continuous, None]
        nearest = absorbed @ _least_squares(absorbed, (means / sd)[is_continuous])
        self._target, self.shift = targets @ nearest, np.zeros(p)
        self.shift[is_continuous] = nearest * sd[is_continuous]

    def offsets(self, thetas: Floats) -> Floats:
        """Return what the shift adds to `entries`, for a stack of vectors, perhaps complex."""
        offsets = np.zeros((len(thetas), self._moved.shape[1]), dtype=thetas.dtype)
        for offset, theta in zip(offsets, thetas, strict=True):
            design = self._design(theta)
            if np.isfinite(design).all():
                offset += _least_squares(design.real, self._target)
                if design.imag.any():
                    offset.imag = -_least_squares(design.real, design.imag @ offset.real)
        return offsets[:, : len(self.entries)]

    def _design(self, theta: Floats) -> Floats:
        """Return how each of `entries` moves the first moments."""
        table, parts = self.table, []
        for implied in implied_groups(table, theta):
            rows = np.flatnonzero(table.is_intercept & (table.group == implied.group))
            means = implied.propagate(self._moved[rows[np.argsort(table.left[rows])]])
            rows = np.flatnonzero(table.is_threshold & (table.group == implied.group))
            parts += [means[self._continuous], means[table.left[rows]] - self._moved[rows]]
        return np.vstack(parts)


def _least_squares(design: Floats, target: Floats) -> Floats:
    norms = np.linalg.norm(design, axis=0)
    norms[norms == 0] = 1
    return (np.linalg.lstsq(design / norms, target, rcond=_DEPENDENT)[0].T / norms).T
