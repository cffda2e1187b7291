"""The theta parameterization, and what equal thresholds free."""

import pickle

import numpy as np
import pytest
from common import CFA, ITEMS
from lavaan.data import load
from lavaan.ladders import FIVE, ONE, long
from numpy.testing import assert_allclose
from scipy import stats

from skpsem import Model, PenalizedSEM, invariance_table
from skpsem.datasets import make_sem
from skpsem.exceptions import OptionError

WU = {"identification": "wu_estabrook"}
T, L, N, R = "thresholds", "loadings", "intercepts", "residuals"


# As lavaan 0.7 has them, for a with four categories, b with two, and c continuous.
@pytest.mark.parametrize(
    ("equal", "options", "freed"),
    [
        ([T], WU, {"a<-1", "b<-1", "a~*~a"}),
        ([T, L, R], WU, {"a<-1", "b<-1", "a~*~a"}),
        ([T, L, N], WU, {"f<-1", "a~*~a"}),
        ([T, L, N], WU | {"group_partial": "a~1"}, {"f<-1", "a<-1", "a~*~a"}),
        ([T, L], WU | {"std_lv": True}, {"f<->f", "a<-1", "b<-1", "a~*~a"}),
        ([T], WU | {"parameterization": "theta"}, {"a<-1", "b<-1", "a<->a"}),
        ([T, L, N, R], WU | {"parameterization": "theta"}, {"f<-1"}),
        ([L], WU, set()),
        # And as Muthén's rule has them.
        ([T, L], {}, {"f<-1", "a~*~a", "b~*~b"}),
        ([T, L], {"parameterization": "theta"}, {"f<-1", "a<->a", "b<->b"}),
        ([T, L, R], {"parameterization": "theta"}, {"f<-1"}),
    ],
)
@pytest.mark.parametrize("reference", [None, 1])
def test_what_the_later_groups_free(equal, options, freed, reference):
    model = Model("f =~ a + b + c", group_equal=equal, **options)
    table = model.table(groups=[1, 2], reference_group=reference, categories={"a": 4, "b": 2})
    free = table[table["status"] == "free"]
    first, second = ({n[:-2] for n in free.index[free["group"] == g]} for g in (1, 2))
    assert second - first == freed


def both(text, X, model=None, **options):
    return [
        PenalizedSEM(Model(text, parameterization=name, **model or {}), tol=1e-9, **options).fit(X)
        for name in ("delta", "theta")
    ]


@pytest.mark.parametrize(
    ("text", "data", "model", "options"),
    [
        (CFA, "ordinal_gaps", {}, {"ordered": ITEMS}),
        ("f =~ x1 + x2 + x3; x4 ~ f; x5 ~ x4 + f; x6 ~ x5", "mixed", {}, {"ordered": ITEMS[3:6]}),
        (CFA, "ordinal", WU | {"group_equal": [T, L]}, {"ordered": ITEMS, "group": "sex"}),
        (
            CFA,
            "ordinal",
            {"group_equal": [T, L]},
            {"ordered": ITEMS, "group": "sex", "reference_group": 2},
        ),
    ],
)
def test_theta_is_the_same_model(text, data, model, options):
    X = load(data)
    delta, theta = both(text, X, model, **options)
    assert_allclose(theta.fit_measures(), delta.fit_measures(), rtol=1e-5, atol=1e-7)
    tables = [one.estimates(totals=True, standardized_se=True) for one in (delta, theta)]
    assert_allclose(*(table[["std_all", "std_all_se"]] for table in tables), atol=1e-5)
    assert_allclose(theta.score_samples(X), delta.score_samples(X), atol=1e-4)
    assert_allclose(theta.residuals("correlation"), delta.residuals("correlation"), atol=1e-6)
    scores = [stats.zscore(one.transform(X)) for one in (delta, theta)]
    assert_allclose(*scores, atol=1e-4)
    drawn = [one.sample(200, random_state=0).to_numpy(float) for one in (delta, theta)]
    assert np.isclose(*drawn, atol=1e-4).mean() > 0.999


def test_a_penalty_selects_the_same_under_theta():
    text, X = CFA + "visual =~ pen()*x5 + pen()*x7 + pen()*x9", load("ordinal")
    delta, theta = both(text, X, ordered=ITEMS)
    assert (theta.coef_ != 0).equals(delta.coef_ != 0)
    refit = PenalizedSEM(theta.selected_model(), ordered=ITEMS).fit(X)
    assert_allclose(refit.coef_, theta.coef_[refit.coef_.index], atol=1e-4)
    assert '# parameterization = "theta"' in theta.selected_model().to_lavaan()


def test_theta_recovers_probit_slopes():
    cuts = "; ".join(f"{item} | -1*t1 + 0.5*t2" for item in "abc")
    options = {"parameterization": "theta", "std_lv": True}
    X = make_sem(Model(f"f =~ 1.5*a + 1*b + 0.5*c; {cuts}", **options), 40_000, random_state=0)
    sem = PenalizedSEM(Model("f =~ a + b + c", **options), ordered=[*"abc"]).fit(X)
    assert_allclose(sem.coef_[["a<-f", "b<-f", "c<-f", "a|t1"]], [1.5, 1, 0.5, -1], atol=0.06)
    scale = sem.estimates().loc["a~*~a", "estimate"]
    assert scale == pytest.approx((1 + sem.coef_["a<-f"] ** 2) ** -0.5)


def test_the_keywords_give_the_rows_of_the_invariance_table():
    X, options = long((5,) * 5), {"group": "g", "ordered": FIVE}
    table = invariance_table(ONE, X, **options)
    for count, level in enumerate(table.index):
        model = Model(ONE, group_equal=[T, L, N, R][:count], parameterization="theta", **WU)
        sem = PenalizedSEM(model, **options).fit(X)
        names = ["df", "chisq", "chisq_scaled"]
        assert_allclose(sem.fit_measures()[names], table.loc[level, names], rtol=1e-5)
    restored = pickle.loads(pickle.dumps(sem))
    assert restored.model == model
    assert "Wu and Estabrook" in restored.summary().as_text()


@pytest.mark.parametrize("name", ["parameterization", "identification"])
def test_an_unknown_choice_is_refused(name):
    with pytest.raises(OptionError, match=f"{name} must be one of"):
        Model(ONE, **{name: "other"})
