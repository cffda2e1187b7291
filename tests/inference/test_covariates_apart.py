"""The robust traces, which count the covariates' own moments in closed form."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skpsem import Model, PenalizedSEM
from skpsem.inference._identification import Subspace
from skpsem.inference.tests import _scaled

MIMIC = "f =~ x1 + x2 + x3 + x4\nf ~ x7 + pen() * x8 + pen() * x9\nx4 ~ pen() * x8"


@pytest.fixture
def rows(hs):
    weight = np.random.default_rng(0).uniform(0.5, 2, len(hs))
    return hs.assign(weight=weight, cluster=np.arange(len(hs)) % 40)


@pytest.mark.filterwarnings("ignore::skpsem.exceptions.GridWarning")
@pytest.mark.parametrize(
    ("gaps", "missing"),
    [
        ([], "two_stage"),
        (["x1", "x2"], "fiml"),
        (["x1", "x8"], "fiml"),
        (["x1", "x8"], "two_stage"),
    ],
)
@pytest.mark.parametrize(
    ("more", "params"),
    [
        ("", {}),
        ("", {"penalty": "ridge"}),
        ("", {"group": "school"}),
        ("", {"group": "school", "cluster": "cluster"}),
        ("", {"sampling_weight": "weight"}),
        ("\nx1 + x2 ~ same * 1", {}),
        ("\nx7 ~~ lower(2) * x7 + x8 + x9; x8 ~~ x9", {}),
    ],
)
def test_they_equal_those_of_the_whole_information(rows, monkeypatch, gaps, missing, more, params):
    rows[gaps] = rows[gaps].mask(np.random.default_rng(1).random((len(rows), len(gaps))) < 0.1)

    def traces():
        model = Model(MIMIC + more, defaults="sem")
        sem = PenalizedSEM(model, penalty="lasso", lam=[0.2, 0.02], selector="rbic")
        sem.set_params(missing=missing, **params).fit(rows)
        measures = sem.fit_measures()[["robust_df", "baseline_chisq_scaling_factor"]]
        return [*sem.path_["robust_df"], *measures]

    found = traces()
    monkeypatch.setattr(_scaled, "has_covariates_apart", lambda point: False)
    assert np.isfinite(found).all()
    assert_allclose(found, traces(), rtol=1e-6)


def test_no_matrix_over_the_covariates_moments_is_inverted(hs, monkeypatch):
    sizes, invert = [], Subspace.invert

    def watched(self, matrix):
        sizes.append(len(matrix))
        return invert(self, matrix)

    monkeypatch.setattr(Subspace, "invert", watched)
    sem = PenalizedSEM(MIMIC, n_lams=4, selector="rbic").fit(hs)
    assert max(sizes) == sem.path_["n_nonzero"].max() - 9  # three means and six covariances
