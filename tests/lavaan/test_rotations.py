"""Rotated solutions against those of lavaan 0.7.2, in its order and with its signs.

Its errors are recorded for orthogonal rotations and under `std_ov=False`. Its others are not those
of the delta method, which tests/implied/test_rotation.py checks.
"""

import json
from pathlib import Path

import numpy as np
import pytest
from common import ITEMS
from numpy.testing import assert_allclose

from skpsem import Model, PenalizedSEM

RECORDED = json.loads(Path(__file__).with_name("rotations.json").read_text())
THREE = 'efa("e")*f1 + efa("e")*f2 + efa("e")*f3 =~ ' + " + ".join(ITEMS)
TWO = 'efa("e")*f1 + efa("e")*f2 =~ ' + " + ".join(ITEMS[:6])
PATTERN = np.kron(np.eye(3), np.ones((3, 1)))
PARTIAL = 0.7 * PATTERN
PARTIAL[8, 0] = np.nan


def rotated(rotation="quartimin", text=THREE, model=(), **arguments):
    return Model(text, rotation=rotation, rotation_args=arguments, **dict(model))


MODELS = {
    "quartimin": rotated(std_ov=False),
    "oblimin": rotated("oblimin", oblimin_gamma=0.2, row_weights="kaiser"),
    "cf": rotated("cf", cf_gamma=0.3, std_ov=False, order_lv_by="sumofsquares"),
    "equamax": rotated("cf-equamax", orthogonal=True),
    "parsimax": rotated("cf-parsimax"),
    "facparsim": rotated("cf-facparsim"),
    "quartimax": rotated("quartimax"),
    "orthomax": rotated("orthomax", orthomax_gamma=0.5),
    "geomin": rotated("geomin", orthogonal=True, geomin_epsilon=0.01),
    "target": rotated("target", target=PATTERN, std_ov=False),
    "strict": rotated("target.strict", target=PARTIAL),
    "pst": rotated("pst", target=0.7 * PATTERN, target_mask=1 - np.eye(9, 3)),
    "biquartimin": rotated("biquartimin", orthogonal=True),
    "bigeomin": rotated("bigeomin", geomin_epsilon=0.01),
    "groups": rotated(model={"group_equal": ["loadings", "intercepts"]}),
    "mimic": rotated(text=TWO + "; f1 + f2 ~ ageyr + x9"),
    "cross": rotated(text=TWO + "; g =~ x7 + x8 + x9 + x1; x2 ~ ageyr"),
    "ordinal": rotated(std_ov=False),
    "theta": rotated(model={"parameterization": "theta"}),
    "fiml": rotated(std_ov=False),
}


@pytest.mark.parametrize("name", MODELS)
def test_rotated_loadings_are_lavaans(hs, name):
    options, se, recorded = {}, "expected", RECORDED[name]
    if name == "groups":
        options = {"group": "school", "group_order": ["Pasteur", "Grant-White"]}
    elif name in ("ordinal", "theta"):
        options, se = {"ordered": ITEMS}, "auto"
        hs[ITEMS] = hs[ITEMS].apply(lambda x: np.digitize(x, x.quantile([0.3, 0.7]) + 1e-6))
    elif name == "fiml":
        options, se = {"missing": "fiml"}, "sandwich"
        hs.loc[::5, "x1"] = hs.loc[1::7, "x5"] = np.nan
    fit = PenalizedSEM(MODELS[name], **options).fit(hs)
    found = fit.estimates(se).query("op == '<-' and rhs.str.startswith('f')")
    found = found[: len(recorded["loadings"])]
    assert fit.path_["df"][0] == recorded["df"]
    assert_allclose(found["estimate"], recorded["loadings"], atol=3e-4)
    if "se" in recorded:  # lavaan's least squares divides by N - 1
        assert_allclose(found["se"], recorded["se"], rtol=2e-3, atol=1e-5)
