import numpy as np
import pandas as pd
import pytest
from common import CFA, ITEMS, SEMI_CONFIRMATORY

from skpsem import MeasurementInvariance, Model, PenalizedSEM, SemiConfirmatoryFA
from skpsem.datasets import load_holzinger_swineford, make_sem


@pytest.fixture
def ax():
    return pytest.importorskip("matplotlib.figure").Figure().subplots()


@pytest.fixture(scope="session")
def paper():
    sem = PenalizedSEM(SEMI_CONFIRMATORY, lam=np.arange(1, 16) * 0.02, delta=[1.5, 3, np.inf])
    return sem.fit(load_holzinger_swineford())


@pytest.fixture(scope="session")
def schools():
    """Pasteur is the reference, and some of the other school's loadings differ."""
    model = Model(CFA).penalize(block="y<-f", heterogeneity=True)
    sem = PenalizedSEM(model, lam=0.05, delta=3, group="school", reference_group="Pasteur")
    return sem.fit(load_holzinger_swineford())


@pytest.fixture(scope="session")
def regression():
    sem = PenalizedSEM("x1 ~ x3 + pen()*x4 + pen()*x7; x9 ~ x1", lam=[0.03, 0.1, 0.15, 1], delta=3)
    return sem.fit(load_holzinger_swineford())


@pytest.fixture(scope="session")
def odd_names():
    return ['<b>$x"', "a\\b\\", "_u", "a:b", r"$\nope$", "&amp;", "<i>", r"\N\"", "node"]


@pytest.fixture(scope="session")
def odd(odd_names):
    X = load_holzinger_swineford()[ITEMS].set_axis(odd_names, axis=1)
    X["school"] = np.where(np.arange(len(X)) % 2, r"$\g$", "<h>")
    anchors = {"$f$": odd_names[:3], "_t": odd_names[3:6], "s": odd_names[6:]}
    return SemiConfirmatoryFA(anchors, lam=0.2, delta=3, group="school").fit(X)


@pytest.fixture(scope="session")
def survey():
    """Five factors of five items, with many small cross-loadings."""
    random = np.random.default_rng(0)
    cross = random.choice([-1, 0, 0, 0, 1], (25, 5)) * random.uniform(0.1, 0.3, (25, 5))
    loadings = np.where(np.kron(np.eye(5), np.ones((5, 1))), 0.7, cross)
    rows = random.normal(size=(2000, 5)) @ loadings.T + 0.6 * random.normal(size=(2000, 25))
    anchors = {f"f{factor}": [f"q{factor}{at}" for at in range(5)] for factor in range(5)}
    X = pd.DataFrame(rows, columns=np.ravel(list(anchors.values())))
    return SemiConfirmatoryFA(anchors, lam=0.06, delta=2).fit(X)


@pytest.fixture(scope="session")
def questions(survey):
    stem = "How often in the last two weeks have you been bothered by"
    return {name: f"{stem} problem {name}" + ", or the like" * 6 for name in survey.loadings_.index}


@pytest.fixture(scope="session")
def mediation():
    truth = "m3 + m9 + m20 + m21 + m30 ~ 0.5*x; y ~ 0.3*x + 0.4*m3 + 0.4*m9 + 0.4*m20 + 0.4*m35"
    X, mediators = make_sem(truth, 500, random_state=0), [f"m{at}" for at in range(40)]
    noise = pd.DataFrame(np.random.default_rng(1).normal(size=(500, 40)), columns=mediators)
    model = "y ~ x\n" + "\n".join(f"{m} ~ pen()*x; y ~ pen()*{m}" for m in mediators)
    return PenalizedSEM(model, lam=0.2, delta=3).fit(X.combine_first(noise))


@pytest.fixture(scope="session")
def country_rows():
    """22 groups with the same answers, but for one loading in two of them."""
    X = make_sem("f =~ 0.8*y1 + 0.8*y2 + 0.8*y3 + 0.8*y4", 300, random_state=0)
    odd = {3: {"y2": 1.8 * X["y2"]}, 17: {"y4": 0.4 * X["y4"]}}
    groups = [X.assign(country=f"country {at:02}", **odd.get(at, {})) for at in range(22)]
    return pd.concat(groups, ignore_index=True)


@pytest.fixture(scope="session")
def countries(country_rows):
    model = Model("f =~ y1 + y2 + y3 + y4").penalize_differences(block="y<-f", across="groups")
    return PenalizedSEM(model, penalty="lasso", lam=0.002, group="country").fit(country_rows)


@pytest.fixture(scope="session")
def aligned(country_rows):
    options = {"group": "country", "method": "alignment"}
    return MeasurementInvariance("f =~ y1 + y2 + y3 + y4", **options).fit(country_rows)
