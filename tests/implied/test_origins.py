"""An affine change of time scores or covariates changes no fit, error or verdict."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skpsem import Model, PenalizedSEM
from skpsem.datasets import make_sem
from skpsem.exceptions import ModelError, ModelWarning

WAVES = make_sem(
    """i =~ 1*a + 1*b + 1*c + 1*d + 1*e; s =~ 0*a + 1*b + 2*c + 3*d + 4*e
       q =~ 0*a + 1*b + 4*c + 9*d + 16*e; s ~~ 1*s; q ~~ .1*q; i ~ .4*x + 2*1; s ~ .2*x + .5*1""",
    {"u": 500, "v": 500},
    random_state=0,
)
MEASURES = ["chisq", "df", "chisq_scaled", "cfi", "logl"]


def growth(degree, origin, step=1, more="", **options):
    lines = [
        f"g{power} =~ "
        + " + ".join(f"{(origin + step * time) ** power}*{y}" for time, y in enumerate("abcde"))
        for power in range(degree + 1)
    ]
    predicted = " + ".join(f"g{power}" for power in range(degree + 1)) + " ~ x"
    return Model("\n".join([*lines, predicted, more]), defaults="growth", **options)


@pytest.mark.parametrize(
    ("degree", "origin", "step"), [(1, 2015, 1), (1, 1.7e9, 3e7), (2, 40, 1), (2, 19000, 365)]
)
@pytest.mark.parametrize("options", [{}, {"group": "group"}, {"loss": "gls"}])
def test_the_origin_and_unit_of_time(degree, origin, step, options):
    plain, moved = (
        PenalizedSEM(growth(degree, *time), **options).fit(WAVES)
        for time in ((0, 1), (origin, step))
    )
    assert_allclose(moved.fit_measures()[MEASURES[:4]], plain.fit_measures()[MEASURES[:4]], 1e-5)
    assert_allclose(moved.covariance_, plain.covariance_, rtol=1e-4)
    z = [fit.estimates().query(f"lhs in ('g{degree}', 'a') and se > 0") for fit in (plain, moved)]
    same = z[0].index[~z[0]["rhs"].isin([f"g{power}" for power in range(degree)])]
    assert len(same) >= 4
    assert_allclose(z[1].loc[same, "z"], z[0].loc[same, "z"], rtol=1e-4)


def test_estimates_and_errors_are_those_at_the_stated_origin():
    plain, years = (PenalizedSEM(growth(1, origin)).fit(WAVES) for origin in (0, 2015))
    names, contrast = ["g0<-1", "g1<-1"], np.array([1, -2015])
    assert years.coef_["g0<-1"] == pytest.approx(contrast @ plain.coef_[names], rel=1e-5)
    variance = contrast @ plain.vcov().loc[names, names] @ contrast
    assert years.estimates()["se"]["g0<-1"] ** 2 == pytest.approx(variance, rel=1e-5)
    indices = [fit.modification_indices()["mi"] for fit in (plain, years)]
    assert indices[1]["a<->c"] == pytest.approx(indices[0]["a<->c"], rel=1e-4)


def test_free_time_scores_in_calendar_years():
    text = "i =~ 1*a + 1*b + 1*c + 1*d + 1*e; s =~ {}*a + {}*b + NA*c + NA*d + NA*e"
    plain, years = (
        PenalizedSEM(Model(text.format(first, first + 1), defaults="growth")).fit(WAVES)
        for first in (0, 2015)
    )
    assert years.coef_["e<-s"] - 2015 == pytest.approx(plain.coef_["e<-s"], abs=1e-3)


def test_an_origin_that_matters_warns_and_one_past_floating_point_is_refused():
    with pytest.warns(UserWarning) as caught:  # noqa: PT030
        PenalizedSEM(growth(1, 2015, more="g0 ~~ 0*g1"), max_iter=19).fit(WAVES)
    assert any(w.category is ModelWarning and "origin" in str(w.message) for w in caught)
    with pytest.raises(ModelError, match="floating point"):
        PenalizedSEM(growth(2, 19000)).fit(WAVES)


EQUAL = Model("f =~ x4 + x5 + x6; f ~ age", group_equal=["loadings", "intercepts"])


@pytest.mark.parametrize(
    ("model", "options", "origin"),
    [
        (EQUAL, {"group": "sex"}, 2e7),
        ("f =~ x4 + x5 + x6; f ~ age", {"ordered": ["x4", "x5", "x6"]}, 2e7),
        ("f =~ x4 + x5 + x6; f ~ age + square", {}, 2000),
        ("f =~ x4 + x5 + x6; f ~ age + x1 + product", {"loss": "gls"}, 2000),
        ("f =~ x4 + x5 + x6; f ~ age + square + pen()*x1", {"penalty": "lasso", "lam": 0.1}, 2000),
    ],
)
def test_the_origin_of_a_covariate(hs, model, options, origin):
    for name in options.get("ordered", ()):
        hs[name] = pd.qcut(hs[name], 3, labels=False)
    fits = []
    for age in hs["ageyr"], hs["ageyr"] + origin:
        X = hs.assign(age=age, square=age**2, product=age * hs["x1"])
        fits.append(PenalizedSEM(model, **options).fit(X))
    plain, moved = (fit.fit_measures().filter(MEASURES) for fit in fits)
    assert_allclose(moved, plain, rtol=1e-5)
    plain, moved = (fit.estimates().filter(regex="^x.<-f|^f<->f|square$", axis=0) for fit in fits)
    kept = ~plain.index.str.contains("<->square")
    assert_allclose(moved["se"][kept], plain["se"][kept], rtol=1e-4)


def test_equal_thresholds_absorb_the_origin_of_time():
    X = pd.DataFrame({y: np.digitize(WAVES[y], [2, 4]) for y in "abcd"})
    fits = []
    for origin in 0, 2015:
        lines = [
            f"{y} | u*t1 + v*t2; i =~ 1*{y}; s =~ {origin + t}*{y}" for t, y in enumerate("abcd")
        ]
        lines += ["s ~ 1", *(f"{y} ~*~ NA*{y}" for y in "bcd")]
        fits.append(PenalizedSEM("\n".join(lines), ordered=list("abcd")).fit(X))
    assert fits[1].path_["loss"].item() == pytest.approx(fits[0].path_["loss"].item(), abs=1e-9)
    assert fits[1].coef_["s<-1"] == pytest.approx(fits[0].coef_["s<-1"], rel=1e-4)
