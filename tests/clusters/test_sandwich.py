"""Errors and scaled tests over clusters and strata, against identities and closed forms."""

import numpy as np
import pandas as pd
import pytest
from common import ITEMS, make_groups, with_gaps, with_ordinal
from numpy.testing import assert_allclose
from scipy import stats

from skpsem import Model, PenalizedSEM
from skpsem.datasets import load_holzinger_swineford

TWO = "f =~ x1 + x2 + x3; g =~ x4 + x5 + x6"
MIMIC = "f =~ x4 + x5 + x6; f ~ x1 + x7"
HS, GAPS, ORDINAL = load_holzinger_swineford(), with_gaps(), with_ordinal(ITEMS[1:6])
CUT = {"ordered": ITEMS[1:6]}
KINDS = {
    "ml": (TWO, HS, {}),
    "fiml": (TWO, GAPS, {"missing": "fiml"}),
    "auxiliary": (TWO, GAPS, {"missing": "fiml", "auxiliary": ["x7"]}),
    "two_stage": (TWO, GAPS, {}),
    "weights": (TWO, HS.assign(w=HS["x7"]), {"sampling_weight": "w"}),
    "gls": (TWO, HS, {"loss": "gls"}),
    "dwls": (TWO, HS, {"loss": "dwls"}),
    "shrinkage": (TWO, HS, {"shrinkage": 0.1}),
    "ordinal": (TWO, ORDINAL, CUT),
    "pairwise": (TWO, ORDINAL.assign(x2=ORDINAL["x2"].where(HS.index % 7 > 0)), CUT),
    "conditional": (MIMIC, HS, {"covariates": "conditional"}),
    "conditional_fiml": (MIMIC, GAPS, {"covariates": "conditional"}),
    "conditional_ordinal": (MIMIC, ORDINAL, CUT),
}
J = len(HS)
MORE = J / (J - 1)


def copies(X, n):
    """Each row n times, as a cluster, in no order."""
    parts = [X.assign(c=X.index, copy=number) for number in range(n)]
    return pd.concat(parts, ignore_index=True).sample(frac=1, random_state=0)


@pytest.mark.parametrize("kind", KINDS)
def test_copies_of_a_row_add_no_information(kind):
    text, X, options = KINDS[kind]
    single = PenalizedSEM(text, tol=1e-9, **options).fit(X)
    triple = PenalizedSEM(text, tol=1e-9, cluster="c", **options).fit(copies(X, 3))
    assert_allclose(triple.estimates()["se"], single.estimates()["se"] * MORE**0.5, rtol=1e-4)
    found, expected = triple.fit_measures(), single.fit_measures()
    assert_allclose(found["robust_df"], 3 * MORE * expected["robust_df"], rtol=1e-4)
    assert np.isnan(found["pvalue"])


@pytest.mark.parametrize("kind", ["ml", "fiml", "two_stage", "weights", "dwls", "conditional"])
def test_a_group_that_copies_another_adds_none(kind):
    text, X, options = KINDS[kind]
    equal = ["loadings", "intercepts", "residuals", "lv.variances", "lv.covariances"]
    model = Model(text, group_equal=[*equal, "means", "regressions"])
    single = PenalizedSEM(text, tol=1e-9, cluster="c", **options).fit(copies(X, 1))
    double = PenalizedSEM(model, tol=1e-9, cluster="c", group="copy", **options).fit(copies(X, 2))
    errors = single.estimates()["se"]
    assert_allclose(double.estimates()["se"][errors.index + "/1"], errors, rtol=1e-4)
    test = "scaled_shifted" if kind in ("ml", "two_stage", "dwls") else "auto"
    found, expected = double.fit_measures(test), single.fit_measures(test)
    assert_allclose(found["robust_df"], 2 * expected["robust_df"], rtol=1e-4)
    if test == "scaled_shifted":
        squares = [one["chisq_scaling_factor"] ** 2 * one["df"] for one in (found, expected)]
        assert_allclose(squares[0], 4 * squares[1], rtol=1e-4)
        residuals = [fit.residuals("standardized").to_numpy()[-6:] for fit in (double, single)]
        assert_allclose(*residuals, atol=1e-3)


def test_the_difference_of_two_copies_has_no_error():
    X = copies(ORDINAL, 2)
    text = "f =~ x3 + c(a, b) * x4 + x5 + x6; gap := a - b; total := a + b"
    table = PenalizedSEM(text, cluster="c", group="copy", **CUT).fit(X).estimates()
    assert table["se"]["gap"] < 1e-6
    assert_allclose(table["se"]["total"], 2 * table["se"]["x4<-f/0"], rtol=1e-5)


def test_many_linked_groups_are_not_taken_as_independent():
    X = make_groups(1, 120).drop(columns="group")
    text = "f =~ y1 + y2 + y3 + y4 + y5"
    model = Model(text, group_equal=["loadings"])
    many = PenalizedSEM(model, cluster="c", group="copy").fit(copies(X, 24))
    one = PenalizedSEM(text, cluster="c").fit(copies(X, 1))
    assert_allclose(many.estimates()["se"]["y2<-f/0"], one.estimates()["se"]["y2<-f"], rtol=1e-4)


def survey(n_clusters=700):
    """Unequal clusters in seven strata, of which one has a single cluster and one has two."""
    random = np.random.default_rng(0)
    c = np.arange(n_clusters).repeat(random.integers(1, 6, n_clusters))
    s = np.where(c < 3, np.minimum(c, 1), 2 + c % 5)
    y = s + random.normal(size=n_clusters)[c] + random.normal(size=len(c))
    weights = {"w": random.uniform(1, 3, len(c)), "f": random.integers(1, 4, len(c))}
    X = pd.DataFrame({"c": c, "s": s, "y": y, "g": random.integers(2, size=len(c))} | weights)
    return X.sample(frac=1, random_state=0)


def linearized_error(X, contrast, unit):
    """Of a contrast among the groups' weighted means, as in a textbook on surveys."""
    w, by = X["w"], X["g"]
    total = w.groupby(by).transform("sum")
    z = by.map(contrast) * w / total * (X["y"] - (w * X["y"]).groupby(by).transform("sum") / total)
    strata = z.groupby([X["s"], unit]).sum().groupby("s")
    return strata.agg(lambda t: len(t) * t.var() if len(t) > 1 else (t**2).sum()).sum() ** 0.5


@pytest.mark.filterwarnings("ignore:.*have a single")
@pytest.mark.parametrize("loss", ["ml", "uls"])
@pytest.mark.parametrize("cluster", ["c", None])
def test_a_difference_of_means_has_the_textbooks_error(cluster, loss):
    X = survey()
    options = {"group": "g", "sampling_weight": "w", "cluster": cluster, "strata": "s"}
    options["group_order"] = [0, 1]
    fit = PenalizedSEM("y ~ c(a, b) * 1; y ~~ y; gap := a - b", loss=loss, **options)
    errors = fit.fit(X, sample_weight=X["f"]).estimates()["se"]
    X = X.loc[X.index.repeat(X["f"])].reset_index(drop=True)
    unit = X["c"] if cluster else X.index
    assert_allclose(errors["gap"], linearized_error(X, {0: 1, 1: -1}, unit), rtol=1e-6)
    assert_allclose(errors["y<-1/1"], linearized_error(X, {0: 0, 1: 1}, unit), rtol=1e-6)


def test_groups_that_share_no_cluster_are_strata():
    X = survey().assign(g=lambda X: X["c"] % 2, s=lambda X: X["c"] % 2)
    fit = PenalizedSEM("y ~ c(a, b) * 1; y ~~ y; gap := a - b", group="g", cluster="c")
    expected = linearized_error(X.assign(w=1.0), {0: 1, 1: -1}, X["c"])
    assert_allclose(fit.fit(X).estimates()["se"]["gap"], expected, rtol=1e-6)
    assert_allclose(fit.set_params(strata="g").fit(X).estimates()["se"]["gap"], expected, rtol=1e-6)


def test_scores_in_blocks_that_cut_clusters(monkeypatch):
    X = copies(HS, 20).assign(c=lambda X: X["c"] // 2)
    fit = PenalizedSEM(TWO, cluster="c", loss="uls")
    expected = fit.fit(X).estimates()["se"]
    monkeypatch.setattr("skpsem.data._blocks._BLOCK_CELLS", 1000)
    monkeypatch.setattr("skpsem.data._units._STEP", 7)
    assert_allclose(fit.fit(X).estimates()["se"], expected, rtol=1e-6)


def test_means_of_equal_clusters_have_students_and_hotellings_tests():
    X = HS[:300].assign(c=lambda X: X.index % 20)
    means = X.groupby("c")[["x1", "x2"]].mean() - [4.8, 6]
    fit = PenalizedSEM("x1 ~ a*1; x2 ~ b*1; x1 ~~ x2; d := a - 4.8", cluster="c").fit(X)
    row, student = fit.estimates().loc["d"], stats.ttest_1samp(means["x1"], 0)
    expected = student.pvalue, *student.confidence_interval()
    assert_allclose(row[["p_value", "lower", "upper"]].astype(float), expected, rtol=1e-5)
    assert_allclose(fit.estimates(inference="scheffe")["p_value"]["d"], student.pvalue, rtol=1e-5)
    squared = 20 * means.mean() @ np.linalg.solve(means.cov(), means.mean())
    hotelling = stats.f.sf(squared * 18 / (2 * 19), 2, 18)
    assert_allclose(fit.wald_test("a == 4.8; b == 6")["pvalue"], hotelling, rtol=1e-5)


@pytest.mark.parametrize("covariates", ["joint", "conditional"])
def test_a_robust_criterion_does_not_reward_what_is_left_between_clusters(covariates):
    random, c = np.random.default_rng(0), np.arange(60).repeat(15)
    X = pd.DataFrame(random.normal(size=(60, 10))[c]).add_prefix("w")
    X = X.assign(c=c, y=0.4 * X["w0"] + 0.3 * random.normal(size=60)[c] + random.normal(size=900))
    text = "y ~ " + " + ".join(f"pen()*w{at}" for at in range(10))
    options = {"selector": "rbic", "covariates": covariates, "n_lams": 8, "delta": 3}
    slopes = PenalizedSEM(text, cluster="c", **options).fit(X).coef_.filter(like="y<-w")
    assert slopes.index[slopes != 0].tolist() == ["y<-w0"]


def test_standardized_residuals_are_those_of_lavaans_mlm():
    """Recorded from lavaan 0.7. Its default under clusters takes the observed information."""
    fit = PenalizedSEM("f =~ x1 + x2 + x3 + x4 + x9", cluster="c").fit(HS.assign(c=HS.index // 3))
    found = fit.residuals("standardized")["x1"].iloc[1:]
    assert_allclose(found, [-1.70834, -0.81099, 2.69495, -0.31009], atol=1e-4)


def test_a_gap_in_ordinal_data_leaves_the_rest_of_its_cluster_in_the_errors():
    random, items = np.random.default_rng(0), ["a", "b", "y"]
    label = np.arange(80).repeat(8)
    values = (random.normal(size=80)[label] + random.normal(size=640))[:, None]
    values = values + random.normal(size=(80, 3))[label] + random.normal(size=(640, 3))
    values[:, :2] = np.digitize(values[:, :2], [-1, 1])
    X = pd.DataFrame(values, columns=items).mask(random.random((640, 3)) < 0.1).assign(c=label)
    X = X.dropna(subset=items, how="all")
    model, options = "a ~~ b + y; b ~~ y", {"ordered": items[:2]}
    left_out = [PenalizedSEM(model, **options).fit(X[X["c"] != j]).coef_ for j in range(80)]
    # The other moments' information is estimated by outer products, so they agree only roughly.
    jackknife = (pd.DataFrame(left_out).std(ddof=0) * 79**0.5).filter(like="|t")
    errors = PenalizedSEM(model, cluster="c", **options).fit(X).estimates()["se"]
    assert_allclose(errors[jackknife.index], jackknife, rtol=0.01)
