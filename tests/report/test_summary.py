import re
import warnings
from html.parser import HTMLParser
from itertools import combinations

import numpy as np
import pytest
from common import CFA, ITEMS, SEMI_CONFIRMATORY, with_gaps, with_ordinal
from sklearn.exceptions import ConvergenceWarning

from skpsem import Model, PenalizedSEM, SemiConfirmatoryFA
from skpsem._text import display_width
from skpsem.datasets import load_holzinger_swineford
from skpsem.exceptions import (
    IdentificationWarning,
    ImproperSolutionWarning,
    OptionError,
    SEMWarning,
)

SECTIONS = ["overview", "fit", "parameters", "constraints", "r_squared"]
ODD = [
    '<b>$x"',
    "a\\b\\",
    "_u",
    "a:b",
    "&amp;",
    "日本語の質問" * 12,
    "How often do you " * 9 + "go",
]


def cells(summary, name):
    """What follows the name on each line that starts with it."""
    lines = (line.strip() for line in str(summary).splitlines())
    return [line[len(name) :].split() for line in lines if line.startswith(name + "  ")]


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = set(), []
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture(scope="module")
def paper():
    sem = PenalizedSEM(SEMI_CONFIRMATORY, lam=np.arange(1, 61) / 100, delta=[1.5, 3, np.inf])
    return sem.fit(load_holzinger_swineford())


@pytest.fixture(scope="module")
def odd():
    names = [*ODD, "x8", "x9"]
    X = load_holzinger_swineford()[ITEMS].set_axis(names, axis=1)
    X["school"] = np.where(np.arange(len(X)) % 2, "<i>\nnew", "old " * 40 + "one")
    X["w" * 150] = 1.0 + np.arange(len(X)) % 3
    anchors = {"視覚": names[:3], "<script>": names[3:6], "speed": names[6:]}
    fa = SemiConfirmatoryFA(anchors, lam=0.1, delta=2, group="school", sampling_weight="w" * 150)
    return fa.fit(X)


def test_shows_the_figures_of_huang_2020(paper):
    summary = paper.summary()
    assert cells(summary, "Chi-square")[0][0] == "30.930"
    assert cells(summary, "degrees of freedom")[0] == ["20", "20"]
    assert cells(summary, "robust degrees of freedom") == [["20.640"]]
    assert cells(summary, "RMSEA")[0][0] == "0.043"
    assert cells(summary, "CFI")[0][0] == "0.988"
    assert cells(summary, "lam") + cells(summary, "delta") == [["0.14"], ["1.5"]]
    assert cells(summary, "Default rules") == [["lslx"]]
    assert cells(summary, "parameters kept") == [["4", "of", "18"]]


@pytest.mark.parametrize("inference", ["naive", "scheffe", "polyhedral"])
def test_rows_are_those_of_estimates(paper, inference):
    if inference == "polyhedral":
        paper = paper.select(lam=0.1, delta=np.inf)
    options = {"inference": inference, "level": 0.9, "standardized_se": True}
    summary, estimates = paper.summary(digits=4, **options), paper.estimates(**options)
    columns = ["estimate", "se", "z", "p_value", "lower", "upper", "std_all", "std_all_se"]
    for name in "x5<-visual", "x7<-visual":
        expected = [f"{value:.4f}" for value in estimates.loc[name, columns]]
        assert cells(summary, name) == [["pen", *expected]]
    assert "Intervals: 90%" in str(summary)
    assert ("intervals ignore the selection" in str(summary)) == (inference == "naive")


def test_says_what_the_polyhedral_test_leaves_out(paper):
    def notes(fit):
        return " ".join(str(fit.summary(inference="polyhedral")).split())

    with pytest.warns(SEMWarning, match="NaN"):
        text = notes(paper)
    assert "does not hold under 'mcp'" in text
    assert "condition on the selected signs" not in text
    with pytest.warns(SEMWarning, match="takes lam as given"):
        assert "these rows chose lam" in notes(paper.select(delta=np.inf))
    assert "chose lam" not in notes(paper.select(lam=0.1, delta=np.inf))


def test_folds_penalized_zeros_and_lists_loadings_by_factor(paper):
    text = str(paper.summary())
    assert "Not shown: 14 penalized parameters at zero." in text
    listed = re.findall(r"x\d<-([a-z]+)", text)
    assert listed == ["visual"] * 6 + ["textual"] * 4 + ["speed"] * 3


def test_speaks_of_no_selection_without_a_penalty(hs):
    summary = PenalizedSEM("f =~ x1 + x2 + x3 + pen()*x4", penalty="none").fit(hs).summary()
    assert "selection" not in str(summary)
    assert "pen" not in cells(summary, "x4<-f")[0]
    assert cells(summary, "Default rules") == [["lavaan's", "sem()"]]


def test_says_what_chose_the_point(paper, hs):
    def chooser(sem):
        return " ".join(cells(sem.summary(sections="overview"), "chosen by")[0])

    assert chooser(paper) == "bic, among 180 points"
    assert chooser(paper.select("aic", delta=3)) == "aic, at the given delta"
    assert chooser(paper.select(lam=0.2, delta=3)) == "given values"
    assert chooser(PenalizedSEM(SEMI_CONFIRMATORY, lam=0.2, delta=3).fit(hs)) == "given values"


@pytest.mark.parametrize(
    ("data", "options", "phrases"),
    [
        (with_gaps, {"missing": "fiml"}, ["full-information", "Yuan-Bentler", "patterns 4"]),
        (with_gaps, {"auxiliary": ["ageyr"]}, ["two-stage", "Auxiliary columns 1"]),
        (with_ordinal, {"ordered": ITEMS}, ["(WLSMV)", "Thresholds", "x1<->x1 derived", "shift"]),
        (load_holzinger_swineford, {"group": "school"}, ["in group Pasteur 156", "Group Pasteur"]),
        (load_holzinger_swineford, {"sampling_weight": "ageyr"}, ["Survey weights ageyr"]),
        (load_holzinger_swineford, {"store_data": False}, ["errors: observed information"]),
        (load_holzinger_swineford, {"likelihood": "wishart"}, ["Wishart"]),
    ],
)
def test_describes_each_kind_of_fit(data, options, phrases):
    sem = PenalizedSEM(CFA, **options).fit(data())
    summary = sem.summary()
    assert [phrase for phrase in phrases if phrase not in " ".join(str(summary).split())] == []
    assert cells(summary, "Chi-square")[0][0] == f"{sem.fit_measures()['chisq']:.3f}"


def test_moments(hs):
    summary = PenalizedSEM(CFA).fit_moments(hs[ITEMS].cov(), 301).summary()
    assert cells(summary, "Given as") == [["covariances"]]
    assert cells(summary, "Chi-square") == [["85.306"]]
    assert "x1<-1" not in str(summary)


def test_errors_that_need_discarded_rows_are_left_out():
    sem = PenalizedSEM(CFA, ordered=ITEMS, store_data=False).fit(with_ordinal())
    summary = sem.summary()
    assert "store_data=True" in str(summary)
    assert cells(summary, "x2<-visual")[0][:-1] == [f"{sem.coef_['x2<-visual']:.3f}"]
    with pytest.raises(OptionError, match="store_data"):
        sem.summary(se="sandwich")


def test_stepwise_and_penalty_sets(hs):
    stepwise = PenalizedSEM(SEMI_CONFIRMATORY, penalty="forward", max_steps=4).fit(hs)
    assert cells(stepwise.summary(), "step") == [["3"]]
    model = Model(SEMI_CONFIRMATORY).penalize(among=ITEMS, penalty="lasso", penalty_set="res")
    summary = PenalizedSEM(model, lam={"default": 0.15, "res": 0.4}, delta=2).fit(hs).summary()
    assert cells(summary, "Penalty") == [["mcp,", "lasso"]]
    assert cells(summary, "lam (default)") + cells(summary, "lam (res)") == [["0.15"], ["0.4"]]


def test_reference_group_comes_first_then_increments_or_totals(hs):
    model = Model(CFA).penalize(block="y<-f", heterogeneity=True)
    sem = PenalizedSEM(model, lam=5, delta=3, group="school", reference_group="Pasteur").fit(hs)
    text, totals = str(sem.summary()), sem.summary(totals=True)
    assert text.index("Pasteur (reference)") < text.index("Grant-White (increments over Pasteur)")
    assert "6 penalized parameters and 3 fixed increments at zero" in text
    reference, other = cells(totals, "x2<-visual")
    assert other[:8] == ["=", "ref", *reference[:6]]
    assert [row[:2] for row in cells(totals, "x1<-visual")] == [["fixed", "1.000"]] * 2


def test_constraints_and_defined_parameters(hs):
    text = "f =~ x1 + a*x2 + b*x3 + c*x4; d := a*b; a > 0.9; b < 5; c == 2*b^2"
    sem = PenalizedSEM(text).fit(hs)
    summary, b = sem.summary(), sem.coef_["x3<-f"]
    assert cells(summary, "a > 0.9") == cells(summary, "c == 2*b^2") == [["0.000"]]
    assert cells(summary, "b < 5") == [[f"{5 - b:.3f}"]]
    assert cells(summary, "x2<-f (a)")[0][:-1] == ["held", "0.900"]
    assert cells(summary, "d := a*b")[0][0] == f"{0.9 * b:.3f}"


def test_slack_in_tiny_units_is_not_rounded_away(hs):
    sem = PenalizedSEM("f =~ x1 + x2 + x3; x1 ~~ v*x1; v > 0").fit(hs[ITEMS] * 1e-6)
    slack = float(cells(sem.summary(), "v > 0")[0][0])
    assert slack == pytest.approx(sem.coef_["x1<->x1"], rel=0.01, abs=0)


@pytest.mark.parametrize("scale", [1e-6, 1e-2, 1e-1, 1e6])
def test_any_scale_keeps_its_digits(hs, scale):
    sem = PenalizedSEM(CFA).fit(hs[ITEMS] * scale)
    summary, estimates = sem.summary(), sem.estimates()
    for name in "x1<-1", "x4<->x4", "visual<->speed":
        estimate, se = map(float, cells(summary, name)[0][:2])
        assert estimate == pytest.approx(estimates.loc[name, "estimate"], rel=0.01, abs=0)
        assert se == pytest.approx(estimates.loc[name, "se"], rel=0.1, abs=0)


def test_a_barely_selected_value_is_no_zero(hs):
    # Just below the lam at which the slope leaves zero: twice cov(x, y) / var(y).
    top = 2 * hs["x1"].cov(hs["x2"]) / hs["x1"].var()
    sem = PenalizedSEM("x1 ~ pen()*x2", penalty="lasso", lam=0.9995 * top).fit(hs)
    assert 0 < sem.coef_["x1<-x2"] < 5e-4
    printed = float(cells(sem.summary(), "x1<-x2")[0][1])
    assert printed == pytest.approx(sem.coef_["x1<-x2"], rel=0.01)


def test_an_improper_solution_is_named_in_any_section():
    cov = np.array([[1, 0.8, 0.8], [0.8, 1, 0.5], [0.8, 0.5, 1]])
    with pytest.warns(ImproperSolutionWarning):
        sem = PenalizedSEM("f =~ a + b + c", columns=list("abc")).fit_moments(cov, 100)
    summary = sem.summary(sections="fit")
    assert str(summary).startswith("IMPROPER SOLUTION: a negative variance in 'a<->a'")
    assert any(text.startswith("IMPROPER") for text in Page(summary.as_html()).texts)
    assert "no degrees of freedom" in str(summary)


def test_no_convergence_is_flagged(hs):
    with pytest.warns(ConvergenceWarning):
        summary = PenalizedSEM(CFA, max_iter=1).fit(hs).summary(sections="overview")
    assert str(summary).startswith("NOT CONVERGED")
    assert cells(summary, "Converged") == [["NO"]]


def test_unidentified_parameters_are_named(hs):
    with pytest.warns(IdentificationWarning):
        summary = PenalizedSEM("f =~ NA*x1 + x2 + x3 + x4").fit(hs).summary()
    assert re.match("NO STANDARD ERRORS for .*'x1<-f'", str(summary))
    assert len(cells(summary, "x1<-f")[0]) == 2


def test_a_singular_sample_has_no_test(hs):
    with warnings.catch_warnings(action="ignore"):
        summary = PenalizedSEM(CFA).fit(hs[:8]).summary(sections="fit")
    assert "singular, so there is no test" in str(summary)
    assert "hi-square" not in str(summary)
    assert cells(summary, "Degrees of freedom")[0][0] == "24"
    assert cells(summary, "degrees of freedom") == []


@pytest.mark.parametrize("digits", [0, 1, 3, 5, 8, 15])
def test_fits_100_columns_and_loses_no_number(odd, digits):
    summary = odd.summary(digits=digits, sections=SECTIONS, standardized_se=True)
    assert max(map(display_width, summary.as_text().splitlines())) <= 100
    numbers = [t for t in Page(summary.as_html()).texts if re.fullmatch(r"[-<]?\d[\d.e+-]*", t)]
    assert len(numbers) > 400
    assert set(numbers) <= set(summary.as_text().split())


def test_wide_signs_keep_the_columns_straight(odd):
    lines = str(odd.summary(sections="parameters")).splitlines()
    assert len({display_width(line) for line in lines if re.search(r"\d\.\d{3}$", line)}) == 1


def test_names_stay_text_in_html(odd):
    page = Page(odd.summary(sections=SECTIONS)._repr_html_())
    assert page.tags <= {"div", "style", "p", "table", "tbody", "tr", "th", "td"}
    assert {f"{name}<-1" for name in ODD} | {"Group <i>\\nnew"} <= set(page.texts)


def test_sections_appear_just_when_asked_for(hs):
    sem = PenalizedSEM("f =~ x1 + a*x2 + x3 + x4; a > 0").fit(hs)
    titles = dict(
        zip(SECTIONS, ["Data", "Fit", "Parameters", "Constraints", "R-squared"], strict=True)
    )
    for count in 1, 4, 5:
        for sections in combinations(SECTIONS, count):
            lines = str(sem.summary(sections=sections)).splitlines()
            assert tuple(name for name in SECTIONS if titles[name] in lines) == sections


def test_an_empty_section_says_so(paper):
    assert "nothing under 'constraints'" in str(paper.summary(sections="constraints"))


@pytest.mark.parametrize(
    "options", [{"digits": -1}, {"digits": 16}, {"sections": []}, {"sections": "fits"}, {"se": "x"}]
)
def test_bad_options(paper, options):
    with pytest.raises(OptionError, match=next(iter(options)).removesuffix("s")):
        paper.summary(**options)
