"""The remedies for clusters and strata."""

# ruff: noqa: C408 (the dicts are keyword arguments)

import numpy as np
import pytest
from remedies.support import ROWS, case, follow, lazy

PAIRS = ROWS.assign(c=ROWS.index // 2, s=ROWS.index // 50)
RENUMBERED = PAIRS.assign(c=PAIRS["c"] % 25)

CASES = [
    case(
        "holds no label at all. Drop",
        dict(X=ROWS.assign(c=np.nan), cluster="c"),
        dict(cluster=None),
    ),
    case(
        "errors come from how clusters differ. Drop cluster=",
        dict(X=ROWS.assign(c="only"), cluster="c"),
        dict(cluster=None),
    ),
    case(
        "a cluster lies within one. Correct the labels, or if each stratum numbers its own",
        dict(X=RENUMBERED, cluster="c", strata="s"),
        dict(X=PAIRS),
        dict(X=RENUMBERED.assign(c=RENUMBERED.groupby(["s", "c"]).ngroup())),
    ),
    case(
        "leave it out for the estimates alone",
        dict(X=lazy(PAIRS), cluster="c"),
        dict(X=PAIRS),
        dict(cluster=None),
    ),
]


@pytest.mark.parametrize(("quote", "fault", "remedies", "right"), CASES)
def test_remedy(quote, fault, remedies, right):
    follow(quote, fault, remedies, right)
