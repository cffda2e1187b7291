import numpy as np
import pandas as pd
import pytest
from common import CFA
from numpy.testing import assert_allclose
from plot.test_package import drawn_texts
from sklearn.exceptions import NotFittedError

from skpsem import MeasurementInvariance, plot
from skpsem.datasets import load_holzinger_swineford
from skpsem.exceptions import OptionError

LABELS = {"Pasteur": r"$\nope$", "Grant-White": "<h>"}


@pytest.fixture(scope="module", params=["penalized", "alignment"])
def fit(request):
    X = load_holzinger_swineford()
    X["school"] = X["school"].map(LABELS)
    return MeasurementInvariance(CFA, group="school", method=request.param, n_lams=10).fit(X)


def test_the_heat_map_is_blank_where_invariant(fit, ax):
    cells, sizes = plot.deviations(fit, ax=ax).images[0].get_array(), fit.deviation_sizes_.T
    assert_allclose(cells.filled(0), sizes)
    assert (cells.mask == (sizes == 0)).all(axis=None)
    assert {*LABELS.values(), "x1", "x9"} <= drawn_texts(ax)


def test_the_caterpillar_shows_the_ranked_estimates(fit, ax):
    assert plot.factor_means(fit, "textual", level=0.8, ax=ax) is ax
    table = fit.estimates(level=0.8).loc["textual"].sort_values("mean", ascending=False)
    assert [label.get_text() for label in ax.get_yticklabels()] == table.index.tolist()
    assert ax.yaxis_inverted()
    marks = [line.get_xdata() for line in ax.lines[1:]]
    assert_allclose(marks, table[["mean", "invariant_mean"]].T)
    assert_allclose(np.array(ax.collections[0].get_segments())[..., 0], table[["lower", "upper"]])
    assert {*LABELS.values(), "estimate, 80% interval"} <= drawn_texts(ax)


def test_each_factor_gets_a_panel(fit):
    panels = plot.factor_means(fit, inference="naive")
    assert [ax.get_xlabel() for ax in panels] == [f"mean of {name}" for name in fit.factor_means_]
    pytest.importorskip("matplotlib.pyplot").close(panels[0].figure)


@pytest.mark.parametrize("function", [plot.criteria, plot.fit_indices, plot.convergence])
def test_the_path_is_drawn(fit, ax, function):
    drawn = np.concatenate([line.get_ydata() for line in function(fit, ax=ax).lines])
    values = {
        plot.criteria: fit.path_["bic"][fit.best_index_],
        plot.fit_indices: fit.fit_measures()["rmsea"],
        plot.convergence: fit.path_["n_iter"][fit.best_index_],
    }
    assert np.isclose(drawn, values[function]).any()


@pytest.mark.parametrize("name", ["coef_path", "diagram", "inclusion", "loadings", "residuals"])
def test_the_other_plots_refuse(fit, name):
    with pytest.raises(OptionError, match="deviations, factor_means"):
        getattr(plot, name)(fit)


@pytest.mark.parametrize("function", [plot.deviations, plot.factor_means])
def test_they_need_this_estimator_fitted(paper, function):
    with pytest.raises(NotFittedError):
        function(MeasurementInvariance(CFA))
    for other in paper, pd.DataFrame():
        with pytest.raises(OptionError, match="needs a fitted MeasurementInvariance"):
            function(other)
