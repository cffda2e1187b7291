import numpy as np
import pytest
from numpy.testing import assert_allclose

from skpsem.data._blocks import merge_as_tree
from skpsem.data._codes import merge_spans, spans_of
from skpsem.data._rows import Coding, Rows
from skpsem.moments._statistics import all_patterns, group_statistics, merge_groups


@pytest.mark.parametrize("n_parts", [1, 2, 16, 17, 255, 256, 4000])
def test_a_tree_keeps_the_order_and_copies_each_part_once_for_each_level(n_parts):
    copied = []

    def join(parts):
        copied.append(sum(map(len, parts)))
        return [item for part in parts for item in part]

    assert merge_as_tree(([at] for at in range(n_parts)), join) == list(range(n_parts))
    assert sum(copied) <= 3 * n_parts


@pytest.mark.parametrize("n_columns", [3, 70])
def test_merged_tallies_have_each_patterns_cross_products(n_columns):
    rng = np.random.default_rng(0)
    values = rng.normal(5, 2, (900, n_columns))
    values[:, -3:][rng.random((900, 3)) < 0.3] = np.nan
    rows = Rows(values, rng.integers(2, size=900), rng.integers(1, 4, 900).astype(float))
    pieces = np.split(np.arange(900), [0, 1, 50, 700])
    coding = Coding(tuple(map(str, range(n_columns))), n_columns, ((),) * n_columns, "g", (0, 1))
    parts = [group_statistics(rows[at], coding) for at in pieces]
    for group, part in enumerate(merge_groups(parts)):
        own, gaps = rows.of_group(group), all_patterns(part)
        assert part.count == own.frequency.sum()
        assert len(gaps.missing) == 8
        by_pattern = np.split(gaps.rows, np.cumsum(gaps.counts)[:-1])
        for pattern, found in zip(gaps.missing, by_pattern, strict=True):
            chosen = own[(np.isnan(own.values) == pattern[:-1]).all(axis=1)]
            plain = np.column_stack([np.nan_to_num(chosen.values), np.ones(len(chosen))])
            assert_allclose(found.T @ found, (plain.T * chosen.frequency) @ plain, atol=1e-8)


def test_spans_do_not_depend_on_the_blocks():
    values = np.array([[-99], [np.nan], [3], [999], [1], [5]])
    for size in 1, 2, 6:
        parts = [spans_of(values[at : at + size])[0] for at in range(0, 6, size)]
        assert merge_spans(parts) == (1, 5, dict.fromkeys([-99, 1, 3, 5, 999], 1), True)


@pytest.mark.parametrize("order", "CF")
def test_spans_agree_with_sorting(order):
    random = np.random.default_rng(0)
    sizes = [1, 2, 7, 23, 24, 25, 300]
    values = np.array(random.integers(100, np.add(100, sizes), (2000, 7)) / 8, order=order)
    values[:4], values[4], frequency = -99, np.nan, random.integers(1, 4, 2000).astype(float)
    for column, span in zip(values.T, spans_of(values, frequency), strict=True):
        distinct = np.unique(column[~np.isnan(column)])
        assert (span.low, span.high) == (distinct[1], distinct[-1])
        assert span.has_few == (len(distinct) <= 24)
        counted = distinct if span.has_few else [-99]
        assert span.counts == {value: frequency[column == value].sum() for value in counted}


def test_spans_count_both_zeros_as_one_value():
    assert spans_of(np.array([[0.0], [-0.0], [2.0]])) == [(2, 2, {0: 2, 2: 1}, True)]
