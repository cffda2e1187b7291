"""The warnings of penalized increments over a reference group. Any other warning is an error."""

import numpy as np
import pandas as pd
import pytest
from common import CFA
from numpy.testing import assert_allclose

from skpsem import Model, PenalizedSEM
from skpsem.exceptions import IdentificationWarning, ModelWarning
from skpsem.inference.tests._one_group import OneGroupScores

ITEMS = [f"y{number}" for number in range(1, 7)]
TEXT = "f =~ " + " + ".join(ITEMS)
CUTS = [-0.6, 0.2, 1]


def rows(n_groups, n, odd=(0, 0, 0, 0), seed=0):
    """Skewed items. `odd` is a group, an item, and what its loading and its intercept gain."""
    random, parts = np.random.default_rng(seed), []
    for group in range(n_groups):
        noise = random.chisquare(4, (n, 7)) / 8**0.5 - 2**0.5
        loadings, intercepts = np.full(6, 0.8), np.zeros(6)
        if group == odd[0]:
            loadings[odd[1]] += odd[2]
            intercepts[odd[1]] += odd[3]
        factor = 0.3 * (group % 3) + (1 + 0.2 * (group % 3)) * noise[:, :1]
        parts.append(pd.DataFrame(intercepts + loadings * factor + 0.6 * noise[:, 1:]))
    return pd.concat(parts).set_axis(ITEMS, axis=1).assign(g=np.repeat(range(n_groups), n))


def fit(X, **options):
    later = list(range(1, X["g"].nunique()))
    model = Model(TEXT).penalize(block=["y<-f", "y<-1"], heterogeneity=True)
    model = model.free(block="f<-1", group=later).fix("y1<-1", group=later)
    options = {"group": "g", "reference_group": 0, "n_lams": 12, "n_deltas": 2} | options
    return PenalizedSEM(model, **options).fit(X)


def flagged(sem):
    return sem.estimates().query("status == 'penalized' and estimate != 0").index.tolist()


@pytest.mark.parametrize(
    "options", [{}, {"missing": "fiml"}, {"loss": "uls"}, {"lam": 10}], ids=str
)
@pytest.mark.parametrize(
    ("odd", "name"), [((1, 0, -0.4, 0), "y1<-f/1"), ((1, 0, 0, 0.5), "y1<-1/1")]
)
def test_a_marker_that_differs(odd, name, options):
    X = rows(2, 800, odd)
    X.loc[X.index % 9 == 0, "y3"] = np.nan
    with pytest.warns(ModelWarning, match=f"holds '{name}' equal"):
        fit(X, **options)


def test_a_marker_is_blamed_when_all_the_others_are_flagged():
    with pytest.warns(ModelWarning, match="holds 'y1<-1/1' equal"):
        assert len(flagged(fit(rows(2, 2000, (1, 0, 0, 0.5))))) >= 5


def test_a_reference_group_that_differs():
    with pytest.warns(ModelWarning, match="'y3<-1/0' of the reference group differ"):
        assert "y3<-1/1" not in flagged(fit(rows(10, 200, (0, 2, 0, 0.4))))


@pytest.mark.parametrize("options", [{}, {"penalty": "lasso"}, {"lam": 10}], ids=str)
def test_no_warning_where_another_item_or_none_differs(options):
    for seed in range(4):
        fit(rows(3, 150, seed=seed), **options)
        sem = fit(rows(3, 1000, (1, 2, 0, 0.5), seed), **options)
        assert ("y3<-1/1" in flagged(sem)) == ("lam" not in options)


def test_the_score_test_is_the_usual_one_where_nothing_shared_is_estimated():
    X = rows(2, 500, (1, 0, -0.2, 0))
    model = Model("f =~ y1 + 1*y2 + 1*y3 + 1*y4")
    sem = PenalizedSEM(model, group="g", reference_group=0).fit(X)
    row = sem._fit.table.names.index("y1<-f/1")
    scores = OneGroupScores(sem._fit, np.arange(len(sem._fit.table.names)) == row)
    assert_allclose(scores.index[row], sem.modification_indices().loc["y1<-f/1", "mi"], rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "edit", "warns"),
    [
        ({}, None, True),
        ({"parameterization": "theta"}, None, False),
        ({"group_equal": "lv.variances"}, None, False),
        ({}, [f"{item}~*~{item}/1" for item in ITEMS], False),
    ],
)
@pytest.mark.filterwarnings("ignore:The model holds")
def test_fixed_scale_factors(options, edit, warns, recwarn):
    X = rows(2, 300).apply(lambda c: c if c.name == "g" else np.searchsorted(CUTS, c))
    model = Model(TEXT, **options).penalize(block=["y<-f", "y|t"], heterogeneity=True)
    model = model.free(edit) if edit else model
    PenalizedSEM(model, group="g", reference_group=0, ordered=ITEMS, lam=1, delta=3).fit(X)
    assert (
        any("scale factors of the ordinal items 'y1'" in str(w.message) for w in recwarn) == warns
    )


@pytest.mark.parametrize("reference", [None, "Pasteur"])
def test_means_that_are_free_in_every_group(hs, reference):
    model = Model(CFA, group_equal=["loadings", "intercepts"]).free(block="f<-1")
    sem = PenalizedSEM(model.fix("x1<-1"), group="school", reference_group=reference)
    sem.set_params(group_order=["Pasteur", "Grant-White"])
    with pytest.warns(IdentificationWarning) as caught:
        sem.fit(hs)
    assert "means of 'textual', 'speed' are free" in str(caught[0].message)
    assert "group=['Grant-White']" in str(caught[0].message)
    sem.set_params(model=model.fix("x1<-1", "x4<-1", "x7<-1")).fit(hs)
