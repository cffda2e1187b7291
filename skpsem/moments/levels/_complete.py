"""Clusters without gaps, whose likelihood needs only sums by the clusters' size."""

from dataclasses import dataclass

import numpy as np

from skpsem._frozen import Frozen
from skpsem._typing import Bools, Floats
from skpsem.moments.levels._components import LevelMoments


@dataclass(frozen=True, eq=False)
class SizeSums(Frozen):
    """The pooled scatter within clusters, and the moments of the clusters' means by size."""

    within: Floats  # zero in the columns that are only between
    sizes: Floats
    counts: Floats
    means: Floats  # (n_sizes, n_columns)
    covs: Floats  # about those means, with the divisor `counts`

    @classmethod
    def of(cls, within: Floats, sizes: Floats, weights: Floats, means: Floats) -> "SizeSums":
        """Take each cluster's size, weight and means."""
        order = np.argsort(sizes, kind="stable")
        distinct, starts = np.unique(sizes[order], return_index=True)
        centres, covs = np.empty((len(starts), len(within))), np.empty((len(starts), *within.shape))
        counts = np.empty(len(starts))
        for at, members in enumerate(np.split(order, starts)[1:]):
            counts[at] = weights[members].sum()
            shares = weights[members] / counts[at]
            centres[at] = shares @ means[members]
            centred = means[members] - centres[at]
            covs[at] = (centred.T * shares) @ centred
        return cls(within, distinct, counts, centres, covs)

    @property
    def n_within(self) -> float:
        """The degrees of freedom of `within`."""
        return float(self.counts @ (self.sizes - 1))

    def size_term(self, has_within: Bools) -> float:
        """What the deviance gains when each cluster's rows are turned into their mean."""
        return float(self.counts @ np.log(self.sizes)) * int(has_within.sum())

    def deviance(self, moments: LevelMoments, has_within: Bools) -> tuple[float, LevelMoments]:
        """Return -2 ln L less its constant, and its gradient (Muthén 1994).

        A cluster's mean has the covariance Sigma_between + Sigma_within / n.
        """
        mean, within, between = moments
        unused, shares = np.diag(1.0 * ~has_within), 1 / self.sizes
        covs = np.concatenate([[within + unused], between + within * shares[:, None, None]])
        pivots, precisions = np.linalg.cholesky(covs).diagonal(0, 1, 2), np.linalg.inv(covs)
        precisions[0] -= unused
        misfit, weights = self.means - mean, np.append(self.n_within, self.counts)
        spread = (self.covs + misfit[:, None] * misfit[..., None]) * self.counts[:, None, None]
        scatters = np.concatenate([[self.within], spread])
        value = 2 * weights @ np.log(pivots).sum(axis=1) + np.vdot(precisions, scatters)
        slopes = weights[:, None, None] * precisions - precisions @ scatters @ precisions
        gradient = LevelMoments(
            -2 * np.einsum("s,sij,sj->i", self.counts, precisions[1:], misfit),
            np.einsum("s,sij->ij", np.append(1, shares), slopes),
            slopes[1:].sum(axis=0),
        )
        return float(value) + self.size_term(has_within), gradient
