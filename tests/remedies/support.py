"""Data whose right result is known, and the table form of a message with its remedies.

The rows have exactly the moments of one factor with `LOADINGS`, in each group and each pattern of
gaps, so every loss and every treatment of gaps must give those moments back.
"""

# ruff: noqa: C408 (the dicts are keyword arguments)

import itertools
import re
import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from skpsem import PenalizedSEM

N = 200
LOADINGS = pd.Series({"x1": 0.8, "x2": 0.7, "x3": 0.6, "x4": 0.5, "y": 0.4, "z": 0.0})
COV = pd.DataFrame(np.outer(LOADINGS, LOADINGS), LOADINGS.index, LOADINGS.index)
COV += np.diag(1 - LOADINGS**2)
ITEMS = ["x1", "x2", "x3", "x4"]
MODEL = "f =~ x1 + x2 + x3 + x4"
THREE = "f =~ x1 + x2 + x3"
PENALIZED = MODEL + " + pen() * y + pen() * z"


def exact(n=N, cov=COV, seed=0):
    """Rows with means of 0, and exactly this covariance."""
    rows = np.random.default_rng(seed).normal(size=(n, len(cov)))
    rows = np.linalg.qr(rows - rows.mean(axis=0))[0] * np.sqrt(n)
    return pd.DataFrame(rows @ np.linalg.cholesky(cov).T, columns=cov.columns)


def stack(*parts):
    return pd.concat(parts, ignore_index=True)


def _ordinal(n=3000):
    """The items cut into 1, 2 and 3, each pattern as often as the population has it."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    loadings, cuts = LOADINGS[ITEMS].to_numpy()[:, None, None], np.c_[[-np.inf, -0.5, 0.4, np.inf]]
    given = np.diff(stats.norm.cdf((cuts - loadings * nodes) / np.sqrt(1 - loadings**2)), axis=1)
    cells = np.array(list(itertools.product(range(3), repeat=4)))
    shares = given[np.arange(4), cells].prod(axis=1) @ weights / weights.sum()
    rows = pd.DataFrame(cells.repeat(np.round(n * shares).astype(int), axis=0) + 1, columns=ITEMS)
    return rows.sample(frac=1, random_state=0, ignore_index=True)


ROWS = exact()
GAPS = stack(ROWS, exact(seed=1).assign(x2=np.nan))
GROUPS = stack(ROWS.assign(g="a"), exact(seed=1).assign(g="b"))
CODES = _ordinal()
LEVELS = ["low", "mid", "high"]
WORDS = CODES.apply(lambda codes: pd.Categorical.from_codes(codes - 1, LEVELS, ordered=True))
ORDINAL = dict(X=CODES, ordered=ITEMS)
GROUPED = dict(X=GROUPS, group="g")
MOMENTS = dict(cov=COV, n_samples=N, ddof=0)


def lazy(X):
    return dd.from_pandas(X, npartitions=2)


def near(expected, atol=1e-4, rtol=0.0):
    return lambda found: np.testing.assert_allclose(found, expected, rtol, atol, equal_nan=False)


def equals(expected):
    def check(found):
        assert found == expected

    return check


def is_population(fit, atol=1e-4):
    """The fit implies the population's covariances, in every group."""
    assert fit.converged_
    names = [name for name in fit.covariance_.columns if name in COV]
    assert len(names) >= 2
    expected = COV.loc[names, names] * np.where(np.eye(len(names)), 1, 1 - fit.shrinkage)
    found = fit.covariance_[fit.covariance_.index.get_level_values(-1).isin(names)][names]
    # The counts of the ordinal patterns are rounded.
    is_ordinal = any("|" in name for name in fit.coef_.index)
    near(np.tile(expected, (len(found) // len(names), 1)), 0.01 if is_ordinal else atol)(found)


def has(values, atol=1e-4):
    """These parameters have these estimates."""
    return lambda fit: near([*values.values()], atol)(fit.estimates()["estimate"][[*values]])


def like(**clean):
    """The result is that of a call that never had the fault."""
    return lambda found: near(getattr(c := run(**clean), "coef_", c))(
        getattr(found, "coef_", found)
    )


def run(model=MODEL, X=ROWS, *, make=PenalizedSEM, weight=None, then=None, call=None, **options):
    """Fit, to moments if `cov` is given, and apply `then`; or just `call`."""
    if call:
        return call()
    keys = "cov", "n_samples", "mean", "acov", "ddof", "sd"
    moments = {key: options.pop(key, None) for key in keys}
    fit = make(model() if callable(model) else model, **{"n_lams": 8, "n_deltas": 2} | options)
    if moments["cov"] is None:
        fit.fit(X, sample_weight=weight)
    else:
        fit.fit_moments(**moments)
    return then(fit) if then else fit


def offered(pattern, message):
    return re.search(pattern, message)[1]


def case(quote, fault, *remedies, right=is_population):
    """`fault` holds arguments of `run` that give the message, in which " … " skips text.

    Each remedy changes some of them, or is a function from the message to such changes. It may
    have its own `right`, and under `warns` the warnings that rightly remain.
    """
    return pytest.param(quote, fault, remedies, right, id=re.sub(r"\W+", "_", quote)[:60])


def said(arguments):
    """The result, and every warning and error."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result, errors = run(**arguments), []
        except (ValueError, ImportError) as error:
            result, errors = None, [str(error)]
    return result, [str(warning.message) for warning in caught] + errors


def follow(quote, fault, remedies, right):
    pattern = ".*".join(map(re.escape, quote.split(" … ")))
    messages = said(fault)[1]
    found = [message for message in messages if re.search(pattern, message, re.DOTALL)]
    assert found, messages
    assert remedies
    for remedy in remedies:
        arguments = fault | (remedy(found[0]) if callable(remedy) else remedy)
        check, remaining = arguments.pop("right", right), arguments.pop("warns", "(?!)")
        result, messages = said(arguments)
        assert not [message for message in messages if not re.search(remaining, message)]
        check(result)
