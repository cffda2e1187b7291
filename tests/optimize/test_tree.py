"""A grid's tree, against the plain product of its dimensions."""

from itertools import product

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from skpsem.optimize.path._kernels.tree import grow_tree

SIZES = st.lists(st.tuples(st.integers(0, 2), st.integers(1, 3)), min_size=1, max_size=2)


@given(SIZES, SIZES, st.integers(0, 2))
def test_each_point_is_one_step_from_its_parent(of_lams, of_deltas, n_deltas):
    sizes = of_lams + of_deltas[: min(n_deltas, len(of_lams))]
    n, hidden = len(of_lams), np.array([n_hidden for n_hidden, _ in sizes])
    dimensions = [([d % n], list(range(sum(one))), one[0]) for d, one in enumerate(sizes)]
    lam, delta, parent, moves_lam, shown = grow_tree(dimensions[:n], dimensions[n:], n)

    every = np.array(list(product(*(values for _, values, _ in dimensions))))
    points = every[(every >= hidden)[:, :n].all(axis=1) | ~every[:, n:].any(axis=1)]
    assert np.array_equal(np.hstack([lam, delta])[:, : len(sizes)], points)
    assert np.isnan(delta[:, len(sizes) - n :]).all()
    assert np.array_equal(shown, np.flatnonzero((points >= hidden).all(axis=1)))
    assert (parent[0], moves_lam[0]) == (-1, False)
    for point, origin, is_along_lam in zip(points[1:], parent[1:], moves_lam[1:], strict=True):
        last = np.flatnonzero(point)[-1]
        assert np.array_equal(point - points[origin], np.arange(len(sizes)) == last)
        assert is_along_lam == (last < n)
