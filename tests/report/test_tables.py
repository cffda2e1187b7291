"""The numbers, rows and notes of each kind of table."""

import pickle

import numpy as np
import pandas as pd
import pytest
from common import ANCHORS, CFA, ITEMS, SEMI_CONFIRMATORY, with_ordinal
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning, NotFittedError

from skpsem import PenalizedSEM, SemiConfirmatoryFA, compare
from skpsem.datasets import load_holzinger_swineford
from skpsem.exceptions import ImproperSolutionWarning, ModelError, OptionError

X = load_holzinger_swineford()
KINDS = "loadings", "paths", "correlations", "reliability", "fit"
STRUCTURAL = CFA + "textual ~ a * visual; speed ~ b * textual + visual; ab := a * b"


@pytest.fixture(scope="module")
def cfa():
    return PenalizedSEM(CFA).fit(X)


def cells(table):
    lines = [line for line in table.as_markdown().splitlines() if line.startswith("|")]
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines[:1] + lines[2:]]


def note(table):
    return table.as_markdown().splitlines()[-1]


def test_loadings_are_blank_where_zero_and_bold_on_their_own_factor():
    sem = PenalizedSEM(SEMI_CONFIRMATORY, lam=0.1, delta=3).fit(X)
    table, expected = sem.table("loadings"), sem.estimates()["std_all"]
    for (item, factor), value in np.ndenumerate(table.frame.fillna(0)):
        name = f"{table.frame.index[item]}<-{table.frame.columns[factor]}"
        assert value == pytest.approx(expected[name])
    assert not (table.frame == 0).any(axis=None)
    cross, own = (f"{expected[f'x9<-{factor}']:.2f}"[1:] for factor in ("visual", "speed"))
    assert cells(table)[-1] == ["x9", cross, "", f"**{own}**", f"{sem.r_squared()['x9']:.2f}"[1:]]
    assert "by the selection" in note(table)


def test_loadings_in_units_have_the_estimates_intervals(cfa):
    rows = cells(cfa.table("loadings", standardized=False, intervals=True, se="expected", digits=3))
    assert rows[1][1] == "1.000"
    assert rows[2][1] == "0.554 [0.358, 0.749]"  # as in lavaan's tutorial


def test_items_are_sorted_by_factor_and_many_long_names_become_numbers():
    sem = SemiConfirmatoryFA(ANCHORS, lam=0.1, delta=3).fit(X[ITEMS[::2] + ITEMS[1::2]])
    table = sem.table("loadings", labels={name: f"Tests of {name} ability" for name in ANCHORS})
    assert set(table.frame.index[:3]) == {"x1", "x2", "x3"}
    assert cells(table)[0][1:4] == ["1", "2", "3"]
    assert "2 = Tests of textual ability;" in note(table)


def test_paths_are_the_estimates_in_apa_style():
    sem = PenalizedSEM(STRUCTURAL).fit(X)
    table = sem.table("paths", level=0.9, labels={"ab": "Indirect"})
    names = ["textual<-visual", "speed<-textual", "speed<-visual", "ab"]
    pd.testing.assert_frame_equal(table.frame, sem.estimates(level=0.9).loc[names, [*table.frame]])
    rows = cells(table)
    assert rows[0] == ["Path", "*B*", "*SE*", "*z*", "*p*", "90% CI", "β"]
    assert [rows[1][at] for at in (0, 1, 4, 6)] == ["visual → textual", "0.50", "< .001", ".46"]
    assert rows[-1][0] == "&emsp;Indirect"


def test_clusters_give_t_tests_and_the_same_intervals_everywhere():
    sem = PenalizedSEM(STRUCTURAL, cluster="class").fit(X.assign(**{"class": X.index // 6}))
    assert cells(sem.table("paths"))[0][3] == "*t*"
    assert "*t* has 50 degrees of freedom." in note(sem.table("paths"))
    lower = sem.estimates().at["x2<-visual", "lower"]
    options = {"intervals": True, "digits": 5}
    assert f"[{lower:.5f}," in cells(sem.table("loadings", standardized=False, **options))[2][1]
    lower = sem.reliability(intervals=True).at["visual", "omega_lower"]
    assert f"{lower:.5f}"[1:] in cells(sem.table("reliability", **options))[1][3]


def test_small_units_keep_their_digits():
    rows = cells(PenalizedSEM("x4 ~ x1").fit(X.assign(x1=X["x1"] * 1e4)).table("paths"))
    assert rows[1][1] == "0.0000372"
    assert float(rows[1][2]) > 0


def test_dropped_paths_are_counted_unless_they_are_tested():
    sem = PenalizedSEM("x4 ~ x5 + pen() * x7 + pen() * x8", lam=0.8, delta=2).fit(X)
    assert list(sem.table("paths").frame.index) == ["x4<-x5"]
    assert "2 paths that the selection dropped. Tests and intervals ignore" in note(
        sem.table("paths")
    )
    assert sem.table("paths", inference="decorrelated").frame["se"].notna().sum() == 3


def test_correlations_are_a_lower_triangle(cfa):
    assert cells(cfa.table("correlations"))[1:] == [
        ["1. visual", "—", "", ""],
        ["2. textual", ".46", "—", ""],
        ["3. speed", ".47", ".28", "—"],
    ]
    with_intervals = cfa.table("correlations", intervals=True, se="expected")
    assert cells(with_intervals)[2][1] == ".46 [.33, .58]"
    assert with_intervals.frame.at["speed", "textual"] == pytest.approx(0.282986, abs=1e-5)


def test_reversed_items_and_turned_factors_are_named():
    turned = X.assign(x1=-X["x1"])
    turned.attrs["labels"] = {"x1": "I see\nnothing.", "x2": "Cubes"}
    sem = PenalizedSEM(CFA).fit(turned)
    assert cells(sem.table("reliability"))[:2] == [
        ["Factor", "Items", "α", "ω", "AVE"],
        ["visual", "3", ".63", ".63", ".37"],
    ]
    assert note(sem.table("reliability")).endswith("Scored in reverse: I see nothing.")
    assert "Most items load negatively on visual." in note(sem.table("correlations"))

    def first(labels):
        return [row[0] for row in cells(sem.table("loadings", labels=labels))[1:4]]

    assert first({"x1": "Mine", "x3": np.nan}) == ["Mine", "Cubes", "x3"]
    assert first(False) == ["x1", "x2", "x3"]


def test_fit_has_a_row_for_each_model(cfa):
    one = PenalizedSEM("f =~ " + " + ".join(ITEMS)).fit(X)
    table = cfa.table("fit", one, names=["Three", "One"])
    assert cells(table)[1] == [
        *("Three", "85.31", "24", "< .001", ".931", ".896", ".092", "[.071, .114]", ".065"),
        *("7517.5", "7595.3"),
    ]
    columns = ["df", "chisq", "aic", "bic"]
    assert_allclose(table.frame[columns], compare(cfa, one)[columns])
    fewer = cfa.table("fit", PenalizedSEM(CFA).fit(X[:200]))
    assert [row[1] for row in cells(fewer)] == ["*N*", "301", "200"]
    assert "cannot be compared" in note(fewer)


def test_fit_is_scaled_where_the_plain_statistic_is_no_chi_square():
    sem = PenalizedSEM(CFA, ordered=ITEMS).fit(with_ordinal())
    table, measures = sem.table("fit"), sem.fit_measures()
    for name in "chisq", "pvalue", "cfi", "rmsea_ci_upper":
        assert table.frame[name].item() == measures[f"{name}_scaled"]
    assert "scaled and shifted" in note(table)
    assert "AIC" not in cells(table)[0]


@pytest.mark.parametrize("kind", KINDS[:-1])
def test_groups_are_panels_of_totals(kind):
    text, options = CFA + "textual ~ visual; speed ~ textual", {"group": "school"}
    plain = PenalizedSEM(text, **options).fit(X).table(kind)
    sem = PenalizedSEM(text, **options, reference_group="Pasteur", penalty="none").fit(X)
    table = pickle.loads(pickle.dumps(sem.table(kind, labels={"Pasteur": "First"})))
    assert cells(table)[1][0] == "*First (n = 156)*"
    assert_allclose(table.frame.loc["Grant-White"], plain.frame.loc["Grant-White"], atol=1e-3)


def test_faults_of_a_fit_are_in_the_note():
    with pytest.warns(ConvergenceWarning):
        stopped = PenalizedSEM(CFA, max_iter=1).fit(X)
    assert "**The fit did not converge.**" in note(stopped.table("loadings"))
    assert "**Model 1 did not converge.**" in note(stopped.table("fit"))
    with pytest.warns(ImproperSolutionWarning):
        improper = PenalizedSEM("f =~ x7 + x8 + x4").fit(X.assign(x8=X["x7"] + X["x4"] + X["x2"]))
    assert "The fit is improper" in note(improper.table("reliability"))


@pytest.mark.parametrize(
    ("arguments", "options", "error", "message"),
    [
        (["loading"], {}, OptionError, "Did you mean 'loadings'"),
        (["paths"], {}, ModelError, "no paths but loadings"),
        (["loadings", PenalizedSEM(CFA)], {}, OptionError, "Only the table of 'fit'"),
        (["fit", PenalizedSEM(CFA)], {}, NotFittedError, "not fitted"),
        (["fit", "other"], {}, OptionError, "got str"),
        (["fit"], {"names": ["a", "b"]}, OptionError, "one entry for each"),
        (["fit"], {"test": "browne_residual_nt"}, OptionError, "test must be"),
        (["loadings"], {"labels": ["a"]}, OptionError, "labels must be"),
        (["loadings"], {"digits": 0}, OptionError, "digits must be"),
        (["loadings"], {"title": 1}, OptionError, "title must be"),
        (["loadings"], {"inference": "scheffe"}, OptionError, "inference is for"),
    ],
)
def test_bad_requests_are_named(cfa, arguments, options, error, message):
    with pytest.raises(error, match=message):
        cfa.table(*arguments, **options)
