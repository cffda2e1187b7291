import re
import shutil
from collections import Counter
from xml.etree import ElementTree

import numpy as np
import pytest
from common import CFA, ITEMS, with_gaps, with_ordinal

from skpsem import Model, PenalizedSEM, plot
from skpsem.datasets import load_holzinger_swineford
from skpsem.exceptions import OptionError

graphviz = pytest.importorskip("graphviz")
needs_dot = pytest.mark.skipif(not shutil.which("dot"), reason="Graphviz is not installed")


def nodes(graph):
    return dict(re.findall(r"(g\d+v\d+) \[label=(\w+) .*shape=", graph.source))


def looks(graph, panel=0):
    """Each line's attributes, by parameter name."""
    names, found = nodes(graph), {}
    for tail, head, look in re.findall(rf"(g{panel}v\d+) -> (\w+) \[(.*)\]", graph.source):
        found[names[head] + ("<->" if "dir=both" in look else "<-") + names[tail]] = look
    return found


def edges(graph, panel=0):
    """By parameter name: the line's style or colour, and its label."""
    found = {}
    for name, look in looks(graph, panel).items():
        label = re.search(r"<td> (?:<b>)?([^<]+?)(?:</b>)? </td>", look)
        style = re.search(r"style=(\w+)", look)[1]
        style = "blue" if "#0072B2" in look else "orange" if "#D55E00" in look else style
        found[name] = style, label and label[1].replace("−", "-")
    return found


def rendered_texts(graph):
    svg = ElementTree.fromstring(graph.pipe(format="svg"))
    return [text.text for text in svg.iterfind(".//{*}text")]


def test_each_kind_of_path_has_its_own_line(paper):
    graph = plot.diagram(paper, variances=True)
    assert isinstance(graph, graphviz.Digraph)
    found = edges(graph)
    assert found["x1<-visual"] == ("solid", "0.71")
    assert found["x7<-visual"] == ("blue", "-0.26")
    assert found["x8<-visual"] == ("dotted", None)
    assert found["speed<->speed"] == ("dashed", "1.00")
    counts = Counter(style for style, _ in found.values())
    assert counts == {"solid": 21, "blue": 4, "dotted": 14, "dashed": 3}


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
            assert style == ("orange" if increment else "solid")
        styles.add(style)
    assert styles == {"dashed", "solid", "orange"}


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
    for label in r'"<b>$x\""', r'"a\\b\\"', '"a:b"', '"&amp;amp;"', '"<i>"', r'"<h>\l"', '"node"':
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


@needs_dot
def test_labels_stay_text_when_rendered(schools, odd_names, capfd):
    labels = dict(zip(ITEMS, odd_names, strict=True)) | {"Pasteur": '<b>"p\\'}
    texts = rendered_texts(plot.diagram(schools, labels=labels))
    assert {*labels.values(), 'loading differs from <b>"p\\'} <= set(texts)
    assert not capfd.readouterr().err


@pytest.mark.parametrize("standardized", [False, True])
def test_width_rises_with_standardized_size(survey, standardized):
    found = looks(plot.diagram(survey, standardized=standardized, cutoff=0, dropped=False))
    sizes = survey.estimates()["std_all"][list(found)].abs().sort_values()
    widths = [float(re.search(r"penwidth=([\d.]+)", found[name])[1]) for name in sizes.index]
    assert (np.diff(widths) >= 0).all()
    assert widths[-1] > 4 * widths[0]


def test_a_cutoff_hides_what_is_below_and_says_so(paper):
    sizes = paper.estimates()["std_all"].abs()
    everything, graph = edges(plot.diagram(paper)), plot.diagram(paper, cutoff=0.5)
    assert set(edges(graph)) == {name for name in everything if sizes[name] >= 0.5}
    assert set(ITEMS) - set(nodes(graph).values()) == {"x2", "x9"}
    assert graph.comment == (
        "Not drawn: 4 cross-loadings, 3 covariances and 2 loadings of standardized size below "
        "0.5; 14 dropped paths; 2 variables without a path."
    )
    assert graph.source.count("Not drawn") == 2
    assert plot.diagram(paper, cutoff=0.5, legend=False).source.count("Not drawn") == 1
    assert plot.diagram(paper).comment is None


def test_a_cutoff_above_everything_leaves_the_nodes(paper):
    graph = plot.diagram(paper, cutoff=2)
    assert (len(nodes(graph)), edges(graph)) == (12, {})


@pytest.mark.parametrize("cutoff", [-0.1, np.nan, "small", None, True])
def test_bad_cutoffs(paper, cutoff):
    with pytest.raises(OptionError, match="cutoff must be a number of at least 0, or 'auto'"):
        plot.diagram(paper, cutoff=cutoff)


def test_a_crowded_model_loses_only_its_smallest_cross_loadings(survey):
    graph = plot.diagram(survey)
    drawn, sizes = edges(graph), survey.estimates()["std_all"].abs().filter(regex="<-f")
    is_main = np.array([name[1] == name[-1] for name in sizes.index])
    cross, cutoff = sizes[~is_main & (sizes > 0)], float(re.search(r"0\.\d+", graph.comment)[0])
    assert len(cross) > 20 >= (cross >= cutoff).sum() > 0
    assert {name for name in drawn if "<->" not in name} == {
        *sizes.index[is_main],
        *cross.index[cross >= cutoff],
    }
    assert f"{(cross < cutoff).sum()} cross-loadings" in graph.comment
    assert len(edges(plot.diagram(survey, cutoff=0))) == 25 * 5 + 10


@pytest.mark.parametrize("penalty", ["mcp", "ridge"])
def test_a_small_model_is_drawn_whole(penalty):
    model = Model("a =~ x1 + x2 + x3; b =~ x4 + x5 + x6; c =~ x7 + x8 + x9").penalize(among=ITEMS)
    sem = PenalizedSEM(model, penalty=penalty, lam=0.2).fit(load_holzinger_swineford())
    graph = plot.diagram(sem)
    assert (len(edges(graph)), graph.comment) == (9 + 3 + 36, None)


def test_mediators_without_a_path_go(mediation):
    graph, kept = plot.diagram(mediation), mediation.coef_[mediation.coef_ != 0]
    paths = set(kept.filter(regex="<-[xm]").index)
    assert set(edges(graph)) == paths
    assert set(nodes(graph).values()) == {end for name in paths for end in name.split("<-")}
    assert f"{42 - len(nodes(graph))} variables without a path" in graph.comment


def test_only_the_deviating_groups_are_marked(countries):
    graph = plot.diagram(countries)
    marked = {
        (panel, name)
        for panel in range(22)
        for name, (style, _) in edges(graph, panel).items()
        if style == "orange"
    }
    assert marked == {(3, "y2<-f"), (17, "y4<-f")}


def test_groups_combine_into_ranges(countries):
    found = edges(plot.diagram(countries, combine=True))
    values = countries.loadings_["f"].unstack()
    assert found["y2<-f"] == ("orange", f"{values['y2'].min():.2f} to {values['y2'].max():.2f}")
    assert found["y3<-f"] == ("solid", f"{values['y3'].iloc[0]:.2f}")


def test_a_list_of_groups_is_drawn_in_its_order(countries):
    graph = plot.diagram(countries, group=["country 17", "country 00"])
    assert [edges(graph, panel)["y4<-f"][0] for panel in (0, 1)] == ["orange", "solid"]
    assert not edges(graph, 2)
    with pytest.raises(OptionError, match="at least one"):
        plot.diagram(countries, group=[])


@pytest.mark.parametrize("is_partial", [False, True])
def test_free_estimates_are_marked_only_among_tied_ones(hs, is_partial):
    tied = {"group_equal": ["loadings"], "group_partial": ["visual =~ x2"]} if is_partial else {}
    found = edges(plot.diagram(PenalizedSEM(Model(CFA, **tied), group="school").fit(hs)))
    marked = [name for name, (style, _) in found.items() if style == "orange"]
    assert marked == ["x2<-visual"] * is_partial


def test_a_path_that_one_group_drops_can_be_hidden_there(hs):
    hs.loc[hs["school"] == "Pasteur", "x1"] += hs["x7"]
    sem = PenalizedSEM("x1 ~ x3 + pen()*x7", lam=0.15, delta=3, group="school").fit(hs)
    shown = [edges(plot.diagram(sem), panel)["x1<-x7"][0] for panel in (0, 1)]
    assert shown == ["dotted", "blue"]
    graph = plot.diagram(sem, dropped=False)
    assert ["x1<-x7" in edges(graph, panel) for panel in (0, 1)] == [False, True]
