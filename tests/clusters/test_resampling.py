"""Folds and resamples keep clusters whole, and stay within strata."""

from dataclasses import replace

import numpy as np
import pytest
from common import CFA, ITEMS
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GroupKFold, KFold

from skpsem import PenalizedSEM
from skpsem.data._design import SamplingDesign
from skpsem.data._rows import Rows
from skpsem.exceptions import SEMWarning

RANDOM = np.random.default_rng(0)
CLUSTER = RANDOM.permutation(np.arange(40).repeat(RANDOM.integers(1, 8, 40)))
STRATA = np.searchsorted([1, 3, 6, 20], CLUSTER, side="right")  # of 1, 2, 3, 14 and 20 clusters
VALUES = (STRATA + RANDOM.normal(size=40)[CLUSTER] + RANDOM.normal(size=len(CLUSTER)))[:, None]
ROWS = Rows(VALUES - VALUES.mean(), cluster=CLUSTER, strata=STRATA)
CROSS = "f =~ x1 + x2 + x3 + pen() * x7 + pen() * x9"


def by_cluster(values):
    """Each cluster's value, which must be that of all its rows."""
    found = np.zeros(40)
    found[CLUSTER] = values
    assert_array_equal(found[CLUSTER], values)
    return found


def variance(rows):
    design = SamplingDesign(rows).of_group(0, rows.count)
    return design.covariance([(slice(None), design.rows.values)]).item() * rows.count


def test_folds_share_out_each_stratums_clusters():
    fold = np.full(len(ROWS), -1)
    for number, (train, test) in enumerate(SamplingDesign(ROWS).folds(5, 0)):
        assert sorted([*train, *test]) == list(range(len(ROWS)))
        fold[test] = number
    counts = np.zeros((5, 5))
    np.add.at(counts, (by_cluster(STRATA).astype(int), by_cluster(fold).astype(int)), 1)
    assert np.ptp(counts, axis=1).max() == 1
    assert_array_equal(counts.sum(axis=0), 8)


@pytest.mark.parametrize("rows", [ROWS, replace(ROWS, cluster=None)], ids=["clusters", "rows"])
def test_draws_of_a_total_have_the_sandwichs_variance(rows):
    design, random = SamplingDesign(rows), np.random.default_rng(0)
    totals = [design.bootstrap(0, random).frequency @ rows.values for _ in range(3000)]
    assert_allclose(np.var(totals), variance(rows), rtol=0.08)
    assert abs(np.mean(totals)) < 3 * (variance(rows) / 3000) ** 0.5


def test_draws_keep_clusters_whole_and_strata_their_sizes():
    design, random, strata = SamplingDesign(ROWS), np.random.default_rng(0), by_cluster(STRATA)
    sizes = np.array([2, 3, 14, 20])

    def counts(rows):
        return np.bincount(strata.astype(int), by_cluster(rows.frequency))[1:]

    blocks = design.jackknife_blocks(500, 0)
    assert len(set(by_cluster(blocks))) == 40
    for number in range(40):
        assert_allclose(counts(design.bootstrap(number, random)), sizes)
        assert np.abs(counts(design.half_sample(number, random)) - sizes / 2).max() <= 0.5
        left = design.leave_out(blocks, number, random)
        assert_allclose(counts(left), sizes)
        assert_array_equal(left.frequency == 0, blocks == number)


def test_a_cluster_drawn_twice_is_two_clusters():
    twice = 1.0 + (CLUSTER % 3 == 0)
    rows = replace(ROWS, strata=None)
    at = np.arange(len(rows)).repeat(twice.astype(int))
    written_out = replace(rows[at], cluster=2 * CLUSTER[at] + (np.diff(at, prepend=-1) == 0))
    assert_allclose(variance(replace(rows, frequency=twice, repeats=twice)), variance(written_out))


def test_bootstrap_errors_of_copied_rows(hs):
    X = hs.loc[hs.index.repeat(4), ITEMS].reset_index(names="c")
    fit = PenalizedSEM("x4 ~ x1 + x5", cluster="c").fit(X)
    table = fit.bootstrap(300, random_state=0).estimates(method="bca")
    assert_allclose(table["se"]["x4<-x1"], fit.estimates()["se"]["x4<-x1"], rtol=0.12)
    width = (table["upper"] - table["lower"])["x4<-x1"]
    assert_allclose(width, 3.92 * table["se"]["x4<-x1"], rtol=0.15)


def test_resamples_do_not_depend_on_the_rows_order(hs):
    X = hs.assign(c=hs.index // 3)
    fits = [PenalizedSEM(CFA, cluster="c").fit(one) for one in (X, X[::-1].astype({"c": str}))]
    draws = [fit.bootstrap(3, "bollen_stine", random_state=0).draws for fit in fits]
    assert_allclose(*draws, atol=1e-4)


def test_a_splitter_gets_the_clusters(hs):
    X, options = hs.assign(c=hs.index // 3), {"selector": "cv", "n_lams": 5, "penalty": "lasso"}
    folds = list(GroupKFold(3).split(X, groups=X["c"]))
    found = PenalizedSEM(CROSS, cluster="c", cv=GroupKFold(3), lam=[0, 0.1], **options).fit(X)
    expected = PenalizedSEM(CROSS, cv=folds, lam=[0, 0.1], **options).fit(X)
    assert_allclose(found.path_["mean_test_score"], expected.path_["mean_test_score"])
    with pytest.warns(SEMWarning, match="rows of the clusters that they train on"):
        found.set_params(cv=KFold(3, shuffle=True, random_state=0)).fit(X)


@pytest.mark.parametrize("selector", ["rbic", "cv", "fdr"])
def test_selection_in_half_samples(hs, selector):
    X = hs.assign(c=hs.index // 3, s=hs.index // 30)[:300]
    options = {"penalty": "lasso", "lam": [0, 0.02, 0.3], "cv": 2, "selector": selector}
    fit = PenalizedSEM("x4 ~ pen() * x5 + pen() * x8", cluster="c", strata="s", **options).fit(X)
    assert fit.stability(4, random_state=0).frequencies["x4<-x5"] == 1
