import numpy as np
import pytest
from common import ITEMS
from numpy.testing import assert_array_equal

from skpsem import Model, PenalizedSEM, SemiConfirmatoryFA
from skpsem.exceptions import IdentificationWarning
from skpsem.implied._symmetries import align_factors
from skpsem.model._table import Schema

LOOSE = "f :~> a + b + c; g :~> a + b + c; f <=> 1*f; g <=> 1*g; y <= p*f + q*g"
TARGET = {"a<-f": 0.7, "b<-f": 0.6, "c<-g": 0.8, "y<-f": 0.3, "y<-g": 0.1, "f<->g": 0.2}
# The same solution with the factors exchanged, and one of them upside down.
DRAW = {"a<-g": -0.7, "b<-g": -0.6, "c<-f": 0.8, "y<-g": -0.3, "y<-f": 0.1, "f<->g": -0.2}


@pytest.mark.parametrize(("more", "may_swap"), [("", True), ("; p > 2*q", False)])
def test_factors_are_exchanged_unless_a_constraint_tells_them_apart(more, may_swap):
    table = Model(LOOSE + more)._build(Schema())
    names = table.names_of(np.ones(table.n_parameters, dtype=bool))
    target, draw = (np.array([given.get(name, 0.0) for name in names]) for given in (TARGET, DRAW))
    aligned = draw[None].copy()
    align_factors(table, aligned, target, np.ones(len(names)))
    assert_array_equal(aligned[0], target if may_swap else draw)


@pytest.mark.filterwarnings("ignore::skpsem.exceptions.SEMWarning")
def test_a_backward_search_warns_that_it_cannot_rotate(hs):
    with pytest.warns(IdentificationWarning, match="order of the text decides their rotation"):
        SemiConfirmatoryFA(2, penalty="backward", max_steps=2).fit(hs[ITEMS[:6]])


@pytest.mark.filterwarnings("ignore::skpsem.exceptions.SEMWarning")
def test_a_higher_factor_is_turned_after_its_first_indicator(hs):
    text = "f =~ pen()*x1 + pen()*x2 + pen()*x3; g =~ x4 + x5 + x6; h =~ x7 + x8 + x9"
    model = Model(f"{text}; s =~ f + g + h", std_lv=True)
    sem = PenalizedSEM(model, lam=0.02, delta=3).fit(hs.assign(x2=-hs["x2"], x3=-hs["x3"]))
    assert sem.coef_["f<-s"] > 0
