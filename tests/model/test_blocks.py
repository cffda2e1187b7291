"""`group:` blocks, against the groups' separate fits and the same model with c(...) prefixes."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skpsem import Model, PenalizedSEM, SEMRegressor
from skpsem.datasets import load_holzinger_swineford
from skpsem.exceptions import ModelError, ModelWarning, OptionError

FIRST = "f =~ x1 + x2 + x3 + x9; x2 ~~ x9"
SECOND = "f =~ x3 + x1 + x2; g =~ x4 + x5 + x6; g ~ f + x7 + x8"
WIDE = "y ~ " + " + ".join(f"x{number}" for number in range(50))
BLOCKS = f"group: 1\n{FIRST}\ngroup: 2\n{SECOND}"


def fitted(model, X, **options):
    return PenalizedSEM(model, **{"penalty": "none", "group": "sex"} | options).fit(X)


@pytest.fixture(scope="module")
def separate():
    parts = zip((FIRST, SECOND), load_holzinger_swineford().groupby("sex"), strict=True)
    return {label: fitted(text, X, group=None) for text, (label, X) in parts}


@pytest.fixture(scope="module")
def joint():
    return fitted(BLOCKS, load_holzinger_swineford())


def test_blocks_that_share_nothing_are_the_separate_fits(joint, separate):
    estimates = joint.estimates(se="expected")
    for label, alone in separate.items():
        own = alone.estimates(se="expected")[["estimate", "se", "std_all"]]
        assert_allclose(estimates.loc[own.index + f"/{label}", own.columns], own, atol=1e-4)
        assert not estimates.query("group == @label")["lhs"].eq("g" if label == 1 else "x9").any()
    for name in "chisq", "df", "logl", "baseline_chisq", "baseline_df":
        total = sum(alone.fit_measures("standard")[name] for alone in separate.values())
        assert joint.fit_measures("standard")[name] == pytest.approx(total)


def test_new_rows_need_only_their_groups_columns(joint, separate, hs):
    joint = pickle.loads(pickle.dumps(joint))
    scores, densities = joint.transform(hs), joint.score_samples(hs)
    for label, alone in separate.items():
        own, expected = hs["sex"] == label, alone.transform(hs[hs["sex"] == label])
        assert_allclose(scores[own, :label], expected, atol=1e-4)
        assert_allclose(densities[own], alone.score_samples(hs[own]), atol=1e-3)
    assert np.isnan(scores[hs["sex"] == 1, 1]).all()
    is_empty = joint.sample(50, random_state=0).groupby("sex").count() == 0
    assert is_empty.columns[is_empty.loc[2]].tolist() == ["x9"]
    assert joint.mean_.isna().sum() == 6
    regressor = SEMRegressor(joint).fit(hs.drop(columns="x4"), hs["x4"])
    assert (np.isnan(regressor.predict(hs.drop(columns="x4"))) == (hs["sex"] == 1)).all()


def test_moments_may_have_other_columns_in_each_group(joint, hs):
    columns = {1: ["x9", "x1", "x2", "x3"], 2: [f"x{number}" for number in range(1, 9)]}
    parts = {label: hs.loc[hs["sex"] == label, names] for label, names in columns.items()}
    cov, n, mean = (
        {label: how(X) for label, X in parts.items()}
        for how in (lambda X: X.cov(), len, lambda X: X.mean())
    )
    sem = PenalizedSEM(BLOCKS, penalty="none")
    assert_allclose(sem.fit_moments(cov, n, mean).coef_, joint.coef_, atol=1e-4)
    measures = sem.fit_moments(cov, n).fit_measures()[["chisq", "df"]]
    assert_allclose(measures, joint.fit_measures("standard")[["chisq", "df"]], rtol=1e-6)


@pytest.mark.parametrize("missing", ["fiml", "listwise"])
def test_gaps_count_only_in_a_groups_own_columns(hs, missing):
    X = hs.assign(x9=hs["x9"].where(hs.index % 4 > 0), x5=hs["x5"].where(hs.index % 7 > 0))
    with pytest.raises(OptionError, match="missing='fiml' or 'listwise'"):
        fitted(BLOCKS, X)
    with pytest.warns() if missing == "listwise" else np.errstate():
        both = fitted(BLOCKS, X, missing=missing)
        alone = fitted(FIRST, X[X["sex"] == 1], missing=missing, group=None)
    assert_allclose(both.coef_[alone.coef_.index + "/1"], alone.coef_, atol=1e-4)


@pytest.mark.parametrize("options", [{}, {"loss": "uls"}, {"penalty": "mcp", "lam": 0.05}])
def test_labels_and_equalities_reach_across_blocks(hs, options):
    blocks = (
        "group: 1\nf =~ x1 + a*x2 + x3 + x9\ngroup: 2\nf =~ x1 + a*x2 + x3 + x9; x2 ~~ pen()*x3"
    )
    vectors = "f =~ x1 + c(a, a)*x2 + x3 + x9; x2 ~~ c(0, pen())*x3"
    found, expected = (
        fitted(
            Model(text + "; f ~ " + mean, defaults="sem", group_equal="intercepts"), hs, **options
        ).coef_
        for text, mean in ((blocks, "NA*1"), (vectors, "c(0, NA)*1"))
    )
    assert_allclose(found[expected.index], expected, atol=1e-4)


def test_equalities_tie_the_groups_that_have_a_parameter_and_free_nothing(hs):
    f, g = "f =~ x1 + x2 + x3", "g =~ x4 + x5 + x6"
    text, X = f"group: 1\n{f}\ngroup: 2\n{f}; {g}\ngroup: 3\n{g}", hs.assign(sex=hs.index % 3 + 1)
    with pytest.warns(ModelWarning, match="so 'f<-1/2', 'g<-1/3' stay fixed"):
        coef = fitted(Model(text, group_equal=["loadings", "intercepts"]), X).coef_
    assert coef["x5<-g/2"] == coef["x5<-g/3"]
    assert "f<-1/2" not in coef


def test_each_block_has_its_own_marker_under_the_rules_of_lslx():
    table = Model("group: a\nf :=> x + y + z\ngroup: b\nf :=> y + z + w").table()
    assert table.index[table["value"] == 1].tolist() == ["x<-f/a", "y<-f/b"]


def test_edits_pass_over_what_a_group_lacks_and_the_selection_exports_as_blocks(hs):
    model = Model(BLOCKS).penalize(block="y<-f", status="fixed")
    model = model.penalize_differences("x1<->x1", "x4<->x4", across="groups")
    fit = fitted(model, hs, penalty="mcp", n_lams=5, n_deltas=1)
    assert {"x4<-f/2", "x1<-g/2"} <= {*fit.coef_.index}
    assert not {"x4<-f/1", "x1<-g/1", "x9<-g/2"} & {*fit.coef_.index}
    text = fit.selected_model().to_lavaan()
    assert text.count("group: ") == 2
    expected = fit.validate(hs).fit_measures("standard")[["chisq", "df"]]
    assert_allclose(fitted(text, hs).fit_measures("standard")[["chisq", "df"]], expected, 1e-6)
    with pytest.raises(ModelError, match="lacks a variable"):
        Model(BLOCKS).free("x4<-f/1").table()


@pytest.mark.parametrize(
    "labels", [("Pasteur", "Grant-White"), ("'Pasteur'", "`Grant-White`  # a comment")]
)
def test_blocks_that_name_the_groups_may_come_in_any_order(hs, labels):
    text = "group: {}\n+ x1 ~ x2\nGROUP : {}\nx1 ~ x3".format(*labels)
    slopes = fitted(text, hs, group="school").coef_.filter(like="x1<-x").index
    assert slopes.tolist() == ["x1<-x3/Grant-White", "x1<-x2/Pasteur"]


def test_other_blocks_go_by_position_and_say_so(hs):
    text = "group: 1; x1 ~ x2; group: 2; x1 ~ x3"
    with pytest.warns(ModelWarning, match="taken for the groups 'Grant-White', 'Pasteur'"):
        fitted(text, hs, group="school")
    assert "x1<-x2/2" in fitted(text, hs, group_order=[2, 1]).coef_


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("group: a\ny ~ x\ngroup: a\ny ~ z", "has a block already"),
        ("group: a\ngroup: b\ny ~ z", "states no parameter"),
        ("group: a\nefa(e)*f =~ x + y + z\ngroup: b\nf =~ x + y + z", "the same efa"),
        ("group: a\nlevel: 1\ny ~ z", "says nothing of the between level"),
        ("".join(f"group: {n}\ny ~ x\n" for n in range(1001)), "Too many groups"),
        ("".join(f"group: {n}\n{WIDE}\n" for n in range(600)), "Too many parameters"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(text, message):
    with pytest.raises(ModelError, match=message):
        Model(text).table()
