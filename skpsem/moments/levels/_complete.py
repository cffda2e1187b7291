"""Clusters without gaps, whose likelihood needs only sums by the clusters' size."""

from dataclasses import dataclass

import numpy as np

from skpsem._frozen import Frozen
from skpsem._typing import Floats


@dataclass(frozen=True, eq=False)
class SizeSums(Frozen):
    """The pooled scatter within clusters, and the moments of the clusters' means by size."""

    within: Floats  # zero in the columns that are only between
    sizes: Floats
    counts: Floats
    means: Floats  # (n_sizes, n_columns)
    scatters: Floats  # about those means

    @classmethod
    def of(cls, within: Floats, sizes: Floats, weights: Floats, means: Floats) -> "SizeSums":
        """Take each cluster's size, weight and means."""
        order = np.argsort(sizes, kind="stable")
        distinct, starts = np.unique(sizes[order], return_index=True)
        centres, scatters = (
            np.empty((len(starts), len(within))),
            np.empty((len(starts), *within.shape)),
        )
        counts = np.empty(len(starts))
        for at, members in enumerate(np.split(order, starts)[1:]):
            counts[at] = weights[members].sum()
            shares = weights[members] / counts[at]
            centres[at] = shares @ means[members]
            centred = means[members] - centres[at]
            scatters[at] = (centred.T * weights[members]) @ centred
        return cls(within, distinct, counts, centres, scatters)

    @property
    def n_within(self) -> float:
        """The degrees of freedom of `within`."""
        return float(self.counts @ (self.sizes - 1))
