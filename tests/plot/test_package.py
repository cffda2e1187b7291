import io
import subprocess
import sys
from xml.etree import ElementTree

import pytest
from common import ITEMS, SEMI_CONFIRMATORY, with_ordinal
from sklearn.exceptions import NotFittedError

from skpsem import PenalizedSEM, SEMRegressor, plot
from skpsem.exceptions import OptionError

GENERAL = [name for name in plot.__all__ if name not in ("deviations", "factor_means")]
ON_AXES = [getattr(plot, name) for name in GENERAL if name != "diagram"]


def drawn_texts(ax):
    """A formula would come out in pieces, or fail to parse."""
    svg = io.BytesIO()
    with pytest.importorskip("matplotlib").rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(svg, format="svg")
    return {text.text for text in ElementTree.fromstring(svg.getvalue()).iterfind(".//{*}text")}


def test_importing_needs_no_extra():
    code = "import sys, skpsem.plot; sys.exit(bool({'matplotlib', 'graphviz'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize("name", GENERAL)
def test_a_missing_extra_is_named(paper, monkeypatch, name):
    for module in "matplotlib", "matplotlib.pyplot", "graphviz":
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=r"skpsem\[plot\]"):
        getattr(plot, name)(paper)


@pytest.mark.parametrize("name", GENERAL)
def test_needs_a_fitted_estimator(hs, name):
    with pytest.raises(NotFittedError):
        getattr(plot, name)(PenalizedSEM())
    with pytest.raises(OptionError, match="got DataFrame"):
        getattr(plot, name)(hs)


def test_needs_one_axes(paper, ax):
    with pytest.raises(OptionError, match="one Matplotlib Axes"):
        plot.criteria(paper, ax=[ax])


def test_a_regressor_shows_its_model(hs, ax):
    regressor = SEMRegressor().fit(hs[["x2", "x3"]], hs["x1"])
    assert {"x1<-x2", "x1<-x3"} <= drawn_texts(plot.coef_path(regressor, ax=ax))


@pytest.mark.parametrize("function", [plot.loadings, plot.residuals])
def test_names_stay_text_in_heat_maps(odd, odd_names, ax, function):
    assert {*odd_names, r"$\g$", "<h>"} <= drawn_texts(function(odd, ax=ax))


def test_names_stay_text_in_paths(odd, odd_names, ax):
    texts = drawn_texts(plot.coef_path(odd, block="y<-1", ax=ax))
    assert {rf"{name}<-1/$\g$" for name in odd_names} <= texts


@pytest.fixture(scope="module")
def ordinal():
    return PenalizedSEM(SEMI_CONFIRMATORY, ordered=ITEMS, lam=0.2, delta=3).fit(with_ordinal())


@pytest.mark.parametrize("function", ON_AXES)
def test_a_single_ordinal_point_is_drawn(ordinal, ax, function):
    texts = drawn_texts(function(ordinal, ax=ax))
    other = (
        "probability of being nonzero" if function is plot.inclusion else "chosen: λ = 0.2, δ = 3"
    )
    assert ("x9" if ax.images else other) in texts
