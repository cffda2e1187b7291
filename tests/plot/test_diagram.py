import re
import shutil
from collections import Counter
from xml.etree import ElementTree

import pytest
from common import CFA, ITEMS, with_gaps, with_ordinal

from skpsem import PenalizedSEM, plot

graphviz = pytest.importorskip("graphviz")
needs_dot = pytest.mark.skipif(not shutil.which("dot"), reason="Graphviz is not installed")


def edges(graph):
    """By parameter name: the line's style and its label."""
    names = dict(re.findall(r"(g\d+v\d+) \[label=(\w+) .*shape=", graph.source))
    found = {}
    for tail, head, look in re.findall(r"(\w+) -> (\w+) \[(.*)\]", graph.source):
        left, right = (tail, head) if "dir=back" in look else (head, tail)
        name = names[left] + ("<->" if "dir=both" in look else "<-") + names[right]
        label = re.search(r'label=(?:"|<.*<td>) (\S+) ', look)
        found[name] = re.search(r"style=(\w+)", look)[1], label and label[1]
    return found


def rendered_texts(graph):
    svg = ElementTree.fromstring(graph.pipe(format="svg"))
    return [text.text for text in svg.iterfind(".//{*}text")]


def test_each_kind_of_path_has_its_own_line(paper):
    graph = plot.diagram(paper, variances=True)
    assert isinstance(graph, graphviz.Digraph)
    found = edges(graph)
    assert found["x1<-visual"] == ("solid", "0.71")
    assert found["x7<-visual"] == ("bold", "-0.26")
    assert found["x8<-visual"] == ("dotted", None)
    assert found["speed<->speed"] == ("dashed", "1.00")
    counts = Counter(style for style, _ in found.values())
    assert counts == {"solid": 21, "bold": 4, "dotted": 14, "dashed": 3}


def test_standardized_values_without_dropped_paths(paper):
    found, values = edges(plot.diagram(paper, standardized=True, dropped=False)), paper.estimates()
    assert len(found) == 16
    for name, (_, label) in found.items():
        assert label == f"{values['std_all'][name]:.2f}"


def test_a_group_shows_totals(schools):
    found = edges(plot.diagram(schools, group="Grant-White"))
    totals, styles = schools.estimates(totals=True)["estimate"], set()
    for name, (style, label) in found.items():
        assert label == f"{totals[f'{name}/Grant-White']:.2f}"
        if (increment := schools.coef_.get(f"{name}/Grant-White")) is None:
            assert style == "dashed"
        elif "<->" not in name:
            assert style == ("bold" if increment else "solid")
        styles.add(style)
    assert styles == {"dashed", "solid", "bold"}


def test_structural_paths_keep_their_direction(hs, regression):
    sem = PenalizedSEM("v =~ x1 + x2 + x3; t =~ x4 + x5 + x6; t ~ v + 0*sex").fit(hs)
    loadings = {f"x{at}<-{'v' if at < 4 else 't'}" for at in range(1, 7)}
    assert set(edges(plot.diagram(sem))) == loadings | {"t<-v"}
    assert set(edges(plot.diagram(regression))) == {"x1<-x3", "x1<-x4", "x1<-x7", "x9<-x1"}


def test_auxiliary_columns_are_left_out():
    sem = PenalizedSEM(CFA, missing="fiml", auxiliary=["ageyr"]).fit(with_gaps())
    graph = plot.diagram(sem)
    assert "ageyr" not in graph.source
    assert len(edges(graph)) == 12


def test_an_ordinal_variance_is_what_the_loading_leaves():
    sem = PenalizedSEM(CFA, ordered=ITEMS).fit(with_ordinal())
    label = edges(plot.diagram(sem, variances=True))["x1<->x1"][1]
    assert label == f"{1 - sem.coef_['visual<->visual']:.2f}"


def test_names_are_escaped_in_the_source(odd):
    source = plot.diagram(odd).source
    for label in r'"<b>$x\""', r'"a\\b\\"', '"a:b"', '"&amp;amp;"', '"<i>"', '"<h>"', '"node"':
        assert f"[label={label} " in source


@needs_dot
def test_names_stay_text_when_rendered(odd, odd_names, capfd):
    assert {*odd_names, "$f$", "_t", r"$\g$", "<h>"} <= set(rendered_texts(plot.diagram(odd)))
    assert not capfd.readouterr().err


@needs_dot
def test_names_stay_text_in_a_structural_model(hs, capfd):
    X = hs.rename(columns={"x1": '<b>$x"', "x2": "a:b\\"}).replace({"Pasteur": "<p>"})
    sem = PenalizedSEM('`<b>$x"` ~ `a:b\\`', group="school").fit(X)
    assert {'<b>$x"', "a:b\\", "<p>"} <= set(rendered_texts(plot.diagram(sem)))
    assert not capfd.readouterr().err
