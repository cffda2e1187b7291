"""Display labels, and the room that text gets in a figure."""

import pickle

import numpy as np
import pandas as pd
import pytest
from common import SEMI_CONFIRMATORY
from plot.test_package import drawn_texts

from skpsem import PenalizedSEM, plot
from skpsem._text import display_width
from skpsem.datasets import load_holzinger_swineford
from skpsem.exceptions import OptionError
from skpsem.plot._labels import Labels, fit_text

plt = pytest.importorskip("matplotlib.pyplot")


@pytest.fixture(autouse=True)
def _figures():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def text_boxes(ax):
    """Of the tick labels, titles, names and legible numbers, as they are drawn."""
    ax.figure.draw_without_rendering()
    texts = [*ax.get_xticklabels(), *ax.get_yticklabels(), *ax.texts]
    extent = plt.Text.get_window_extent  # without an annotation's leader
    return np.array([extent(t).get_points() for t in texts if t.get_text() and t.get_size() >= 5])


def assert_legible(ax):
    boxes = text_boxes(ax)
    if ax.get_legend():
        boxes = np.vstack([boxes, [ax.get_legend().get_window_extent().get_points()]])
    low, high = boxes[:, 0] + 0.25, boxes[:, 1] - 0.25
    assert not np.triu(((low[:, None] < high) & (high[:, None] > low)).all(axis=2), 1).any()
    names = ax.get_yticklabels() + ax.get_xticklabels() if ax.images else []
    for box in (text.get_window_extent() for text in names):
        assert ax.figure.bbox.padded(1).contains(*box.min)
        assert ax.figure.bbox.padded(1).contains(*box.max)


@pytest.mark.parametrize("name", ["loadings", "residuals", "coef_path"])
@pytest.mark.parametrize("fit", ["survey", "countries"])
def test_no_text_collides_in_a_new_figure(request, questions, name, fit):
    ax = getattr(plot, name)(request.getfixturevalue(fit), labels=questions)
    assert_legible(ax)
    if ax.images and fit == "survey":
        assert len({label.get_text() for label in ax.get_yticklabels()}) == 25


@pytest.mark.parametrize("function", [plot.deviations, plot.factor_means])
def test_no_text_collides_with_22_groups(aligned, function):
    ax = function(aligned, labels={"y1": "A question that is too long to stand upright"})
    assert_legible(ax)
    names = [label.get_text() for label in ax.get_xticklabels() + ax.get_yticklabels()]
    assert set(aligned.factor_means_.index) <= set(names)


@pytest.mark.parametrize("length", [7, 9, 11, 13])
def test_names_that_turn_upright_get_room(schools, length):
    labels = {"x1": "Find it difficult to approach others", "visual": "n" * length}
    assert_legible(plot.loadings(schools, labels=labels))


def test_ticks_follow_the_room_that_is_left(survey, mediation):
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    plot.residuals(survey, ax=left)
    plot.residuals(mediation, ax=right)
    for size, n_names in ((10, 4), 25), ((5, 2), 13), ((10, 4), 25):
        figure.set_size_inches(size)
        assert_legible(left)
        assert_legible(right)
        assert len(left.get_yticklabels()) == n_names


def test_the_users_tick_style_stays(paper, ax):
    plot.loadings(paper, ax=ax).tick_params(labelsize=12, labelrotation=30)
    ax.figure.draw_without_rendering()
    assert {(t.get_size(), t.get_rotation()) for t in ax.get_xticklabels()} == {(12, 30)}


def test_a_heat_map_pickles(schools, ax):
    copy = pickle.loads(pickle.dumps(plot.loadings(schools, ax=ax)))
    assert drawn_texts(copy) == drawn_texts(ax)


def test_a_narrow_panel_keeps_its_legend_and_numbers_apart(hs):
    sem = PenalizedSEM(SEMI_CONFIRMATORY, lam=np.geomspace(0.0002, 0.05, 4), delta=[2, 3, 4])
    ax = plot.criteria(sem.fit(hs), ax=plt.subplots(figsize=(3.3, 3), layout="constrained")[1])
    assert_legible(ax)
    assert ax.get_legend().get_window_extent().x1 <= ax.bbox.x1
    assert {0.01, 0.001} <= set(ax.get_xticks())


@pytest.fixture(scope="module")
def labelled():
    X = load_holzinger_swineford()
    X.attrs["labels"] = {"x7": r"$\add$ <up>", "x9": "Capitals"}
    return PenalizedSEM(SEMI_CONFIRMATORY, lam=0.14, delta=1.5).fit(X)


@pytest.mark.parametrize("name", ["coef_path", "loadings", "residuals", "diagram"])
def test_labels_go_over_those_of_the_data(labelled, name):
    def shown(**options):
        drawn = getattr(plot, name)(labelled, **options)
        return (
            drawn.source.replace("\\\\", "\\")
            if name == "diagram"
            else str.join("\n", filter(None, drawn_texts(drawn)))
        )

    assert "Capitals" in shown()
    changed = shown(labels={"x9": "Letters", "absent": "Unused"})
    assert r"$\add$ <up>" in changed
    assert "Letters" in changed
    assert "Capitals" not in changed + shown(labels=False)


def test_an_average_keeps_the_labels(labelled, ax):
    plot.inclusion(labelled.average(0), labels={"visual": "$eye$"}, ax=ax)
    assert {"Capitals ← $eye$", r"$\add$ <up> ← $eye$"} <= drawn_texts(ax)


def test_differences_are_named_by_their_groups(country_rows, countries, ax):
    few = country_rows[country_rows["country"].between("country 02", "country 04")]
    sem = PenalizedSEM(countries.model, lam=0.02, delta=3, group="country").fit(few)
    plot.inclusion(sem.average(0), labels={"country 03": "Peru"}, ax=ax)
    names = {label.get_text() for label in ax.get_yticklabels()}
    assert names > {"y2<-f: country 02 vs. Peru", "y2<-f: Peru vs. country 04"}


@pytest.mark.parametrize(
    ("function", "name"),
    [(plot.criteria, "bic"), (plot.fit_indices, "rmsea"), (plot.convergence, "n_iter")],
)
def test_curves_take_labels(paper, ax, function, name):
    assert r"$\x$" in drawn_texts(function(paper, name, labels={name: r"$\x$"}, ax=ax))


def test_a_codebook_with_gaps_is_taken():
    labels = Labels(None, pd.Series({"a": "Two\n lines", "b": np.nan, "c": "", 1: "men"}))
    assert [labels.text(name) for name in ("a", "b", "c", 1)] == ["Two lines", "b", "c", "men"]
    with pytest.raises(OptionError, match="labels must be a dict"):
        Labels(None, ["a", "b"])


@pytest.mark.parametrize("text", ["word " * 40, "x" * 200, "質問の文章" * 20, "a " + "b" * 90])
@pytest.mark.parametrize(("width", "n_lines"), [(14, 1), (18, 3), (44, 2)])
def test_text_keeps_to_its_room(text, width, n_lines):
    lines = fit_text(text.strip(), width, n_lines).split("\n")
    assert len(lines) <= n_lines
    assert width / 2 < max(map(display_width, lines)) <= width + 1
    assert lines[0][0] + lines[-1][-1] == text[0] + text.strip()[-1]
