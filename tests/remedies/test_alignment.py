"""The remedies of alignment."""

# ruff: noqa: C408 (the dicts are keyword arguments)

import pytest
from remedies.support import CODES, GROUPS, ITEMS, case, follow, near, stack

from skpsem import MeasurementInvariance

FIT = dict(make=MeasurementInvariance, X=GROUPS, group="g", method="alignment")
CASES = [
    case(
        "no models to average. Use inference='naive' or 'bootstrap'",
        FIT | dict(then=lambda fit: fit.estimates("average")),
        dict(then=lambda fit: fit.estimates("naive")),
        dict(then=lambda fit: fit.estimates("bootstrap", n_draws=10)),
        right=lambda table: near(0)(table["mean"]),
    ),
    case(
        "method='alignment', to test the deviations, … store_data=True",
        FIT | dict(X=stack(*(CODES.assign(g=g) for g in "ab")), ordered=ITEMS, store_data=False),
        dict(store_data=True),
        right=lambda fit: near(0)(fit.factor_means_),
    ),
]


@pytest.mark.parametrize(("quote", "fault", "remedies", "right"), CASES)
def test_remedy(quote, fault, remedies, right):
    follow(quote, fault, remedies, right)
