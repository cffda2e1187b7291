"""Composites, against regression, canonical correlation and their defining moments."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skpsem import Model, PenalizedSEM
from skpsem.exceptions import ModelError, ModelWarning

LEFT, RIGHT = ["x1", "x2", "x3"], ["x4", "x5", "x6"]
PAIR = "c <~ x1 + x2 + x3; d <~ x4 + x5 + x6"


def fitted(model, X, **options):
    return PenalizedSEM(model, **{"penalty": "none"} | options).fit(X)


def test_a_composite_with_one_outcome_is_its_regression(hs):
    slopes = np.linalg.lstsq(hs[LEFT].assign(one=1), hs["x4"], rcond=None)[0]
    coef = fitted("c <~ x1 + x2 + x3; x4 ~ c", hs).coef_
    assert_allclose(coef[["x4<-c", "c<-x2", "c<-x3"]], slopes[:3] / slopes[[0]] ** [0, 1, 1], 1e-4)


@pytest.mark.parametrize(
    ("more", "name"), [("", "c<->d"), ("; d ~ c", "d<-c"), ("; c ~ d; d <~ NA*x4 + 2*x6", "c<-d")]
)
def test_two_composites_are_the_first_canonical_variates(hs, more, name):
    bases = [np.linalg.qr(hs[side] - hs[side].mean())[0] for side in (LEFT, RIGHT)]
    first, *others = np.linalg.svd(bases[0].T @ bases[1])[1]
    fit = pickle.loads(pickle.dumps(fitted(PAIR + more, hs)))
    estimates, measures = fit.estimates(), fit.fit_measures("standard")
    assert estimates.loc[name, "std_all"] == pytest.approx(first, abs=1e-5)
    assert measures["chisq"] == pytest.approx(-301 * np.log(1 - np.square(others)).sum())
    assert measures["df"] == 4
    weights = estimates.loc[[f"d<-{column}" for column in RIGHT]]
    total = hs[RIGHT] @ weights["estimate"].to_numpy()
    assert_allclose(weights["std_all"], weights["estimate"] * hs[RIGHT].std().values / total.std())
    for kind in "regression", "bartlett":
        assert_allclose(fit.set_params(factor_scores=kind).transform(hs)[:, 1], total)
    assert fit.get_feature_names_out().tolist() == fit.loadings_.columns.tolist() == ["c", "d"]


@pytest.mark.parametrize("more", ["x9 ~ c", "f =~ x7 + x8 + x9; c ~ f"])
def test_the_selection_does_not_depend_on_units_and_exports(hs, more):
    text = f"c <~ x1 + pen()*x2 + pen()*x3 + pen()*noise; {more}"
    hs = hs.assign(noise=np.random.RandomState(0).normal(size=len(hs)))
    fits = [
        fitted(text, X, penalty="mcp", n_lams=6, n_deltas=1, standardize=True)
        for X in (hs, hs.assign(x1=hs["x1"] * 100, x3=hs["x3"] / 50))
    ]
    assert_allclose(*(fit.path_["objective"] for fit in fits), atol=1e-6)
    assert fits[0].coef_["c<-noise"] == 0
    assert fits[0].coef_path_["c<-x3"].any()
    exported = fits[0].selected_model().to_lavaan()
    assert "c <~ 1*x1 + " in exported
    found = fitted(exported, hs), fits[0].validate(hs)
    assert_allclose(*(fit.fit_measures()[["chisq", "df"]] for fit in found), 1e-6)


def test_nothing_of_the_restatement_is_reported(hs):
    fit = fitted(PAIR + "; d ~ c + x9; x7 ~ d", hs)
    reports = [fit.estimates(), fit.effects(), fit.modification_indices(), fit.inspect("all_cov")]
    names = [name for report in reports for name in report.index]
    assert not [name for name in names if "`" in name or name.startswith(("x4<-", "x5<->"))]
    assert "`" not in str(fit.summary())
    assert fit.effects().loc["x7<-c", "total"] == pytest.approx(fit.coef_[["d<-c", "x7<-d"]].prod())


def test_neither_origins_nor_their_lack_matter(hs):
    sem = PenalizedSEM(PAIR + "; d ~ c", penalty="none")
    names = ["c<-x2", "d<-x6", "d<-c"]
    expected = sem.fit(hs).estimates().loc[names, ["estimate", "se"]]
    moved = sem.fit(hs.assign(x4=hs["x4"] + 2000, x5=hs["x5"] - 5000)).estimates()
    assert_allclose(moved.loc[names, ["estimate", "se"]], expected, 1e-3)
    assert_allclose(
        sem.fit_moments(hs[LEFT + RIGHT].cov(), 301).coef_[names], expected["estimate"], 1e-3
    )


def test_given_the_covariates_the_estimates_are_the_same(hs):
    text = "c <~ x1 + x2 + x3; c ~ ageyr; x4 ~ c"
    given = fitted(text, hs, covariates="conditional").coef_
    assert_allclose(given, fitted(text, hs).coef_[given.index], atol=1e-4)


def test_equal_weights_in_groups_with_or_without_a_reference(hs):
    model = Model(PAIR + "; d ~ c", group_equal="composite.weights")
    fits = fitted(model, hs, group="sex"), fitted(model, hs, group="sex", reference_group=2)
    assert fits[0].coef_["d<-x5/1"] == fits[0].coef_["d<-x5/2"]
    assert fits[0].coef_["d<-c/1"] != fits[0].coef_["d<-c/2"]
    assert_allclose(*(fit.fit_measures()[["chisq", "df"]] for fit in fits), 1e-6)


def test_the_dialect_decides_the_reading():
    def status(columns=None, **options):
        return Model("c <~ x + z; y ~ c", **options).table(columns).loc["c<-x", "status"]

    assert status() == status(list("cxyz")) == status(dialect="lslx") == "penalized"
    assert status(list("xyz")) == status(dialect="lavaan") == "fixed"
    with pytest.raises(ModelError, match="neither a column nor a factor"):
        status(list("xyz"), dialect="lslx")
    with pytest.raises(ModelError, match="has the name of a column"):
        status(list("cxyz"), dialect="lavaan")


def test_one_statement_may_have_both_readings(hs):
    with pytest.warns(ModelWarning, match="penalizes the paths into 'x9'"):
        fit = fitted("c + x9 <~ x1 + x2; x4 ~ c", hs)
    status = fit.estimates()["status"]
    assert status[["c<-x1", "c<-x2", "x9<-x1"]].tolist() == ["fixed", "free", "penalized"]


def test_the_score_test_releases_weights_as_a_refit_does(hs):
    def fitted(**more):
        model = Model(f"{PAIR}; d ~ c", group_equal="composite.weights", **more)
        return PenalizedSEM(model, group="sex").fit(hs)

    equal, released = fitted(), fitted(group_partial=["d<-x5"])
    tests = equal.score_test()
    names = ["c<-x2", "c<-x3", "d<-x5", "d<-x6"]
    assert sorted(tests.index[:-1]) == [f"{name}/1 == {name}/2" for name in names]
    assert tests.loc["total", "df"] == 4
    drop = equal.fit_measures()["chisq"] - released.fit_measures()["chisq"]
    assert tests.loc["d<-x5/1 == d<-x5/2", "chisq"] == pytest.approx(drop, rel=0.2)
    with pytest.raises(ModelError, match="nothing to release"):
        PenalizedSEM(PAIR).fit(hs).score_test()


def test_modification_indices_are_of_what_can_be_freed(hs):
    text = "c <~ x1 + x2 + x3; d <~ x4 + {}x5 + x6; d ~ c; x9 ~ d"
    fixed, free = (PenalizedSEM(text.format(prefix)).fit(hs) for prefix in ("0*", ""))
    indices = fixed.modification_indices()
    drop = fixed.fit_measures()["chisq"] - free.fit_measures()["chisq"]
    assert indices.loc["d<-x5", "mi"] == pytest.approx(drop, rel=0.2)
    assert indices.loc["d<-x5", "epc"] == pytest.approx(free.coef_["d<-x5"], rel=0.3)
    assert indices.index.is_unique
    assert not {"d<-x6", "c<-x9", "c<->c", "c<->d"} & set(indices.index)
