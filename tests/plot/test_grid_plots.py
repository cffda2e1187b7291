import warnings

import numpy as np
import pytest
from common import CFA, ITEMS, SEMI_CONFIRMATORY
from numpy.testing import assert_allclose, assert_array_equal

from skpsem import Model, PenalizedSEM, plot
from skpsem.exceptions import OptionError


def labelled(ax):
    return {line.get_label(): line for line in ax.lines if not line.get_label().startswith("_")}


def named(ax):
    return {line.get_gid(): line for line in ax.lines if line.get_gid()}


@pytest.mark.parametrize(("delta", "taken"), [(None, 1.5), (2.9, 3), (np.inf, np.inf)])
def test_coefficients_are_those_of_the_path(paper, ax, delta, taken):
    assert plot.coef_path(paper, delta=delta, ax=ax) is ax
    points, lines = paper.path_["delta"] == taken, named(ax)
    assert set(lines) == {"x5<-visual", "x7<-visual", "x9<-visual", "x1<-textual"}
    assert {text.get_text() for text in ax.texts} == set(lines)
    for name, line in lines.items():
        assert_array_equal(line.get_xdata(), paper.path_["lam"][points])
        assert_array_equal(line.get_ydata(), paper.coef_path_[name][points])
    dropped = paper.coef_path_.loc[points, paper.coef_ == 0].to_numpy()
    grey = max((line.get_ydata() for line in ax.lines), key=len)
    assert_array_equal(grey[~np.isnan(grey)], dropped.T.ravel())
    assert labelled(ax)["chosen: λ = 0.14, δ = 1.5"].get_xdata()[0] == paper.lam_


@pytest.mark.parametrize(
    ("options", "names"),
    [
        ({"block": "f<->f"}, {"visual<->textual", "visual<->speed", "textual<->speed"}),
        ({"variable": "x9"}, {"x9<-visual", "x9<-speed", "x9<->x9", "x9<-1"}),
        (
            {"block": ["y<-f"], "variable": ["x1", "x2"]},
            {"x1<-visual", "x1<-textual", "x2<-visual"},
        ),
    ],
)
def test_filters(paper, ax, options, names):
    assert set(named(plot.coef_path(paper, ax=ax, **options))) == names


def test_a_group_shows_its_increments(schools, ax):
    lines = named(plot.coef_path(schools, group="Grant-White", block="y<-f", ax=ax))
    kept = schools.coef_[schools.coef_ != 0].filter(regex="<-[a-z]+/Grant-White")
    assert len(kept) > 0
    assert {name: line.get_ydata()[0] for name, line in lines.items()} == kept.to_dict()
    assert ax.get_ylabel() == "increment"
    assert all(any(line.get_markevery()) for line in lines.values())


def test_names_do_not_overlap(hs, ax):
    plot.coef_path(PenalizedSEM(CFA).fit(hs), ax=ax)
    heights = np.sort([text.get_position()[1] for text in ax.texts]) * ax.bbox.height
    assert len(heights) > 20
    assert np.diff(heights).min() >= ax.texts[0].get_fontsize() * ax.figure.dpi / 72


def test_one_criterion_has_a_line_for_each_delta(paper, ax):
    lines, path = labelled(plot.criteria(paper, ax=ax)), paper.path_
    for label, delta in {"δ = ∞": np.inf, "δ = 3": 3, "δ = 1.5": 1.5}.items():
        assert_array_equal(lines[label].get_xydata(), path[path["delta"] == delta][["lam", "bic"]])
    dots = [line.get_xydata().tolist() for line in ax.lines if line.get_marker() == "o"]
    assert dots == [[[paper.lam_, path["bic"][paper.best_index_]]]]
    assert ax.xaxis_inverted()


def test_the_legend_hides_no_line(paper, ax):
    plot.criteria(paper, ax=ax).figure.draw_without_rendering()
    top = ax.transData.transform((0.1, paper.path_["bic"].max()))[1]
    assert top < ax.get_legend().get_window_extent().y0


def test_robust_criteria_are_computed_on_request(paper, ax):
    lines = labelled(plot.criteria(paper, ["aic", "rbic"], delta=3, ax=ax))
    path = paper.select("rbic").path_.query("delta == 3")
    assert_allclose(lines["RBIC"].get_ydata(), path["rbic"])
    assert_allclose(lines["AIC"].get_ydata(), path["aic"])
    assert "rbic" not in paper.path_


def test_fold_scores(hs, ax):
    options = {"penalty": "lasso", "lam": [0.001, 0.1, 1], "cv": 3, "random_state": 0}
    sem = PenalizedSEM(SEMI_CONFIRMATORY, selector="cv", **options).fit(hs)
    assert_array_equal(plot.criteria(sem, ax=ax).lines[0].get_ydata(), sem.path_["mean_test_score"])
    assert ax.get_xscale() == "log"


def test_fit_indices(paper, ax):
    lines = labelled(plot.fit_indices(paper, ["rmsea_robust", "cfi"], ax=ax))
    measures = paper.fit_measures_path("auto")[paper.path_["delta"] == 1.5]
    assert_allclose(lines["RMSEA robust"].get_ydata(), measures["rmsea_robust"])
    assert_allclose(lines["1 − CFI"].get_ydata(), 1 - measures["cfi"])
    ax.clear()
    alone = labelled(plot.fit_indices(paper, "cfi", ax=ax))
    assert_allclose(alone["δ = 1.5"].get_ydata(), measures["cfi"])


def test_steps_run_along_the_axis(hs, ax):
    sem = PenalizedSEM(SEMI_CONFIRMATORY, penalty="forward", max_steps=4).fit(hs)
    plot.criteria(sem, ax=ax)
    assert_array_equal(ax.lines[0].get_xydata(), sem.path_[["step", "bic"]])
    assert "chosen: step 3" in labelled(ax)
    assert not ax.xaxis_inverted()
    with pytest.raises(OptionError, match="delta"):
        plot.coef_path(sem, delta=3, ax=ax)


@pytest.mark.parametrize(("along", "held"), [("default", "res"), ("res", "default")])
@pytest.mark.parametrize("delta", [[2, 4], {"default": [2, 4], "res": [2, 4]}])
def test_other_penalty_sets_stay_as_chosen(hs, ax, along, held, delta):
    model = Model(SEMI_CONFIRMATORY).penalize("x1<->x4", "x7<->x8", penalty_set="res")
    lam = {"default": [0.02, 0.15, 0.6], "res": [0.01, 2]}
    with warnings.catch_warnings(action="ignore"):
        sem = PenalizedSEM(model, lam=lam, delta=delta).fit(hs)
    plot.criteria(sem, penalty_set=along, ax=ax)
    path = sem.path_[sem.path_[f"lam_{held}"] == sem.lam_[held]]
    if isinstance(delta, dict):
        path = path[path[f"delta_{held}"] == sem.delta_[held]]
    lines = [line for label, line in labelled(ax).items() if label.startswith("δ")]
    for line, value in zip(lines, [4, 2], strict=True):
        expected = path[path[f"delta_{along}"] == value][[f"lam_{along}", "bic"]]
        assert_array_equal(line.get_xydata(), expected)
    assert ax.get_xlabel() == f"λ[{along}], at λ[{held}] = {sem.lam_[held]:g}"


def test_lam_zero_is_on_the_axis(hs, ax):
    sem = PenalizedSEM("f =~ x1 + x2 + x3 + pen()*x9", penalty="lasso", lam=[0, 0.001, 0.01, 1])
    plot.coef_path(sem.fit(hs), ax=ax)
    across = (ax.transData - ax.transAxes).transform(named(ax)["x9<-f"].get_xydata())[:, 0]
    assert (np.diff([0, *across, 1]) > 0.01).all()
    assert 0 in ax.get_xticks()


def test_unconverged_points_are_gaps_with_crosses(hs, ax):
    with warnings.catch_warnings(action="ignore"):
        sem = PenalizedSEM(SEMI_CONFIRMATORY, delta=1.5, n_lams=20, max_iter=3).fit(hs)
    path, failed = sem.path_, ~sem.path_["converged"]
    assert 0 < failed.sum() < len(path)
    plot.criteria(sem, ax=ax)
    assert_array_equal(np.isnan(ax.lines[0].get_ydata()), failed)
    assert set(labelled(ax)["not converged"].get_xdata()) == set(path["lam"][failed])
    for name in "n_iter", "max_gradient":
        ax.clear()
        crosses = labelled(plot.convergence(sem, name, ax=ax))["not converged"]
        assert_array_equal(crosses.get_xydata(), path[failed][["lam", name]])
        assert_array_equal(ax.lines[0].get_ydata(), path[name])


def test_the_last_iterate_shows_if_nothing_converged(hs, ax):
    with warnings.catch_warnings(action="ignore"):
        sem = PenalizedSEM(CFA, max_iter=1).fit(hs[ITEMS])
    assert named(plot.coef_path(sem, ax=ax))["x2<-visual"].get_ydata() == sem.coef_["x2<-visual"]
    assert "not converged" in labelled(ax)


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (plot.coef_path, {"block": "f<-f"}, "block must be one of 'y<-f'"),
        (plot.coef_path, {"variable": "Visual"}, "Did you mean 'visual'"),
        (plot.coef_path, {"block": "f<->f", "variable": "x1"}, "No free or penalized"),
        (plot.coef_path, {"delta": "big"}, "delta"),
        (plot.coef_path, {"penalty_set": "res"}, "penalty_set"),
        (plot.criteria, {"names": "cv"}, "selector='cv'"),
        (plot.criteria, {"names": ["cv", "bic"]}, "on its own"),
        (plot.criteria, {"names": []}, "at least one"),
        (plot.fit_indices, {"names": "CFI"}, "Did you mean 'cfi'"),
        (plot.convergence, {"name": "time"}, "n_iter"),
    ],
)
def test_bad_options(paper, ax, function, options, message):
    with pytest.raises(OptionError, match=message):
        function(paper, ax=ax, **options)
    assert not ax.lines
