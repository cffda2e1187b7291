"""The results of 0.1.0 stay. One that proves wrong leaves its case, and enters the changelog."""

import numpy as np
import pandas as pd
import pytest
from released.fits import CASES
from released.results import differences, encode, load, run

RECORDED = load()


def test_every_case_is_recorded():
    assert CASES.keys() == RECORDED.keys()


@pytest.mark.parametrize("case", CASES)
def test_results_are_as_recorded(case):
    recorded, current = RECORDED[case], run(case)
    assert current.keys() == recorded.keys()
    found = [line for name in recorded for line in differences(name, recorded[name], current[name])]
    assert not found, "\n".join(found[:20])


TABLE = pd.DataFrame({"a": [1.0, 0.0], "b": [np.nan, np.inf], "c": ["free", "fixed"]})


@pytest.mark.parametrize(
    ("changed", "is_same"),
    [
        (TABLE.assign(a=[1.00001, 0.0], new=1), True),
        (TABLE.assign(a=[1.0001, 0.0]), False),
        (TABLE.assign(a=[1.0, 1e-12]), False),
        (TABLE.assign(a=[np.nan, 0.0]), False),
        (TABLE.assign(b=[0.0, np.inf]), False),
        (TABLE.assign(b=[np.nan, 1e300]), False),
        (TABLE.assign(c="free"), False),
        (TABLE[["b", "a", "c"]], False),
        (TABLE[["a", "b"]], False),
        (TABLE[:1], False),
        (TABLE.to_numpy(), False),
    ],
)
def test_changes_are_told_from_rounding(changed, is_same):
    assert (not differences("coef_path_", encode(TABLE), encode(changed))) == is_same
