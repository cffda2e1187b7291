"""Averaging and refinement by the groups' blocks agree with those on dense matrices."""

import numpy as np
import pytest
from common import make_groups
from numpy.testing import assert_allclose

from skpsem import MeasurementInvariance, Model, PenalizedSEM
from skpsem.inference._point import Point
from skpsem.inference.blocks import _groups
from skpsem.inference.blocks._low_rank import SparsePlusLowRank
from skpsem.inference.blocks._root import root
from skpsem.inference.errors._covariance import covariance
from skpsem.selection import _quadratic
from skpsem.selection.posterior._posterior import GLANCE, Posterior

pytestmark = pytest.mark.filterwarnings("ignore::skpsem.exceptions.SEMWarning")
TEXT = "f =~ y1 + y2 + y3 + y4 + y5"
OTHERS = [f"g{number:02}" for number in range(1, 7)]


def fit(text=TEXT, together=False, **options):
    model = Model(text).free(block="f<-1", group=OTHERS)
    model = model.penalize(
        block=["y<-f", "y<-1"], group=OTHERS, heterogeneity=True, together=together
    )
    sem = PenalizedSEM(model, group="group", reference_group="g00", n_lams=8, **options)
    return sem.fit(make_groups(7, 300))


def use_blocks(monkeypatch):
    monkeypatch.setattr(_groups, "FEWEST_PARAMETERS", 0)
    monkeypatch.setattr(_quadratic, "FEWEST_FOR_BLOCKS", 0)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"text": f"{TEXT}; y1 ~~ pen() * y2"},
        {"text": f"{TEXT}; y1 ~~ c(a, b, c, d, e, g, h) * y1; b + c == 2 * d; a > 1.5"},
        {"together": "left"},
    ],
    ids=["plain", "in the border", "constraints", "together"],
)
def test_the_posterior_does_not_depend_on_the_route(options, monkeypatch):
    fitted = fit(**options)._fit
    dense = Posterior(fitted, "A test", 0, GLANCE)
    use_blocks(monkeypatch)
    blocks = Posterior(fitted, "A test", 0, GLANCE)
    assert isinstance(blocks.quadratic.precision, SparsePlusLowRank)
    for name in "precision", "linear", "information", "x":
        found, expected = (np.asarray(getattr(one.quadratic, name)) for one in (blocks, dense))
        assert_allclose(found, expected, atol=1e-7 * np.abs(expected).max())
    if "together" not in options:  # whose axes have arbitrary signs
        assert_allclose(blocks.inclusion, dense.inclusion, atol=1e-5)
    assert np.abs(blocks.inclusion - dense.inclusion)[fitted.is_term].mean() < 0.05
    xs = np.tile(dense.mean, (4000, 1))
    assert_allclose(blocks.quadratic.thetas(xs[:1]), dense.quadratic.thetas(xs[:1]), atol=1e-7)
    sd = [one.quadratic.thetas(xs, np.random.default_rng(0)).std(axis=0) for one in (blocks, dense)]
    assert_allclose(*sd, rtol=0.07, atol=1e-3)


@pytest.mark.parametrize(
    "options", [{"selector": "fdr"}, {"refine": True}, {"lam": 9, "refine": True}]
)
def test_selections_do_not_depend_on_the_route(options, monkeypatch):
    dense = fit(**options)
    use_blocks(monkeypatch)
    assert_allclose(fit(**options).coef_, dense.coef_, atol=1e-5)


def test_deviations_from_common_values_do_not_depend_on_the_route(monkeypatch):
    fitted = MeasurementInvariance(TEXT, group="group", n_lams=10).fit(make_groups(7, 300))

    def report():
        inclusion = Posterior(fitted._fit, "A test", 0, GLANCE).inclusion
        return inclusion, fitted.fit_measures(), covariance(Point.of(fitted._fit), "auto").errors

    dense = report()
    use_blocks(monkeypatch)
    for found, expected in zip(report(), dense, strict=True):
        assert_allclose(found, expected, rtol=1e-5, atol=1e-4)


def test_the_root_of_a_sparse_plus_low_rank_covariance():
    random = np.random.default_rng(0)
    owner = random.permutation(np.repeat(np.arange(4), 4))
    blocks = random.normal(size=(16, 16)) * (owner == owner[:, None]) * (owner > 0)
    lost = blocks @ np.linalg.qr(random.normal(size=(16, 1)))[0]
    gained = random.normal(size=(16, 2))
    ends = np.hstack([-lost, gained]), np.hstack([lost, gained])
    covariance = SparsePlusLowRank(blocks @ blocks.T, *ends)
    factor = np.asarray(root(covariance))
    assert_allclose(factor @ factor.T, np.asarray(covariance), atol=1e-9)
