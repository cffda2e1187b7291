import numpy as np
import pytest
from common import CFA, ITEMS, SEMI_CONFIRMATORY, make_groups, with_gaps
from numpy.testing import assert_allclose
from scipy import linalg

from skpsem import Model, PenalizedSEM
from skpsem.exceptions import OptionError
from skpsem.inference.blocks import _groups

KEYS = ["chisq_browne", "df_browne"]


@pytest.mark.parametrize("options", [{"penalty": "lasso"}, {"penalty": "ridge", "loss": "uls"}])
def test_it_is_brownes_formula_in_the_complement_of_the_jacobian(options):
    X = with_gaps()
    fit = PenalizedSEM(SEMI_CONFIRMATORY, lam=0.1, **options).fit(X)
    complement = linalg.null_space(fit.inspect("jacobian").to_numpy().T, 1e-9)
    matrix, gamma = fit.residuals().to_numpy(), fit.inspect("sample_acov").to_numpy()
    left = np.append(fit.residuals(of="mean"), matrix[np.triu_indices(9)]) @ complement
    chisq = len(X) * left @ np.linalg.solve(complement.T @ gamma @ complement, left)
    assert_allclose(fit.fit_measures("browne_residual_adf")[KEYS], [chisq, len(left)])


def test_under_gls_it_is_the_chi_square_and_the_summary_shows_it(hs):
    fit = PenalizedSEM(CFA, loss="gls").fit(hs)
    found = fit.fit_measures("browne_residual_nt")
    assert_allclose(found[[*KEYS, "pvalue_browne"]], found[["chisq", "df", "pvalue"]], rtol=1e-6)
    lines = str(fit.summary(test="browne_residual_nt")).splitlines()
    assert f"Browne's residual test {found['chisq']:.3f}" in [" ".join(s.split()) for s in lines]


@pytest.mark.parametrize("test", ["browne_residual_nt_model", "yuan_bentler"])
def test_many_groups_in_blocks_give_what_full_matrices_do(monkeypatch, test):
    model = Model("f =~ y1 + y2 + y3 + y4 + y5", group_equal=["loadings", "intercepts"])
    fit = PenalizedSEM(model, group="group").fit(make_groups(36))
    in_blocks = fit.fit_measures(test)
    monkeypatch.setattr(_groups, "FEWEST_PARAMETERS", 10**6)
    assert_allclose(in_blocks, fit.fit_measures(test), rtol=1e-6)


def test_a_saturated_model_fits_perfectly_by_every_index(hs):
    found = PenalizedSEM("f =~ x1 + x2 + x3").fit(hs).fit_measures("browne_residual_nt")
    assert_allclose(found[["nfi", "rfi", "ifi", "rni", "gfi", "agfi_lisrel", "mfi"]], 1, atol=1e-6)
    assert_allclose(found[["rmr", "crmr", "pgfi", *KEYS]], 0, atol=1e-5)
    assert found[["cn_05", "pvalue_browne"]].isna().all()


def test_shrunk_moments_are_refused(hs):
    with pytest.raises(OptionError, match="without shrinkage"):
        PenalizedSEM(CFA, shrinkage=0.1).fit(hs[ITEMS]).fit_measures("browne_residual_nt")
