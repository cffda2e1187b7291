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


def test_many_groups_wrap_and_their_differences_are_framed(countries, ax):
    cells = plot.loadings(countries, ax=ax).images[0].get_array()
    titles = {text.get_text(): text.get_position() for text in ax.texts[:22]}
    assert 3 <= len({y for _, y in titles.values()}) <= 6
    corners = {name: (round(y + 0.6), round(x)) for name, (x, y) in titles.items()}
    for name, (top, left) in corners.items():
        assert_array_equal(cells[top : top + 4, left], countries.loadings_.loc[name, "f"])
    (frames,) = (one for one in ax.collections if one.get_gid() == "marks")
    centres = [path.vertices[:4].mean(axis=0)[::-1] for path in frames.get_paths()]
    expected = np.add([corners["country 03"], corners["country 17"]], [(1, 0), (3, 0)])
    assert_allclose(centres, expected)


def test_sorting_gathers_each_factors_items(hs, ax):
    anchors = {"t": ["x4", "x5", "x6"], "v": ["x1", "x2", "x3"]}
    X = hs[["x1", "x4", "x2", "x5", "x3", "x6"]]
    fa = SemiConfirmatoryFA(anchors, lam=0.2, delta=3).fit(X)
    cells = plot.loadings(fa, standardized=True, sort=True, ax=ax).images[0].get_array()
    names = texts(ax.get_yticklabels())
    assert [sorted(names[:3]), sorted(names[3:])] == list(anchors.values())
    main = [*cells[:3, 0], *cells[3:, 1]]
    assert_allclose(
        main, fa.estimates()["std_all"][[f"{x}<-{f}" for x, f in zip(names, "tttvvv", strict=True)]]
    )
    assert (np.diff(np.reshape(main, (2, 3))) < 0).all()


def test_a_cutoff_blanks_small_loadings_and_says_so(paper, ax):
    cells = plot.loadings(paper, cutoff=0.25, ax=ax).images[0].get_array()
    sizes = paper.estimates()["std_all"].abs()
    is_small = [[sizes[f"{x}<-{f}"] < 0.25 for f in paper.loadings_] for x in paper.loadings_.index]
    assert_array_equal(cells.mask, is_small)
    assert 9 < len(ax.texts) == cells.count() < 13
    assert ax.get_xlabel() == "Blank: standardized size below 0.25"


def test_a_tiny_loading_has_a_short_label(hs, ax):
    plot.loadings(PenalizedSEM("f =~ x1 + x2 + x3 + 0.00007*x4").fit(hs), ax=ax)
    assert texts(ax.texts)[-1] == "≈0"
