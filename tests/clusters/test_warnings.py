"""What a clustered fit says of its clusters, and that it is quiet where the result is fine."""

import numpy as np
import pandas as pd
import pytest
from common import CFA, ITEMS

from skpsem import MeasurementInvariance, PenalizedSEM, SemiConfirmatoryFA, invariance_table
from skpsem.exceptions import DataError, DataWarning

CROSS = CFA + "visual =~ pen()*x4 + pen()*x7 + pen()*x9; speed =~ pen()*x1 + pen()*x2 + pen()*x5"
QUICK = {"n_lams": 10, "n_deltas": 2}


@pytest.fixture
def copied(hs):
    """Each row eight times, as a cluster."""
    return hs.loc[hs.index.repeat(8), [*ITEMS, "school"]].reset_index(names="c")


@pytest.mark.parametrize(
    ("model", "n", "match"),
    [
        ("x1 ~ x2", 12, "have 11 degrees of freedom, for 2 parameters.*intervals are too short"),
        (CFA, 16, "have 15 degrees of freedom, for 21 parameters.*the scaled tests of fit"),
    ],
)
def test_few_clusters(hs, model, n, match):
    with pytest.warns(DataWarning, match=match):
        PenalizedSEM(model, cluster="c").fit(hs.assign(c=hs.index % n))
    PenalizedSEM(model, cluster="c").fit(hs.assign(c=hs.index % 30))


def test_few_clusters_in_one_group(hs):
    X = hs.assign(c=np.where(hs["school"] == "Pasteur", hs.index % 5, hs.index + 5))
    with pytest.warns(DataWarning, match="4 degrees of freedom in the group with the fewest"):
        PenalizedSEM("x1 ~ x2", cluster="c", group="school").fit(X)


def test_one_cluster_with_half_of_the_rows(hs):
    with pytest.warns(DataWarning, match="so unequal that they count for 4 of one size"):
        PenalizedSEM("x1 ~ x2", cluster="c").fit(hs.assign(c=np.minimum(hs.index, 150)))


def test_a_group_in_a_single_cluster(hs):
    X = hs.assign(c=np.where(hs["school"] == "Pasteur", -1, hs.index))
    with pytest.raises(DataError, match="Every row in group 'Pasteur' is in the cluster -1 of"):
        PenalizedSEM("x1 ~ x2", cluster="c", group="school").fit(X)


def test_a_plain_criterion_warns_only_of_dependent_rows(hs, copied):
    with pytest.warns(DataWarning, match="'bic' takes the rows as independent.* by 8.[01] on"):
        fit = PenalizedSEM(CROSS, cluster="c", **QUICK).fit(copied)
    fit.select("rbic"), fit.select(lam=0.1)
    with pytest.warns(DataWarning, match="Use selector='fdr' or 'rebic'"):
        fit.select("ebic")
    PenalizedSEM(CROSS, cluster="c", **QUICK).fit(hs.assign(c=hs.index % 50))


def test_copies_of_rows_do_not_change_what_is_found(hs, copied):
    single = PenalizedSEM(CROSS, selector="fdr", **QUICK).fit(hs)
    found = PenalizedSEM(CROSS, selector="fdr", cluster="c", **QUICK).fit(copied)
    blind = PenalizedSEM(CROSS, selector="fdr", **QUICK).fit(copied)
    assert (found.coef_ != 0).equals(single.coef_ != 0)
    assert (blind.coef_ != 0).sum() > (single.coef_ != 0).sum()
    errors = [fit.estimates(inference="decorrelated")["se"] for fit in (found, single)]
    np.testing.assert_allclose(*errors, rtol=0.03)
    np.testing.assert_allclose(found.average(0).inclusion, single.average(0).inclusion, atol=0.15)


def test_chance_factors_of_few_clusters_are_not_counted():
    random = np.random.default_rng(0)
    values = random.normal(size=(60, 12)) + random.normal(size=(60, 1)) * 0.6
    X = pd.DataFrame(values.repeat(20, axis=0) + random.normal(size=(1200, 12)) / 4).add_prefix("y")
    options = {"penalty": "lasso", "lam": 0.01, "selector": "rbic"}
    fit = SemiConfirmatoryFA("auto", cluster="c", **options).fit(X.assign(c=X.index // 20))
    assert fit.n_components_ == 1


def test_invariance(hs, copied):
    found = invariance_table(CFA, copied, group="school", cluster="c")
    expected = invariance_table(CFA, hs, group="school", test="satorra_bentler")
    np.testing.assert_allclose(found["chisq_diff"], expected["chisq_diff"], rtol=0.01)
    for method in "penalized", "alignment":
        options = {"group": "school", "method": method, "selector": "fdr", **QUICK}
        found = MeasurementInvariance(CFA, cluster="c", **options).fit(copied)
        expected = MeasurementInvariance(CFA, **options).fit(hs)
        errors = [fit.estimates("naive")["se"] for fit in (found, expected)]
        np.testing.assert_allclose(*errors, rtol=0.12)


def test_the_summary_counts_clusters_and_strata(hs):
    X = hs.assign(c=hs.index % 60, s=hs.index % 3)
    text = " ".join(str(PenalizedSEM(CFA, cluster="c", strata="s").fit(X).summary()).split())
    assert "Clusters (c) 60 Strata (s) 3 degrees of freedom for t 57" in text
