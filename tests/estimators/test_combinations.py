"""Any model, data and options give finite results or one of our errors."""

import pickle
import warnings

import numpy as np
import pandas as pd
from common import PENALTIES
from hypothesis import event, given, settings
from hypothesis import strategies as st

from skpsem import Model, PenalizedSEM
from skpsem.datasets import make_sem
from skpsem.exceptions import SEMError

POPULATION = """
    f =~ 0.8*a + 0.7*b + 0.6*c + 0.3*d
    h =~ 0.6*d + 0.7*e + 0.8*k
    h ~ 0.4*f + 0.3*z
    f ~ 0.2*z
"""
MODELS = [
    Model("f =~ a + b + c; h =~ d + e + k").penalize("d<-f", "e<-f", "b<-h"),
    Model("f :=> a + b + c; h :=> d + e + k; h <~ f + z").penalize(among=["a", "d", "e"]),
    Model("f :~> a + b + c + d + e; f <=> 1*f"),
    Model("f =~ a + p*b + p*c; d ~ q*f + z; r := p*q; q > 0.1").penalize("d<-z", "a<-z"),
    Model("e ~ d + c; d ~ a + b; e ~ 0*1").penalize("e<-a", "e<-c", "d<->e"),
    Model("f =~ a + b + c + d", group_equal=["loadings", "intercepts"]).penalize("a<->b", "d<-f"),
]


@st.composite
def cases(draw):
    def pick(*choices):
        return draw(st.sampled_from(choices))

    seed, n = draw(st.integers(0, 10**6)), pick(300, 300, 120, 25)
    X, random = (
        make_sem(POPULATION, n, standardize=True, random_state=seed),
        np.random.default_rng(seed),
    )
    options = {
        "penalty": pick(*PENALTIES),
        "loss": pick("auto", "auto", "auto", "uls", "gls", "dwls", "wls"),
        "missing": pick("two_stage", "two_stage", "fiml", "listwise"),
        "selector": pick("bic", "ebic", "raic", "cv"),
        "standardize": pick(False, True),
        "shrinkage": pick(0, 0, 0, 0.1),
        "ordered": pick([], [], ["a", "b"], ["a", "b", "c", "d"]),
        "sampling_weight": pick(None, None, "w"),
        "auxiliary": pick(None, None, None, ["extra"]),
        "store_data": pick(True, True, True, False),
    } | pick({}, {"group": "g"}, {"group": "g", "reference_group": "u"})
    for name in options["ordered"]:
        X[name] = np.digitize(X[name], [-0.5, 0.5])
    X["e"] = X["e"] * pick(1, 1, 100) + pick(0, 50)
    X = X.mask(random.random(X.shape) < pick(0, 0.1))
    X = X.assign(
        g=np.resize(["u", "v"], n),
        w=random.uniform(0.5, 2, n),
        extra=X["c"].fillna(0) + random.normal(size=n),
    )
    return pick(*MODELS), X, options, pick(None, None, random.integers(0, 3, n))


def attempt(function, *args, **kwargs):
    """The result, and whether it came with a warning; None for a refusal."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = function(*args, **kwargs)
        except SEMError:
            result = None
    assert not [w for w in caught if issubclass(w.category, RuntimeWarning)], caught[0].message
    return result, bool(caught)


@settings(max_examples=120)
@given(cases())
def test_finite_results_or_a_clear_refusal(case):
    model, X, options, weights = case
    before = X.copy()
    sem = PenalizedSEM(model, n_lams=4, n_deltas=2, cv=2, max_iter=100, **options)
    fit, has_warned = attempt(sem.fit, X, sample_weight=weights)
    pd.testing.assert_frame_equal(X, before)
    event("refused" if fit is None else "warned" if has_warned else "clean")
    if fit is None:
        return
    assert np.isfinite(fit.coef_).all()
    assert fit.converged_ or has_warned
    pd.testing.assert_series_equal(pickle.loads(pickle.dumps(fit)).coef_, fit.coef_)

    def estimated(table):
        is_estimated = (table["status"] == "free") | (
            (table["status"] == "penalized") & (table["estimate"] != 0)
        )
        return table.loc[is_estimated, ["estimate", "se", "lower", "upper"]]

    for report in (
        lambda: fit.score(X),
        lambda: fit.transform(X),
        lambda: estimated(fit.estimates()),
        lambda: fit.fit_measures()[["chisq", "df", "srmr"]],
        lambda: fit.residuals("normalized"),
        lambda: fit.modification_indices()[["mi", "epc"]],
        lambda: fit.effects()["total"],
        lambda: len(str(fit.summary())),
        lambda: len(fit.sample(3)),
        lambda: len(fit.selected_model().to_lavaan()),
    ):
        result, warned = attempt(report)
        assert (
            result is None or warned or has_warned or np.isfinite(np.asarray(result, float)).all()
        )
