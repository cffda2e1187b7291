"""The root of a covariance matrix, for normal draws."""

from itertools import pairwise

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from skpsem._matrices import symmetric_root
from skpsem.inference.blocks._low_rank import Matrix, SparsePlusLowRank

_NO_VARIANCE = 1e-12  # of a standardized variable


def root(covariance: Matrix) -> Matrix:
    """Return a T with T T' equal to the covariance, whose sparse part must be one too.

    With S = K K' and Q a basis of K^+ [L R], the covariance is K (I - Q Q') K' plus a covariance
    of low rank.
    """
    if isinstance(covariance, np.ndarray):
        return symmetric_root(covariance)
    sd = np.sqrt(covariance.diagonal().clip(0))
    scale = sparse.diags_array(1 / np.where(sd > 0, sd, np.inf))
    part, left, right = (
        scale @ one for one in (covariance.part, covariance.left, covariance.right)
    )
    blocks, inverse = _roots_of_blocks(sparse.csr_array(part @ scale))
    ends = np.hstack([left, right])
    ends /= np.maximum(np.linalg.norm(ends, axis=0), 1e-300)
    seen = np.linalg.qr(inverse @ ends)[0]
    moved = blocks @ seen
    basis = np.linalg.qr(np.hstack([moved, ends]))[0]
    small = (basis.T @ moved) @ (moved.T @ basis) + (basis.T @ left) @ (right.T @ basis)
    rest = basis @ np.asarray(root((small + small.T) / 2))
    return SparsePlusLowRank(
        sparse.hstack([sparse.diags_array(sd) @ blocks, sparse.csr_array(rest.shape)]),
        sd[:, None] * np.hstack([-moved, rest]),
        linalg.block_diag(seen, np.eye(rest.shape[1])),
    )


def _roots_of_blocks(matrix: sparse.csr_array) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Return the symmetric root of a block-diagonal matrix, and its pseudo-inverse."""
    labels = connected_components(matrix, directed=False)[1]
    order, ends = np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))
    matrix, roots, inverses = matrix[order][:, order], [], []
    for start, stop in pairwise([0, *ends]):
        sizes, axes = np.linalg.eigh(matrix[start:stop, start:stop].toarray())
        axes, sizes = axes[:, sizes > _NO_VARIANCE], np.sqrt(sizes[sizes > _NO_VARIANCE])
        roots.append(axes * sizes @ axes.T)
        inverses.append(axes / sizes @ axes.T)
    back = np.argsort(order)
    first, second = (sparse.csr_array(sparse.block_diag(one)) for one in (roots, inverses))
    return first[back][:, back], second[back][:, back]
