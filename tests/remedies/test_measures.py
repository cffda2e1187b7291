"""The remedies for Browne's residual test."""

# ruff: noqa: C408 (the dicts are keyword arguments)

import pytest
from remedies.support import GAPS, ORDINAL, case, exact, follow, near


def measure(test, key="chisq_browne"):
    return dict(then=lambda fit: fit.fit_measures(test)[key])


CASES = [
    case(
        "nor with survey weights. Use test='browne_residual_adf'",
        ORDINAL | measure("browne_residual_nt"),
        measure("browne_residual_adf"),
        right=near(0, 0.1),
    ),
    case(
        "is for complete rows. Use test='browne_residual_nt'",
        dict(X=GAPS) | measure("browne_residual_nt_model"),
        measure("browne_residual_nt"),
        right=near(0),
    ),
    case(
        "no distribution-free test. Use a scaled test",
        dict(X=exact(12)) | measure("browne_residual_adf"),
        measure("satorra_bentler", "chisq_scaled"),
        right=near(0),
    ),
]


@pytest.mark.parametrize(("quote", "fault", "remedies", "right"), CASES)
def test_each_remedy_leads_to_the_right_result(quote, fault, remedies, right):
    follow(quote, fault, remedies, right)
