import numpy as np
import pytest
from common import CFA
from numpy.testing import assert_allclose
from scipy import optimize

from skpsem import Model, PenalizedSEM
from skpsem.exceptions import ModelError

REGRESSION = "x1 ~ a*x2 + b*x3 + c*x4\n"
SLOPES = ["x1<-x2", "x1<-x3", "x1<-x4"]


def by_scipy(hs, constraints, lam=0.0):
    """With the residual variance solved for, the loss is the log of the residual sum of squares."""
    data = hs[["x1", "x2", "x3", "x4"]].to_numpy()
    data = data - data.mean(axis=0)

    def objective(slopes):
        return np.log(((data[:, 0] - data[:, 1:] @ slopes) ** 2).mean()) + lam * slopes.sum()

    found = optimize.minimize(objective, [0.3, 0.3, 0.3], constraints=constraints, tol=1e-14)
    return found.x


@pytest.mark.parametrize(
    ("text", "kind", "function", "df"),
    [
        ("a + b + c == 1", "eq", lambda s: s.sum() - 1, 1),
        ("a == b", "eq", lambda s: s[0] - s[1], 1),
        ("a == 0.4", "eq", lambda s: s[0] - 0.4, 1),
        ("a^2 + b^2 == 0.5", "eq", lambda s: s[0] ** 2 + s[1] ** 2 - 0.5, 1),
        ("d := a*b; d == 0.1", "eq", lambda s: s[0] * s[1] - 0.1, 1),
        ("a + b == 1; 2*a + 2*b == 2", "eq", lambda s: s[0] + s[1] - 1, 1),
        ("a > b", "ineq", lambda s: s[0] - s[1], 0),
        ("a < b", "ineq", lambda s: s[1] - s[0], 0),
        ("0.3 < a", "ineq", lambda s: s[0] - 0.3, 0),
        ("exp(b) < 1 + c/2", "ineq", lambda s: 1 + s[2] / 2 - np.exp(s[1]), 0),
    ],
)
def test_against_a_general_optimizer(hs, text, kind, function, df):
    sem = PenalizedSEM(REGRESSION + text).fit(hs)
    assert_allclose(sem.coef_[SLOPES], by_scipy(hs, {"type": kind, "fun": function}), atol=1e-5)
    assert sem.path_["df"][0] == df


@pytest.mark.filterwarnings("ignore::skpsem.exceptions.GridWarning")
def test_under_a_penalty(hs):
    model = Model(REGRESSION + "a + 2*b == 1").penalize(*SLOPES)
    sem = PenalizedSEM(model, penalty="lasso", lam=[5, 0.1]).fit(hs)
    expected = by_scipy(hs, {"type": "eq", "fun": lambda s: s[0] + 2 * s[1] - 1}, lam=0.1)
    assert_allclose(sem.select(lam=0.1).coef_[SLOPES], expected, atol=1e-5)
    # The cheapest way to meet the constraint is by b alone, which it then determines.
    assert sem.select(lam=5).coef_[SLOPES].tolist() == [0, pytest.approx(0.5), 0]
    assert sem.path_["df"].tolist() == [3, 1]


def test_a_bound_and_a_penalty_together(hs):
    model = Model(CFA + "visual =~ pen()*a*x7 + pen()*b*x9; a > 0; b < 0.2", defaults="sem")
    coef = PenalizedSEM(model, penalty="lasso", lam=0.01).fit(hs).coef_
    assert coef[["x7<-visual", "x9<-visual"]].tolist() == [0, 0.2]


def test_effects_coding_changes_no_fit(hs):
    text = "f =~ NA*x1 + a*x1 + b*x2 + c*x3 + d*x4; a + b + c + d == 4"
    coded, marked = (PenalizedSEM(model).fit(hs) for model in (text, "f =~ x1 + x2 + x3 + x4"))
    assert_allclose(coded.covariance_, marked.covariance_, atol=1e-5)
    assert coded.path_["df"][0] == marked.path_["df"][0]


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("a + b == 1; a + b == 2; c*a > -5", r"'a \+ b == 1', 'a \+ b == 2' together"),
        ("a > 1; a < 0", "'a > 1', 'a < 0'"),
        ("a > b + 1; b > a", r"'a > b \+ 1', 'b > a'"),
        ("a^2 == -1", r"a\^2 == -1"),
    ],
)
def test_contradictions_are_named(hs, text, named):
    with pytest.raises(ModelError, match=named):
        PenalizedSEM(REGRESSION + text).fit(hs)
