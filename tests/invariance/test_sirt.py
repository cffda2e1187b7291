"""Alignment against the figures of sirt, which `benchmarks/alignment.py --record` writes."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skpsem.invariance._simplicity import Simplicity, align

CASES = json.loads(Path(__file__).with_name("sirt.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("case", CASES, ids=lambda case: len(case["sizes"]))
def test_the_same_input_and_origin_give_the_same_groups(case):
    values, sizes = np.hstack([case["loadings"], case["intercepts"]]).T, np.array(case["sizes"])
    p, first = len(values) // 2, np.eye(len(sizes))[0]
    is_loading, slopes = np.arange(2 * p) < p, np.arange(2 * p)[:, None] % p
    simplicity = Simplicity(values, np.isfinite(values), is_loading, slopes, sizes, first, 1e4)
    means, logs = align(simplicity, 10, 0)[0][:, 0]
    # sirt reports on the first group's scale.
    assert_allclose(means / np.exp(logs[0]), case["means"], atol=2e-4)
    assert_allclose(np.exp(logs - logs[0]), case["sd"], atol=2e-4)
