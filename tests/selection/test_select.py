"""`select` gives the point, and the path, that a fit with the same settings gives."""

import pandas as pd
import pytest
from sklearn.base import clone

from skpsem import Model, PenalizedSEM
from skpsem.datasets import load_holzinger_swineford
from skpsem.exceptions import OptionError

pytestmark = pytest.mark.filterwarnings("ignore::skpsem.exceptions.GridWarning")

HS = load_holzinger_swineford()
TEXT = """visual =~ x1 + x2 + x3 + pen()*x7 + pen()*x9 + pen()*x5
          textual =~ x4 + x5 + x6 + pen()*x1 + pen()*x3; speed =~ x7 + x8 + x9"""


@pytest.mark.parametrize("lam", [0.5, 0.02])
@pytest.mark.parametrize("delta", [2.0, 9.0])
def test_one_level_is_for_every_penalty_set(lam, delta):
    model = Model(TEXT).penalize("x7<->x8", "x2<->x7", penalty_set="residual")
    lams = {"default": [0.5, 0.02], "residual": [0.5, 0.02]}
    deltas = {"default": [9, 2], "residual": [9, 2]}
    chosen = PenalizedSEM(model, lam=lams, delta=deltas).fit(HS).select(lam=lam, delta=delta)
    assert chosen.lam_ == {"default": lam, "residual": lam}
    assert chosen.delta_ == {"default": delta, "residual": delta}


@pytest.mark.parametrize("selector", ["ebic", "rebic"])
def test_the_copy_has_the_current_ebic_gamma(selector):
    fit = PenalizedSEM(TEXT, penalty="lasso", n_lams=12, selector=selector, ebic_gamma=0).fit(HS)
    before = fit.path_.copy()
    copy = fit.set_params(ebic_gamma=8).select()
    anew = clone(copy).fit(HS)
    assert copy.best_index_ == anew.best_index_ != fit.best_index_
    pd.testing.assert_frame_equal(copy.path_, anew.path_)
    pd.testing.assert_frame_equal(fit.path_, before)
    with pytest.raises(OptionError, match="ebic_gamma"):
        fit.set_params(ebic_gamma=-1).select()
