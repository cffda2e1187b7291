"""The text and the edits of a two-level model."""

import pytest
from levels.cases import FB, FW, MIMIC, levels
from levels.data import TWO_FACTORS, load
from numpy.testing import assert_allclose

from skpsem import Model, PenalizedSEM

pytestmark = pytest.mark.filterwarnings("ignore::skpsem.exceptions.ImproperSolutionWarning")


def fit(model, **options):
    return PenalizedSEM(model, cluster="school", **options).fit(load("schools"))


@pytest.mark.parametrize(
    "text",
    [
        MIMIC.replace("level: 1", "level: within").replace("level: 2", "level: Between"),
        MIMIC.replace("level: 1", "level: pupil").replace("level: 2", "level: school"),
        f"level: 2\n{FB}; fb ~ w\nlevel: 1\n{FW}; fw ~ x",
        f"level: between\n{FB}; fb ~ w\nlevel: within\n{FW}; fw ~ x",
    ],
)
def test_labels_and_order_of_the_blocks_do_not_matter(text):
    expected = fit(MIMIC).coef_
    assert_allclose(fit(text).coef_[expected.index], expected, atol=1e-5)


def test_a_columns_intercept_is_at_its_highest_level():
    names = set(fit(levels(f"{FW} + y4", FB)).coef_.filter(like="<-1").index)
    assert names == {"y1<-1@between", "y2<-1@between", "y3<-1@between", "y4<-1@within"}


@pytest.mark.parametrize(
    ("edit", "expected"),
    [
        (lambda model: model.free("y4<-f"), ["within", "between"]),
        (lambda model: model.free("y4<-f", level="between"), ["between"]),
        (lambda model: model.free("y4<-f@within"), ["within"]),
    ],
)
def test_an_edit_reaches_the_levels_that_it_names(edit, expected):
    found = fit(edit(Model(TWO_FACTORS))).coef_.filter(like="y4<-f")
    assert list(found.index) == [f"y4<-f@{level}" for level in expected]


def test_a_heavy_penalty_on_differences_is_a_label_across_levels():
    model = Model(levels(FW, FB)).penalize_differences(block="y<-f", across="levels")
    labelled = fit(levels(FW, FB).replace("y2", "a*y2").replace("y3", "b*y3"))
    fused = fit(model, penalty="lasso", lam=10)
    assert_allclose(fused.coef_[labelled.coef_.index], labelled.coef_, atol=1e-4)
    assert fused.fit_measures()["df"] == labelled.fit_measures()["df"] == 2


def test_parameters_penalized_together_leave_together():
    model = Model(TWO_FACTORS).penalize("y4<-f", "y5<-f", level="between", together=True)
    path = fit(model, penalty="lasso", n_lams=6).coef_path_
    assert set((path.filter(regex="y[45]<-f") != 0).sum(axis=1)) == {0, 2}
