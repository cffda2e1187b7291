import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from skpsem.report._numbers import magnitude, number, p_value, value_label


@pytest.mark.parametrize(
    ("printer", "value", "digits", "text"),
    [
        (number, -0.0001, 3, "0.000"),
        (number, 1.23456e9, 3, "1.235e+09"),
        (number, 2e9, 0, "2e+09"),
        (number, -math.inf, 3, "-inf"),
        (number, math.nan, 3, ""),
        (magnitude, 1.5e-7, 3, "1.50e-07"),
        (magnitude, 0.0, 3, "0.000"),
        (p_value, 0.0004, 3, "<0.001"),
        (p_value, 0.04, 0, "0.04"),
        (p_value, math.nan, 3, ""),
    ],
)
def test_spelling(printer, value, digits, text):
    assert printer(value, digits) == text


@given(st.floats(1e-200, 1e200), st.sampled_from([-1, 1]), st.integers(0, 15))
def test_nothing_small_becomes_zero(size, sign, digits):
    for text in magnitude(sign * size, digits), value_label(sign * size):
        assert 0.5 < float(text) / (sign * size) < 1.5
