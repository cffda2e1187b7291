"""Groups that lack a category of an ordinal item."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from skpsem import Model, PenalizedSEM, compare
from skpsem.exceptions import DataWarning

ITEMS = [f"y{number}" for number in range(1, 6)]
TEXT = "f =~ " + " + ".join(ITEMS)
EQUAL = Model(TEXT, group_equal=["loadings", "thresholds"])
CUTS = np.array([-1.2, -0.5, 0.4, 1.1])


@cache
def complete(n=400):
    random = np.random.default_rng(0)
    factor = random.normal(size=(3 * n, 1)) + np.repeat([0, 0.3, -0.2], n)[:, None]
    latent = 0.7 * factor + 0.7 * random.normal(size=(3 * n, 5))
    return pd.DataFrame(CUTS.searchsorted(latent), columns=ITEMS).assign(g=np.repeat([*"abc"], n))


def recoded(codes, group="b", n=400):
    X = complete(n).copy()
    X.loc[X["g"] == group, "y3"] = X["y3"].map(lambda code: codes.get(code, code))
    return X


def fit(X, model=TEXT, **options):
    with pytest.warns(DataWarning, match="Column 'y3'") as caught:
        sem = PenalizedSEM(model, **{"ordered": ITEMS, "group": "g"} | options).fit(X)
    assert len(caught) == 1
    return sem


# The empty category is merged toward the median, so its outer threshold is the one that is left.
LACKS = {
    "lowest": ({0: 1}, [1]),
    "low": ({1: 2}, [2]),
    "high": ({3: 2}, [3]),
    "highest": ({4: 3}, [4]),
    "several": ({0: 2, 1: 2, 4: 3}, [1, 2, 4]),
}


@pytest.mark.parametrize("loss", ["dwls", "uls", "wls"])
@pytest.mark.parametrize(("codes", "lacking"), LACKS.values(), ids=LACKS)
def test_a_configural_fit_is_each_group_s_own(codes, lacking, loss):
    X = recoded(codes)
    X.loc[::11, "y2"] = np.nan
    options = {"loss": loss, "ordered": ITEMS[:4]}
    sem = fit(X, **options)
    alone = [PenalizedSEM(TEXT, **options).fit(rows) for _, rows in X.groupby("g")]
    for name in "chisq", "df", "npar", "baseline_df", "baseline_chisq":
        assert sem.fit_measures()[name] == pytest.approx(sum(a.fit_measures()[name] for a in alone))
    own = sem.estimates().query("group == 'b'")[["estimate", "se", "std_all"]]
    assert own.index[own["estimate"].isna()].tolist() == [f"y3|t{t}/b" for t in lacking]
    assert_allclose(own.dropna(how="all"), alone[1].estimates()[own.columns], atol=1e-4)
    is_b = X["g"] == "b"
    assert_allclose(sem.transform(X[is_b]), alone[1].transform(X[is_b]), atol=0.02)


@pytest.mark.parametrize("name", ["lowest", "low", "high", "highest"])
def test_a_shared_threshold_is_informed_by_the_other_groups(name):
    codes, (number,) = LACKS[name]
    sem = fit(recoded(codes), EQUAL)
    # Merging leaves the other thresholds as they were, so freeing this one has the same effect.
    free = EQUAL.free(f"y3|t{number}/b")
    whole = PenalizedSEM(free, ordered=ITEMS, group="g").fit(complete())
    assert sem.fit_measures()["df"] == whole.fit_measures()["df"]
    assert_allclose(sem.coef_.filter(like="/a"), whole.coef_.filter(like="/a"), atol=0.01)
    assert sem.coef_[f"y3|t{number}/b"] == sem.coef_[f"y3|t{number}/a"]
    same = fit(recoded(codes), free)
    assert_allclose(same.fit_measures(), sem.fit_measures(), rtol=1e-5, atol=1e-8)
    assert same.coef_.index[same.coef_.isna()].tolist() == [f"y3|t{number}/b"]
    tests = [compare(fit(recoded(codes)), one)["chisq_diff"] for one in (sem, same)]
    assert_allclose(*tests, rtol=1e-5)


def test_reversing_the_item_changes_nothing():
    X = recoded({2: 3})
    fits = [fit(rows, EQUAL) for rows in (X, X.assign(y3=4 - X["y3"]))]
    assert_allclose(*(one.fit_measures() for one in fits), rtol=1e-5, atol=1e-8)


def test_an_item_with_one_category_drops_out_of_its_group():
    X = recoded(dict.fromkeys(range(5), 2))
    sem = fit(X)
    texts = {"a": TEXT, "b": TEXT.replace(" + y3", ""), "c": TEXT}
    alone = {g: PenalizedSEM(texts[g], ordered=ITEMS).fit(rows) for g, rows in X.groupby("g")}
    for name in "chisq", "df", "npar", "baseline_df":
        total = sum(one.fit_measures()[name] for one in alone.values())
        assert sem.fit_measures()[name] == pytest.approx(total)
    own = sem.estimates().query("group == 'b'")
    assert own.query("lhs == 'y3' and status != 'fixed'")["estimate"].isna().all()
    columns = ["estimate", "se"]
    assert_allclose(own.query("lhs != 'y3'")[columns], alone["b"].estimates()[columns], atol=1e-4)
    assert np.isnan(sem.loadings_.loc[("b", "y3"), "f"])
    is_b = X["g"] == "b"
    assert_allclose(sem.transform(X[is_b]), alone["b"].transform(X[is_b]), atol=0.01)
    shared = fit(X, EQUAL).coef_
    assert shared.index[shared.isna()].tolist() == ["y3~*~y3/b"]


@pytest.mark.parametrize("reference", ["a", "b"])
def test_free_increments_give_the_same_totals(reference):
    X, columns = recoded({4: 3}), ["estimate", "se"]
    sem = fit(X, reference_group=reference)
    assert_allclose(sem.estimates(totals=True)[columns], fit(X).estimates()[columns], atol=1e-4)
    assert sem.coef_.filter(like="y3|t4").isna().sum() == (3 if reference == "b" else 1)
    assert sem.fit_measures()["df"] == 15


@pytest.mark.parametrize(
    "options",
    [
        {"penalty": "mcp"},
        {"penalty": "adaptive_lasso", "standardize": True},
        {"penalty": "lasso", "selector": "fdr"},
        {"penalty": "lasso", "selector": "cv", "cv": 2},
        {"penalty": "forward"},
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore::skpsem.exceptions.GridWarning")
def test_a_penalized_increment_stays_at_zero(options):
    model = EQUAL.penalize(*(f"y3|t{t}/{g}" for t in (1, 4) for g in "bc"))
    with pytest.warns(DataWarning, match="'y3' lacks the category 4 in group 'b'"):
        sem = PenalizedSEM(model, ordered=ITEMS, group="g", reference_group="a", **options).fit(
            recoded({4: 3})
        )
    assert (sem.coef_path_["y3|t4/b"] == 0).all()
    assert sem.estimates(totals=True).loc["y3|t4/b", "estimate"] == pytest.approx(1.1, abs=0.15)


def test_one_warning_lists_every_case():
    X = recoded({0: 1, 4: 3}).assign(y5=lambda X: X["y5"].where(X["g"] == "a", 2))
    message = (
        "'y3' lacks the categories 0, 4 in group 'b'; column 'y5' has only the category 2 in "
        "groups 'b', 'c'"
    )
    with pytest.warns(DataWarning, match=message) as caught:
        PenalizedSEM(TEXT, ordered=ITEMS, group="g").fit(X)
    assert len(caught) == 1


def test_reports_and_new_rows():
    sem = fit(recoded({1: 2}))
    assert sem.residuals(of="mean").isna().sum() == sem.inspect("sample_moments").isna().sum() == 1
    assert "y3|t2" in sem.summary().as_text()
    assert_frame_equal(pickle.loads(pickle.dumps(sem)).estimates(), sem.estimates())
    # A row in the empty category is unlikely, and not impossible.
    assert sem.score_samples(complete()).min() > -60
    drawn = sem.sample(60_000, random_state=0).query("g == 'b'")
    assert (drawn["y3"] == 1).mean() == pytest.approx(0.5 / 400, rel=0.5)


def test_a_draw_that_loses_a_rare_category_still_counts():
    X = recoded({4: 3}, n=150)
    X.loc[150, "y3"] = 4
    result = PenalizedSEM(TEXT, ordered=ITEMS, group="g").fit(X).bootstrap(12, random_state=0)
    assert result.n_failed == 0
    assert result.draws.columns[result.draws.isna().any()].tolist() == ["y3|t4/b"]
    assert result.estimates().notna().all(axis=None)
