"""Correlations with standard deviations, as numbers or as text, give the fit of the rows."""

import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_series_equal

from skpsem import MeasurementInvariance, PenalizedSEM, SemiConfirmatoryFA
from skpsem.datasets import load_holzinger_swineford
from skpsem.exceptions import DataError, OptionError

ITEMS = ["x4", "x5", "x6", "x1"]
TEXT = "f =~ x4 + x5 + x6 + x1"
DATA = load_holzinger_swineford()
X = DATA[ITEMS]
SCHOOLS = dict(iter(DATA.groupby("school", observed=True)[ITEMS]))
SIZES = {label: len(rows) for label, rows in SCHOOLS.items()}


def same(found, expected):
    assert_series_equal(found.coef_, expected.coef_, atol=1e-5)


def printed(rows, labels=ITEMS):
    lines = ["Variable M SD 1 2 3"]
    for at, (name, label) in enumerate(zip(rows, labels, strict=True)):
        numbers = rows[name].mean(), rows[name].std(), *rows.corr()[name].iloc[:at]
        lines.append(f"{at + 1}. {label} " + " ".join(f"{number:.8f}" for number in numbers))
    return "\n".join(lines)


@pytest.mark.parametrize("sd", [X.std()[::-1], X.std().to_dict(), X.std().tolist()])
def test_sd_is_aligned_as_the_means_are(sd):
    fit = PenalizedSEM(TEXT).fit_moments(X.corr(), 301, X.mean(), sd=sd)
    same(fit, PenalizedSEM(TEXT).fit(X))


def test_text_brings_its_means_and_deviations():
    same(PenalizedSEM(TEXT).fit_moments(printed(X), 301), PenalizedSEM(TEXT).fit(X))
    same(SemiConfirmatoryFA(1).fit_moments(printed(X), 301), SemiConfirmatoryFA(1).fit(X))
    doubled = PenalizedSEM(TEXT).fit_moments(printed(X), 301, 2 * X.mean(), sd=2 * X.std())
    same(doubled, PenalizedSEM(TEXT).fit(2 * X))


def test_columns_give_short_names_to_the_labels():
    labels = ["Paragraph comprehension", "Sentence completion", "Word meaning", "x1"]
    fit = PenalizedSEM(TEXT, columns=ITEMS).fit_moments(printed(X, labels), 301)
    same(fit, PenalizedSEM(TEXT).fit(X))
    assert fit.labels_ == dict(zip(ITEMS[:3], labels, strict=False))
    same(PenalizedSEM(TEXT, columns=ITEMS[::-1]).fit_moments(printed(X), 301), fit)


def test_each_group_has_its_own():
    texts = {label: printed(rows) for label, rows in SCHOOLS.items()}
    expected = PenalizedSEM(TEXT, group="school").fit(DATA)
    same(PenalizedSEM(TEXT).fit_moments(texts, SIZES), expected)
    cov, mean, sd = (
        {label: getattr(rows, name)() for label, rows in SCHOOLS.items()}
        for name in ("corr", "mean", "std")
    )
    same(PenalizedSEM(TEXT).fit_moments(cov, SIZES, mean, sd=sd), expected)
    aligned = MeasurementInvariance(TEXT, group="school", method="alignment")
    means = aligned.fit(DATA).factor_means_
    assert_allclose(aligned.fit_moments(texts, SIZES).factor_means_, means, atol=1e-4)
    with pytest.raises(DataError, match="matrix of 'Pasteur' has 0 lines"):
        PenalizedSEM(TEXT).fit_moments(texts | {"Pasteur": ""}, SIZES)


@pytest.mark.parametrize(
    ("sd", "message"),
    [([1, 1, 1], "give 4 values"), ([1, 0, 1, 1], "got 0 for 'x5'"), ({"x4": 1}, "for 'x5'")],
)
def test_bad_deviations(sd, message):
    with pytest.raises(DataError, match=f"^sd .*{message}"):
        PenalizedSEM(TEXT).fit_moments(X.corr(), 301, sd=sd)


@pytest.mark.parametrize("option", [{"missing_values": [9]}, {"ordered": True}])
def test_options_that_need_rows(option):
    with pytest.raises(OptionError, match="needs the data's rows"):
        PenalizedSEM(TEXT, **option).fit_moments(X.cov(), 301)
