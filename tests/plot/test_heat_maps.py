import numpy as np
import pytest
from common import CFA
from numpy.testing import assert_allclose, assert_array_equal

from skpsem import PenalizedSEM, SemiConfirmatoryFA, plot
from skpsem.datasets import make_sem
from skpsem.exceptions import ModelError, OptionError


def texts(labels):
    return [label.get_text() for label in labels]


def test_zeros_have_no_colour_and_small_values_do(paper, ax):
    assert plot.loadings(paper, ax=ax) is ax
    image = ax.images[0]
    assert_array_equal(image.get_array().mask, paper.loadings_ == 0)
    assert_array_equal(image.get_array().filled(0), paper.loadings_)
    assert texts(ax.get_yticklabels()) == paper.loadings_.index.tolist()
    assert texts(ax.get_xticklabels()) == paper.loadings_.columns.tolist()
    assert texts(ax.texts).count("•") == 14
    below, above = image.to_rgba(np.array([-1e-9, 1e-9]))[:, :3]
    assert max(below.min(), above.min()) < 0.8
    assert below.argmax() != above.argmax()


def test_groups_show_totals_side_by_side(schools, ax):
    cells = plot.loadings(schools, ax=ax).images[0].get_array().filled(0)
    assert_array_equal(cells[:, :3], schools.loadings_.loc["Pasteur"])
    assert_array_equal(cells[:, 4:], schools.loadings_.loc["Grant-White"])
    assert texts(ax.texts)[:2] == ["Pasteur", "Grant-White"]
    assert "•" not in texts(ax.texts)


def test_standardized_loadings_of_one_group(schools, ax):
    plot.loadings(schools, standardized=True, group="Grant-White", ax=ax)
    expected = schools.estimates(totals=True)["std_all"].filter(regex="<-visual/Grant-White")
    assert_allclose(ax.images[0].get_array()[:3, 0], expected)


def test_second_order_loadings(hs, ax):
    sem = PenalizedSEM(CFA + "g =~ visual + textual + speed").fit(hs)
    assert plot.loadings(sem, ax=ax).images[0].get_array()[-1, -1] == sem.coef_["speed<-g"]
    assert texts(ax.get_yticklabels())[-1] == "speed"


@pytest.mark.parametrize("kind", ["raw", "correlation", "normalized", "standardized"])
def test_residuals(schools, ax, kind):
    image = plot.residuals(schools, kind, group="Pasteur", ax=ax).images[0]
    expected = schools.residuals(kind).loc["Pasteur"]
    assert_array_equal(image.get_array().filled(0), np.tril(expected))
    assert image.norm.vmax == -image.norm.vmin >= expected.abs().to_numpy().max()


def test_rounding_error_is_not_blown_up(hs, ax):
    plot.residuals(PenalizedSEM("f =~ x1 + x2 + x3").fit(hs), ax=ax)
    assert set(texts(ax.texts)) == {"0.00"}
    assert ax.images[0].norm.vmax == 0.2


@pytest.mark.parametrize("function", [plot.loadings, plot.residuals])
def test_fifty_items_are_legible(function):
    plt = pytest.importorskip("matplotlib.pyplot")
    plt.switch_backend("agg")
    anchors = {f"f{f}": [f"item{10 * f + at}" for at in range(10)] for f in range(5)}
    text = "\n".join(f"{f} =~ 0.9*{' + 0.9*'.join(items)}" for f, items in anchors.items())
    fa = SemiConfirmatoryFA(anchors, lam=0.2, delta=3).fit(make_sem(text, 500, random_state=0))
    ax = function(fa)
    plt.close(ax.figure)
    labels = ax.get_yticklabels()
    assert len(labels) == 50
    assert 7 <= labels[0].get_fontsize() <= ax.bbox.height * 72 / ax.figure.dpi / 50


def test_refusals(regression, schools, ax):
    with pytest.raises(OptionError, match="no factors"):
        plot.loadings(regression, ax=ax)
    with pytest.raises(ModelError, match="'Grant-White', 'Pasteur'"):
        plot.residuals(schools, group="Eton", ax=ax)
    with pytest.raises(OptionError, match="standardized"):
        plot.loadings(schools, standardized="std_lv", ax=ax)
