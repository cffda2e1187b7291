"""Where Graphviz in fact puts the nodes, lines and labels."""

import json
import shutil

import numpy as np
import pytest
from common import CFA, ITEMS
from scipy.interpolate import BPoly

from skpsem import Model, PenalizedSEM, SemiConfirmatoryFA, plot
from skpsem.datasets import load_political_democracy, make_sem

pytest.importorskip("graphviz")
pytestmark = pytest.mark.skipif(not shutil.which("dot"), reason="Graphviz is not installed")


class Drawing:
    """Boxes are pairs of corners."""

    def __init__(self, graph):
        drawn = json.loads(graph.pipe(format="json"))
        self.size = np.array(drawn["bb"].split(","), dtype=float)[2:]
        self.nodes, self.centres, self.texts, self.lines, self.labels = {}, {}, {}, [], {}
        for node in drawn["objects"]:
            if node["shape"] == "point":
                continue
            centre = np.array(node["pos"].split(","), dtype=float)
            half = 36 * np.array([node["width"], node["height"]], dtype=float)
            self.texts[node["_gvid"]] = text_box(node)
            self.nodes[node["_gvid"]] = np.array([centre - half, centre + half])
            self.centres.setdefault(node["label"], []).append(centre)
        for edge in drawn["edges"]:
            points = np.array(next(op["points"] for op in edge["_draw_"] if op["op"] == "b"))
            pieces = np.stack([points[at : at + 4] for at in range(0, len(points) - 1, 3)], axis=1)
            n = pieces.shape[1]
            line = BPoly(pieces, np.arange(n + 1))(np.linspace(0, n, 200 * n))
            if "_ldraw_" in edge:
                self.labels[len(self.lines)] = text_box(edge)
            self.lines.append((line, {edge["tail"], edge["head"]}))


def text_box(item):
    size = next(op["size"] for op in item["_ldraw_"] if op["op"] == "F")
    corners = []
    for op in (op for op in item["_ldraw_"] if op["op"] == "T"):
        left = op["pt"][0] - op["width"] * "lcr".index(op["align"]) / 2
        corners += [(left, op["pt"][1]), (left + op["width"], op["pt"][1] + 0.75 * size)]
    return np.array([np.min(corners, axis=0), np.max(corners, axis=0)])


def n_overlaps(boxes):
    low, high = np.array(boxes).transpose(1, 0, 2)
    return np.triu(((low[:, None] < high) & (high[:, None] > low)).all(axis=2), 1).sum()


def crosses(line, box):
    return ((line > box[0]) & (line < box[1])).all(axis=1).any()


def assert_clear(graph):
    drawing = Drawing(graph)
    assert drawing.labels
    assert not n_overlaps([*drawing.nodes.values(), *drawing.labels.values()])
    for at, box in drawing.nodes.items():
        assert np.ptp(drawing.texts[at][:, 0]) <= np.ptp(box[:, 0])
    for own, (line, ends) in enumerate(drawing.lines):
        assert not [at for at, box in drawing.labels.items() if at != own and crosses(line, box)]
        assert not [
            at for at, box in drawing.nodes.items() if at not in ends and crosses(line, box)
        ]
    return drawing


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("paper", {"variances": True}),
        ("survey", {}),
        ("survey", {"cutoff": 0}),
        ("mediation", {}),
        ("mediation", {"cutoff": 0}),
        ("countries", {"combine": True}),
        ("schools", {"variances": True}),
    ],
)
def test_nothing_crosses_a_label_or_a_node(request, name, options):
    assert_clear(plot.diagram(request.getfixturevalue(name), **options))


@pytest.mark.parametrize(
    "model",
    [
        "x2 ~ x1; x3 ~ x1 + x2",
        "x2 ~ x1; x3 ~ x1 + x2; x4 ~ x1 + x2 + x3",
        "x1 ~ x4 + x2 + x3; x4 ~ x1 + x5 + x6; x1 ~~ x4",
        "x1 ~~ x2 + x3; x2 ~~ x3",
        CFA + "speed ~ visual + textual + ageyr; x1 ~ sex",
        CFA + "speed ~ ageyr + sex",
        CFA + "g =~ visual + textual + speed",
        Model("c <~ x1 + x2 + x3; t =~ x4 + x5 + x6; t ~ c", dialect="lavaan"),
    ],
)
def test_structural_models_are_clear(hs, model):
    assert_clear(plot.diagram(PenalizedSEM(model).fit(hs)))


@pytest.mark.parametrize("variances", [False, True])
def test_residual_covariances_are_clear(variances):
    model = """
        ind60 =~ x1 + x2 + x3; dem60 =~ y1 + y2 + y3 + y4; dem65 =~ y5 + y6 + y7 + y8
        dem60 ~ ind60; dem65 ~ dem60 + ind60; y1 ~~ y5; y2 ~~ y4 + y6; y3 ~~ y7; y4 + y6 ~~ y8
    """
    sem = PenalizedSEM(model).fit(load_political_democracy())
    assert_clear(plot.diagram(sem, variances=variances))


def test_long_labels_fit_their_boxes_and_stay_apart(survey, questions):
    drawing = assert_clear(plot.diagram(survey, labels=questions, legend=False))
    assert len(drawing.centres) == 30
    assert drawing.size.max() < 1100


def test_main_loadings_alone_order_the_items(survey):
    for cutoff in 0, 0.3:
        centres = Drawing(plot.diagram(survey, cutoff=cutoff)).centres
        heights = np.array([centres[item][0][1] for item in survey.loadings_.index])
        assert (np.diff(heights) < 0).all()
        for factor, own in enumerate(heights.reshape(5, 5)):
            assert own[-1] < centres[f"f{factor}"][0][1] < own[0]


def test_mediators_stand_between_cause_and_outcome(mediation):
    x = {name: at[0][0] for name, at in Drawing(plot.diagram(mediation)).centres.items()}
    assert x["x"] < x["m30"] == x["m3"] == x["m35"] < x["y"]


def test_a_general_factor_stands_beyond_the_items():
    specific = "a =~ .5*x1 + .5*x2 + .5*x3; b =~ .5*x4 + .5*x5 + .5*x6; c =~ .5*x7 + .5*x8 + .5*x9"
    text = f"{specific}; g =~ {' + '.join(f'.{5 + at % 3}*{x}' for at, x in enumerate(ITEMS))}"
    X = make_sem(text, 500, random_state=0)
    drawing = assert_clear(plot.diagram(PenalizedSEM(Model(text, orthogonal=True)).fit(X)))
    assert drawing.centres["a"][0][0] < drawing.centres["x1"][0][0] < drawing.centres["g"][0][0]


def test_many_groups_wrap_into_a_grid(countries):
    drawing = assert_clear(plot.diagram(countries))
    assert len(drawing.centres["f"]) == 22
    assert 0.6 < drawing.size[0] / drawing.size[1] < 1.6


def test_a_long_questionnaire_has_two_columns():
    anchors = {f"f{factor}": [f"q{factor}_{at}" for at in range(6)] for factor in range(10)}
    text = "\n".join(f"{f} =~ 0.9*{' + 0.9*'.join(items)}" for f, items in anchors.items())
    fa = SemiConfirmatoryFA(anchors, lam=0.3, delta=3).fit(make_sem(text, 500, random_state=0))
    centres = assert_clear(plot.diagram(fa, cutoff=0.2)).centres
    across = [centres[item][0][0] for item in fa.loadings_.index]
    assert np.unique(across, return_counts=True)[1].tolist() == [30, 30]
