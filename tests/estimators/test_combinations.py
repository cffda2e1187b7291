"""Random combinations of model, data and options: what must not change their results."""

import pickle
import re
import warnings
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from common import PENALTIES
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.model_selection import PredefinedSplit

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
    Model("f :=> a + b + c; h :=> d + e + k; h <= f + z; f <=> 1*f; h <=> 1*h").penalize("a<->d"),
    Model("f :~> a + b + c + d + e; f <=> 1*f"),
    Model("f =~ a + p*b + p*c; d ~ q*f + z; e ~ d; r := p*q; q > 0.1").penalize("d<-z", "a<-z"),
    Model("e ~ d + c; d ~ a + b; e ~ 0*1").penalize("e<-a", "e<-c", "d<->e"),
    Model("f =~ a + b + c + e", group_equal=["loadings", "intercepts"]).penalize("a<->b", "e<-f"),
]
TARGET = 1
COUPLED = [
    Model("f =~ a + b + c; h =~ d + e + k").penalize_differences("b<-f", "c<-f", "k<-h"),
    Model("f =~ a + b + c; h =~ d + e + k; h ~ f + z; f ~ z").penalize(
        "f<-z", "h<-z", together=True
    ),
    Model("f =~ a + b + c + d").penalize("b<-f", "c<-f", target=TARGET),
    Model("b ~ a; c ~ p*b; d ~ c; p > 0.1").penalize_differences(
        "b<-a", "p", "d<-c", pairs="adjacent"
    ),
]
SEEDS, FIRST_COUPLED = range(96), 72
# Settings that are in none of the draws, for after the fit.
OTHER_SETTINGS = {
    "model": "k ~ z",
    "columns": ["z"],
    "group": "fold",
    "reference_group": 1,
    "group_order": [1, 0],
    "ordered": ["e"],
    "auxiliary": ["count"],
    "sampling_weight": "count",
    "missing": "listwise",
    "likelihood": "wishart",
    "shrinkage": 0.5,
    "loss": "gls",
    "max_iter": 1,
}


@dataclass(frozen=True)
class Case:
    """X has the rows' folds and frequencies as columns, so that they move with the rows."""

    model: Model
    X: pd.DataFrame
    options: dict

    def fit(self):
        X, options = (
            self.X,
            {"n_lams": 3, "n_deltas": 2, "tol": 1e-7, "max_iter": 60} | self.options,
        )
        sem = PenalizedSEM(self.model, cv=PredefinedSplit(X["fold"]), **options)
        return attempt(sem.fit, X, sample_weight=frequencies(X))


def frequencies(X):
    return X["count"] if (X["count"] != 1).any() else None


def draw(seed):
    random = np.random.default_rng(seed)

    def pick(*choices):
        return choices[random.integers(len(choices))]

    n = pick(300, 300, 300, 150, 150, 25)
    X = make_sem(POPULATION, n, standardize=True, random_state=seed)
    options = {
        "penalty": PENALTIES[seed % len(PENALTIES)],
        "selector": pick("bic", "ebic", "raic", "cv"),
        "standardize": pick(False, True, True),
        "sampling_weight": pick(None, None, "w"),
        "store_data": pick(True, True, True, False),
    } | pick(
        {},
        {},
        {"group": "g", "group_order": ["v", "u"]},
        {"group": "g", "reference_group": "u"},
    )
    # Most draws keep to options that suit each other. The last kind tries the refusals.
    options |= pick(
        {"loss": "ml", "likelihood": pick("normal", "wishart")},
        {"loss": pick("uls", "gls", "dwls", "wls"), "missing": pick("two_stage", "listwise")},
        {"missing": "fiml", "auxiliary": pick(None, ["extra"])},
        {"auxiliary": pick(None, ["extra"]), "shrinkage": pick(0, 0.1)},
        {"ordered": pick(["a", "b"], list("abcd")), "loss": pick("auto", "auto", "uls", "wls")},
        {"ordered": pick([], ["a", "b"]), "loss": pick("ml", "uls"), "missing": "fiml"},
    )
    X["extra"] = X["c"] + random.normal(size=n)
    X = X.mask(random.random(X.shape) < pick(0, 0.1))
    for name in options.get("ordered", []):
        X[name] = pd.cut(X[name], [-np.inf, -0.5, 0.5, np.inf], labels=["low", "middle", "high"])
    X = X.assign(
        g=np.resize(["u", "v"], n),
        fold=np.arange(n) // 2 % 2,
        w=random.uniform(0.5, 2, n),
        count=pick(1, 1, random.integers(0, 4, n)),
    )
    return Case(pick(*(MODELS if seed < FIRST_COUPLED else COUPLED)), X, options)


def attempt(function, *args, **kwargs):
    """The result or the refusal, and the kinds of warning that came with it."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = function(*args, **kwargs)
        except SEMError as error:
            result = error
    assert not [w.message for w in caught if issubclass(w.category, RuntimeWarning)]
    return result, {w.category.__name__ for w in caught}


@cache
def fitted(seed):
    case = draw(seed)
    before = case.X.copy()
    fit, warned = case.fit()
    assert_frame_equal(case.X, before)
    return case, fit, warned


def is_fitted(seed):
    return not isinstance(fitted(seed)[1], SEMError)


def is_regular(seed):
    """Whether the fit has one proper solution, without which its digits can change freely."""
    irregular = {"ConvergenceWarning", "IdentificationWarning", "ImproperSolutionWarning"}
    return is_fitted(seed) and not fitted(seed)[2] & irregular


def figures(fit, X):
    """Numbers from every stage that are free of the columns' units."""
    parts = {"path": fit.path_[["loss", "df"]], "r_squared": fit.r_squared()}
    if fit.store_data:
        parts["estimates"] = attempt(fit.estimates)[0][["std_all", "z"]]
        measures = attempt(fit.fit_measures)[0]
        parts["measures"] = measures.filter(["chisq", "df", "srmr", "chisq_scaled", "ntotal"])
    if len(fit.get_feature_names_out()):
        scores = fit.transform(X[:10])
        parts["scores"] = scores / np.abs(scores).max(initial=1e-300)
    return parts


def assert_no_matter(change, applies, at_least):
    """Changing the data leaves each regular fit as it is, and each refusal a refusal."""
    seeds = [seed for seed in SEEDS if applies(fitted(seed)[0])]
    assert sum(map(is_regular, seeds)) >= at_least
    for seed in seeds:
        case, fit, _ = fitted(seed)
        if is_fitted(seed) and not is_regular(seed):
            continue
        X = change(case.X)
        other = replace(case, X=X).fit()[0]
        assert type(other) is type(fit), (seed, other)
        if is_fitted(seed):
            found = figures(other, X.sort_index() if X.index.is_unique else case.X)
            for name, values in figures(fit, case.X).items():
                assert_allclose(found[name], values, 1e-3, 1e-4, err_msg=f"{name}, seed {seed}")


def test_most_draws_are_fitted_and_every_option_is_among_them():
    assert sum(map(is_fitted, SEEDS)) >= 0.75 * len(SEEDS)
    assert sum(map(is_regular, SEEDS)) >= 0.5 * len(SEEDS)

    def options(seeds):
        return {(name, str(v)) for seed in seeds for name, v in fitted(seed)[0].options.items()}

    assert options(filter(is_regular, SEEDS)) == options(SEEDS)


def test_the_order_of_rows_and_columns_is_no_matter():
    assert_no_matter(lambda X: X.sample(frac=1, random_state=0).iloc[:, ::-1], lambda _: True, 36)


def test_units_are_no_matter():
    def has_no_units(case):
        is_scaled = case.options["standardize"] or case.options["penalty"] in ("none", "forward")
        return is_scaled and case.options.get("loss") != "uls"

    assert_no_matter(lambda X: X.assign(e=100 * X["e"], extra=X["extra"] / 1000), has_no_units, 20)


def test_the_scale_of_survey_weights_is_no_matter():
    assert_no_matter(
        lambda X: X.assign(w=X["w"] * 1e-12), lambda case: case.options["sampling_weight"], 10
    )


def test_frequencies_are_repeated_rows():
    assert_no_matter(
        lambda X: X.loc[X.index.repeat(X["count"])].assign(count=1),
        lambda case: frequencies(case.X) is not None,
        10,
    )


def reports(X):
    """Every method, as numbers that must be finite."""

    def estimated(table):
        is_kept = (table["status"] == "penalized") & ~table["estimate"].isin([0, TARGET])
        return table.loc[is_kept | (table["status"] == "free"), ["estimate", "se", "lower"]]

    return {
        "coef_": lambda fit: fit.coef_,
        "score": lambda fit: fit.score(X, sample_weight=frequencies(X)),
        "score_samples": lambda fit: fit.score_samples(X[:20]),
        "transform": lambda fit: fit.transform(X[:20]),
        "sample": lambda fit: fit.score_samples(fit.sample(5, random_state=0)),
        "validate": lambda fit: fit.validate(X, frequencies(X)).coef_,
        "estimates": lambda fit: estimated(fit.estimates()),
        "vcov": lambda fit: fit.vcov(),
        "fit_measures": lambda fit: fit.fit_measures()[["chisq", "df", "srmr"]],
        "fit_measures_path": lambda fit: fit.fit_measures_path()["df"],
        "residuals": lambda fit: fit.residuals("normalized"),
        "r_squared": lambda fit: fit.r_squared(),
        "effects": lambda fit: fit.effects()["total"],
        "modification_indices": lambda fit: fit.modification_indices()[["mi", "epc"]],
        "inspect": lambda fit: fit.inspect("implied_cov"),
        "select": lambda fit: fit.select("aic").coef_,
        "summary": lambda fit: len(str(fit.summary())),
        "selected_model": lambda fit: len(fit.selected_model().to_lavaan()),
        "score_test": lambda fit: fit.score_test()["chisq"],
        "bootstrap": lambda fit: fit.bootstrap(1, random_state=0).chisq,
        "stability": lambda fit: fit.stability(1, random_state=0).frequencies,
    }


@pytest.mark.parametrize("seed", SEEDS)
def test_every_method_works_and_survives_pickling_and_new_parameters(seed):
    case, fit, warned = fitted(seed)
    if not is_fitted(seed):
        assert len(str(fit).split(". ")) > 1, "A refusal gives a reason and a remedy."
        return
    assert fit.converged_ or "ConvergenceWarning" in warned
    copy = pickle.loads(pickle.dumps(fit)).set_params(**OTHER_SETTINGS)
    for name, report in reports(case.X).items():
        if name in ("validate", "bootstrap", "stability") and not is_regular(seed):
            continue  # refits that have no solution take long to give up
        (result, also_warned), again = attempt(report, fit), attempt(report, copy)[0]
        if isinstance(result, SEMError):
            assert str(again) == str(result)
            reasons = "store_data=True|no parameters equal|selects nothing|half-sample failed"
            assert not is_regular(seed) or re.search(reasons, str(result)), (name, result)
        else:
            assert_allclose(again, result, rtol=1e-9, err_msg=name)
            assert also_warned or not is_regular(seed) or np.isfinite(result).all(axis=None), name
