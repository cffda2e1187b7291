from functools import cache

import numpy as np
import polars as pl
import pyarrow as pa
import pytest
from common import CFA, ITEMS, with_gaps, with_ordinal
from numpy.testing import assert_allclose
from scipy import stats

from skpsem import Model, PenalizedSEM
from skpsem.exceptions import DataError, DataWarning, OptionError

SOME = [0, 1, 2, 160, 300]
# lavPredict and logLik of lavaan 0.6.14 under missing = "ml", for those rows.
LAVAAN = {
    (None, "regression"): [
        [-0.947282, -0.764098, 0.020185],
        [-0.017786, -1.010386, 0.548931],
        [-0.763469, -1.861043, -0.910581],
        [-1.028628, 0.264599, 0.248839],
        [0.123283, 0.661889, 0.450101],
    ],
    (None, "bartlett"): [
        [-1.374607, -0.841760, 0.151834],
        [0.082412, -1.188961, 0.820948],
        [-0.561329, -2.101602, -1.207777],
        [-1.823112, 0.465778, 0.529988],
        [-0.076662, 0.811675, 0.630777],
    ],
    ("school", "regression"): [
        [-0.813546, -1.131803, 0.169177],
        [0.072095, -1.265012, 0.652643],
        [-0.574539, -2.144708, -0.726134],
        [-0.773429, -0.091409, 0.405458],
        [0.303016, 0.414993, 0.515190],
    ],
    ("school", "bartlett"): [
        [-1.266127, -1.159664, 0.282599],
        [0.172388, -1.433570, 1.060531],
        [-0.447651, -2.346821, -1.159651],
        [-1.484216, 0.022537, 0.728501],
        [0.270145, 0.479211, 0.659101],
    ],
}
LOG_LIKELIHOOD = {None: -3504.5756, "school": -3472.5759}
each_method = pytest.mark.parametrize(("group", "method"), LAVAAN)


@cache
def fitted(group, method="regression"):
    model = Model(CFA, group_equal=["loadings", "intercepts"] if group else [])
    order = group and ["Grant-White", "Pasteur"]
    sem = PenalizedSEM(model, missing="fiml", group=group, group_order=order, factor_scores=method)
    return sem.fit(with_gaps())


@each_method
def test_scores_equal_lavaan(group, method):
    sem, X = fitted(group, method), with_gaps()
    assert_allclose(sem.transform(X)[SOME], LAVAAN[group, method], atol=5e-5)
    assert sem.score_samples(X).sum() == pytest.approx(LOG_LIKELIHOOD[group], abs=1e-4)
    assert sem.score(X) == pytest.approx(LOG_LIKELIHOOD[group] / 301)


def test_a_rows_score_is_the_density_of_its_observed_cells(hs):
    sem, X = fitted(None), hs[ITEMS][:30].mask(np.random.default_rng(0).random((30, 9)) < 0.4)
    for (_, row), found in zip(X.iterrows(), sem.score_samples(X), strict=True):
        seen = row.dropna().index
        normal = stats.multivariate_normal(sem.mean_[seen], sem.covariance_.loc[seen, seen])
        assert found == pytest.approx(normal.logpdf(row[seen]))


def assert_rows_stand_alone(sem, X):
    for method in sem.transform, sem.score_samples:
        whole = method(X)
        for convert in lambda X: X, pl.from_pandas, pa.Table.from_pandas:
            assert_allclose(method(convert(X[160:161])), whole[160:161], atol=1e-7)
            assert method(convert(X[:0])).shape == (0, *whole.shape[1:])
    with pytest.raises(DataError, match="no row to score"):
        sem.score(X[:0])


@each_method
def test_one_row_and_none(group, method):
    assert_rows_stand_alone(fitted(group, method), with_gaps())


@each_method
def test_an_empty_row_gets_the_factors_means_or_no_bartlett_score(group, method):
    sem, X = fitted(group, method), with_gaps()
    X.loc[0, ITEMS] = np.nan
    means = [sem.coef_.get(f"{name}<-1/Pasteur", 0) for name in sem.get_feature_names_out()]
    means = [np.nan] * 3 if method == "bartlett" else means
    assert_allclose(sem.transform(X)[0], means, atol=1e-12)
    assert_allclose(sem.transform(X[:1]), [means], atol=1e-12)
    assert sem.score_samples(X)[0] == 0
    assert sem.score(X) == pytest.approx(sem.score(X[1:]))


@pytest.mark.parametrize("group", [None, "school"])
def test_ordinal_rows(group):
    X = with_ordinal(["x2", "x3", "x9"])
    sem = PenalizedSEM(CFA, ordered=["x2", "x3", "x9"], group=group).fit(X)
    X.loc[0, ITEMS], X.loc[160, "x2"] = np.nan, np.nan
    assert_rows_stand_alone(sem, X)
    assert_allclose(sem.transform(X[:1]), 0, atol=1e-12)
    assert sem.score(X) == pytest.approx(sem.score_samples(X[1:]).mean())
    with pytest.raises(OptionError, match="Bartlett scores need continuous columns"):
        sem.set_params(factor_scores="bartlett").transform(X)


def test_a_row_without_a_label():
    sem, X = fitted("school"), with_gaps()
    X.loc[0, "school"] = None
    with pytest.warns(DataWarning, match="1 row without a label.*NaN"):
        scores = sem.transform(X)
    assert np.isnan(scores[0]).all()
    assert_allclose(scores[1:], sem.transform(X[1:]))
    with pytest.warns(DataWarning, match="1 row without a label.*left out"):
        assert sem.score(X) == pytest.approx(sem.score(X[1:]))


def test_survey_weights_weight_the_score_where_they_are_given(hs):
    sem = PenalizedSEM(CFA, sampling_weight="ageyr").fit(hs)
    scores = sem.score_samples(hs[ITEMS])
    assert sem.score(hs) == pytest.approx(np.average(scores, weights=hs["ageyr"]))
    assert sem.score(hs[ITEMS]) == pytest.approx(scores.mean())


def test_a_method_set_after_the_fit_is_checked(hs):
    with pytest.raises(OptionError, match="Did you mean 'bartlett'"):
        PenalizedSEM(CFA).fit(hs).set_params(factor_scores="Bartlett").transform(hs)


@pytest.mark.parametrize("more", ["", "; ageyr ~ visual"])
def test_a_bartlett_score_needs_an_indicator_in_the_row(hs, more):
    sem = PenalizedSEM(CFA + more, factor_scores="bartlett").fit(hs)
    whole, found = sem.transform(hs), sem.transform(hs.assign(x1=np.nan, x2=np.nan, x3=np.nan))
    assert np.isnan(found[:, 0]).all()
    assert_allclose(found[:, 1:], whole[:, 1:], atol=1e-10)


def test_a_second_order_factor_has_no_bartlett_score(hs):
    """With three factors under it, the two models are equivalent."""
    first, second = (
        PenalizedSEM(CFA + more, factor_scores="bartlett").fit_transform(hs)
        for more in ("", "g =~ visual + textual + speed")
    )
    assert np.isnan(second[:, 3]).all()
    assert_allclose(second[:, :3], first, atol=1e-4)


def test_one_wave_does_not_tell_a_level_from_a_slope(hs):
    model = Model(
        "i =~ 1*x4 + 1*x5 + 1*x6; s =~ 0*x4 + 1*x5 + 2*x6; i ~~ 0*s; s ~~ 0*s", defaults="growth"
    )
    sem = PenalizedSEM(model, factor_scores="bartlett").fit(hs)
    X = hs[:3].assign(x4=[3, np.nan, 3], x5=[np.nan, 4, 5], x6=np.nan)
    assert_allclose(sem.transform(X), [[3, np.nan], [np.nan, np.nan], [3, 2]], atol=1e-9)
