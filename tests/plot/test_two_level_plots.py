import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose
from plot.test_diagram_geometry import assert_clear
from plot.test_package import drawn_texts

from skpsem import PenalizedSEM, plot
from skpsem.datasets import make_sem

ITEMS = ["y1", "y2", "y3", "y4"]
MODEL = """
    level: 1
    f =~ y1 + y2 + y3 + pen()*y4; f ~ x
    level: 2
    g =~ y1 + y2 + y3 + pen()*y4; g ~ w
"""


@pytest.fixture(scope="module", params=[None, "half"])
def fit(request):
    truth = "f =~ 0.8*y1 + 0.8*y2 + 0.8*y3 + 0.8*y4; f ~ 0.5*x"
    X, clusters = make_sem(truth, 1200, random_state=0), make_sem(truth, 200, random_state=1)
    X["cluster"] = np.arange(len(X)) // 6
    X[ITEMS] += clusters[ITEMS].to_numpy()[X["cluster"]]
    X["w"], X["half"] = clusters["x"].to_numpy()[X["cluster"]], X["cluster"] % 2
    return PenalizedSEM(MODEL, lam=0.01, delta=3, cluster="cluster", group=request.param).fit(X)


def last_group(fit):
    """The option that picks it, and the end of its parameters' names."""
    return ({"group": 1}, "/1") if fit.group else ({}, "")


@pytest.mark.skipif(not shutil.which("dot"), reason="Graphviz is not installed")
def test_between_stands_above_within(fit):
    centres = assert_clear(plot.diagram(fit, labels={"y1": "first"})).centres
    heights = {name: [y for _, y in places] for name, places in centres.items()}
    assert min(heights["g"] + heights["w"]) > max(heights["f"] + heights["x"])
    assert len(heights["first"]) == 2 * len(heights["f"]) == (4 if fit.group else 2)
    assert any(name.endswith(r"between\l") for name in centres)


def test_loadings_have_a_column_for_each_level(fit, ax):
    option, end = last_group(fit)
    cells = plot.loadings(fit, ax=ax, **option).images[0].get_array()
    assert [label.get_text() for label in ax.get_yticklabels()] == ITEMS
    assert [label.get_text() for label in ax.get_xticklabels()] == ["f, within", "g, between"]
    values = fit.estimates()["estimate"]
    expected = [[values[f"{y}<-{f}{end}"] for f in ("f@within", "g@between")] for y in ITEMS]
    assert_allclose(cells, expected)


def test_residuals_have_a_panel_for_each_level(fit, ax):
    cells = plot.residuals(fit, ax=ax, **last_group(fit)[0]).images[0].get_array()
    frame = fit.residuals("correlation").loc[1] if fit.group else fit.residuals("correlation")
    for level, panel in {"within": cells[:, :6], "between": cells[:, -6:]}.items():
        expected = frame.loc[level].reindex(frame.columns).where(np.tri(6, dtype=bool))
        assert_allclose(panel.filled(np.nan), expected)
    assert [text.get_text().split()[-1] for text in ax.texts[:2]] == ["within", "between"]


def test_paths_are_named_with_their_levels(fit, ax):
    option, _ = last_group(fit)
    assert {"y4<-f@within", "y4<-g@between"} <= drawn_texts(plot.coef_path(fit, ax=ax, **option))
    ax.clear()
    texts = drawn_texts(plot.coef_path(fit, variable="y2", labels={"y2": "Q"}, ax=ax, **option))
    assert {"Q ← f (within)", "Q ← g (between)"} <= texts
