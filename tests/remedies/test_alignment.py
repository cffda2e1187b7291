"""The remedies of alignment, and of the plots of invariance."""

# ruff: noqa: C408 (the dicts are keyword arguments)

import pytest
from matplotlib.figure import Figure
from remedies.support import CODES, GROUPS, ITEMS, case, equals, exact, follow, near, stack

from skpsem import MeasurementInvariance, plot

FIT = dict(make=MeasurementInvariance, X=GROUPS, group="g", method="alignment")
WIDE = GROUPS.join(stack(exact(seed=2), exact(seed=3)).add_prefix("k"))
TWO = FIT | dict(model="f =~ x1 + x2 + x3; k =~ kx1 + kx2 + kx3", X=WIDE)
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
    case(
        "Name as many in factor=",
        TWO | dict(then=lambda fit: plot.factor_means(fit, ax=Figure().subplots())),
        dict(then=lambda fit: plot.factor_means(fit, "k", ax=Figure().subplots()).get_xlabel()),
        right=equals("mean of k"),
    ),
]


@pytest.mark.parametrize(("quote", "fault", "remedies", "right"), CASES)
def test_remedy(quote, fault, remedies, right):
    follow(quote, fault, remedies, right)
