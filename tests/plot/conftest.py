import numpy as np
import pytest
from common import CFA, ITEMS, SEMI_CONFIRMATORY

from skpsem import Model, PenalizedSEM, SemiConfirmatoryFA
from skpsem.datasets import load_holzinger_swineford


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
