"""What is built without pandas' constructors is what those would build."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal, assert_index_equal

from skpsem.inference._quick_frames import named_rows, text_index

pytestmark = pytest.mark.filterwarnings("ignore:The 'future.infer_string' option is deprecated")
NAMES = ["x1<-f", "é<->é", "x1<-1"]


@pytest.fixture(
    autouse=True,
    params=[
        ("display.width", 80),
        ("mode.string_storage", "python"),
        ("future.infer_string", False),
    ],
)
def kind_of_text(request):
    with pd.option_context(*request.param):
        yield


def test_an_index_of_text():
    assert_index_equal(text_index(NAMES, "name"), pd.Index(NAMES, name="name"), exact=True)


@pytest.mark.parametrize("groups", [[None] * 3, ["A", "B", "B"], [1, 2, 2]])
def test_a_frame_of_parameters_can_be_used_like_any_other(groups):
    described = {"lhs": ["x1", "é", "x1"], "group": groups, "label": ["", "a", ""]}
    numbers = {"estimate": np.arange(3.0), "se": np.array([np.nan, 0.1, 0.2])}
    found = named_rows(NAMES, described, numbers)
    expected = pd.DataFrame(described | numbers, pd.Index(NAMES, name="name"), copy=True)
    assert_frame_equal(pickle.loads(pickle.dumps(found)), expected, check_column_type=True)
    for frame in found, expected:
        frame.loc["x1<-f", ["lhs", "se"]] = "y", 3.0
        frame["z"] = frame["estimate"] / frame["se"]
    assert_frame_equal(found, expected)
