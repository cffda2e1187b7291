import numpy as np
import pandas as pd
import pytest
from common import ANCHORS, CFA, ITEMS
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal

from skpsem import Model, PenalizedSEM, SemiConfirmatoryFA
from skpsem.exceptions import DataError, DataWarning, OptionError

ROWS, COLUMNS = ([ITEMS[at] for at in np.random.default_rng(s).permutation(9)] for s in (0, 1))
IS_LOWER = np.tri(9, dtype=bool)
FORMS = {
    "full": lambda cov: cov,
    "array": lambda cov: cov.to_numpy(),
    "lower with gaps": lambda cov: cov.where(IS_LOWER),
    "lower with zeros": lambda cov: np.tril(cov),
    "upper": lambda cov: cov.where(IS_LOWER.T),
    "ragged": lambda cov: [row[: at + 1] for at, row in enumerate(cov.to_numpy().tolist())],
    "lower as text": lambda cov: cov.astype(str).where(IS_LOWER, ""),
    "shuffled": lambda cov: cov.loc[ROWS, COLUMNS],
    "shuffled triangle": lambda cov: cov.where(IS_LOWER).loc[ROWS, COLUMNS],
    "spaces around labels": lambda cov: cov.rename(index=" {}".format, columns="{} ".format),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_moments_give_the_fit_of_their_rows(hs, form):
    X, sem = hs[ITEMS], PenalizedSEM(CFA, columns=ITEMS)
    sem.fit_moments(form(X.cov()), 301, mean=X.mean()[ROWS[::-1]])
    rows = PenalizedSEM(CFA).fit(X)
    assert_frame_equal(sem.estimates(), rows.estimates(se="observed"))
    assert_allclose(sem.transform(X), rows.transform(X), atol=1e-8)


def test_the_divisor_and_unused_columns(hs):
    sem = PenalizedSEM(CFA).fit_moments(hs[["ageyr", *ITEMS]].cov(ddof=0), 301, ddof=0)
    assert_frame_equal(sem.covariance_, PenalizedSEM(CFA).fit(hs).covariance_)


def test_factor_analysis_from_moments(hs):
    X, fa = hs[ITEMS], SemiConfirmatoryFA(ANCHORS, lam=0.1, delta=3)
    assert_frame_equal(fa.fit_moments(X.cov(), 301).loadings_, fa.fit(X).loadings_)


def test_groups(hs):
    model = Model(CFA, group_equal=["loadings", "intercepts"])
    sem = PenalizedSEM(model, group="school", group_order=["Pasteur", "Grant-White"])
    expected, scores = sem.fit(hs).estimates(se="observed"), sem.transform(hs)
    parts = dict(iter(hs.groupby("school")[ITEMS]))
    orders = dict(zip(parts, [ROWS, COLUMNS], strict=True))
    cov = {label: part[orders[label]].cov() for label, part in parts.items()}
    sizes = hs["school"].value_counts()
    sem.fit_moments(cov, sizes, {label: part.mean() for label, part in parts.items()})
    assert_frame_equal(sem.estimates(), expected)
    assert_allclose(sem.transform(hs), scores, atol=1e-8)
    with pytest.warns(DataWarning, match=r"constrains the means.* taken as zero"):
        sem.fit_moments(cov, sizes)
    with pytest.raises(DataError, match="n_samples must be a dict with one entry for each of"):
        sem.fit_moments(cov, 301)


def fourth_moments(X):
    centred, (right, left) = (X - X.mean()).to_numpy(), np.triu_indices(X.shape[1])
    names = [*(f"{name}~1" for name in X), *(X.columns[left] + "~~" + X.columns[right])]
    terms = np.hstack([centred, centred[:, left] * centred[:, right]])
    return pd.DataFrame(np.cov(terms.T, ddof=0), names, names)


@pytest.mark.parametrize("loss", ["ml", "dwls", "wls"])
@pytest.mark.parametrize(
    "form",
    [np.asarray, lambda acov: acov.iloc[::-1], lambda acov: acov.to_numpy()[9:, 9:]],
    ids=["array", "labelled", "without means"],
)
def test_acov_gives_the_robust_errors_of_the_rows(hs, loss, form):
    X, sem = hs[COLUMNS], PenalizedSEM(CFA, loss=loss)

    def results():
        table = sem.estimates(se="sandwich_expected").query("rhs != '1' and op != '~1'")
        return table[["estimate", "se"]], sem.fit_measures(test="satorra_bentler")["chisq_scaled"]

    sem.fit(X)
    table, chisq = results()
    sem.fit_moments(X.cov(), 301, X.mean(), acov=form(fourth_moments(X)))
    assert_frame_equal(results()[0], table, rtol=1e-4)
    assert results()[1] == pytest.approx(chisq, rel=1e-5)


def with_entries(cov, upper, lower):
    cov = cov.copy()
    cov.loc["x1", "x2"], cov.loc["x2", "x1"] = upper, lower
    return cov


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda cov: with_entries(cov, 0.4, 0.5), r"not symmetric.*\('x1', 'x2'\).*Correct it"),
        (lambda cov: with_entries(cov, 4, 4), "not positive definite.*'x1', 'x2'. Check"),
        (lambda cov: with_entries(cov, np.nan, np.nan), r"has a gap.*\('x1', 'x2'\)"),
        (lambda cov: cov.iloc[1:], r"shape \(8, 9\). It must be square"),
        (lambda cov: cov.rename(index={"x1": "X1"}), "rows and columns differently: 'X1', 'x1'"),
        (lambda cov: cov.to_numpy()[IS_LOWER], "one row of numbers.*list of its rows"),
    ],
)
def test_faults_of_the_matrix(hs, change, message):
    with pytest.raises(DataError, match=message):
        PenalizedSEM(CFA, columns=ITEMS).fit_moments(change(hs[ITEMS].cov()), 301)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n_samples": 1}, "n_samples must be a number of rows"),
        ({"mean": [0, 1]}, "give 9 values"),
        ({"mean": {"x1": 0}}, "no finite number for 'x2'"),
        ({"acov": np.eye(7)}, "there are 54 moments"),
        ({"acov": -np.eye(54)}, "not positive semidefinite"),
    ],
)
def test_faults_of_the_other_arguments(hs, arguments, message):
    with pytest.raises(DataError, match=message):
        PenalizedSEM(CFA).fit_moments(hs[ITEMS].cov(), **{"n_samples": 301} | arguments)


@pytest.mark.parametrize(
    "options", [{"ordered": "x1"}, {"selector": "cv"}, {"selector": "rbic"}, {"loss": "wls"}]
)
def test_what_needs_rows_is_refused(hs, options):
    with pytest.raises(OptionError, match="rows"):
        PenalizedSEM(CFA, **options).fit_moments(hs[ITEMS].cov(), 301)


def test_the_callers_moments_are_not_shared(hs):
    cov, mean, acov = np.cov(hs[ITEMS].T), np.ones(9), np.array(fourth_moments(hs[ITEMS]))
    sem = PenalizedSEM(CFA, columns=ITEMS).fit_moments(cov, 301, mean, acov)
    before = sem.fit_measures()
    cov[:] = mean[:] = acov[:] = 0
    assert_series_equal(sem.select().fit_measures(), before)


def test_rows_meet_unknown_means_with_a_warning(hs):
    X = hs[ITEMS]
    fit = PenalizedSEM(CFA).fit_moments(X.cov(), len(X))
    for method, argument in (fit.score, X), (fit.score_samples, X), (fit.sample, 3):
        with pytest.warns(DataWarning, match="given no means"):
            method(argument)
    with pytest.warns(DataWarning, match="only for centred columns"):
        scores = fit.transform(X - X.mean())
    assert_allclose(scores, PenalizedSEM(CFA).fit(X).transform(X), atol=1e-5)


def test_means_for_only_some_groups_are_refused(hs):
    X = hs[ITEMS]
    with pytest.raises(DataError, match="mean is None for group 'b'"):
        PenalizedSEM(CFA).fit_moments(
            {"a": X.cov(), "b": X.cov()}, {"a": 99, "b": 99}, {"a": X.mean(), "b": None}
        )
