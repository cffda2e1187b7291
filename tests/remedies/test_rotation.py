"""The remedies for `efa()` blocks."""

# ruff: noqa: C408 (the dicts are keyword arguments)

import numpy as np
import pandas as pd
import pytest
from remedies.support import case, exact, follow, near, stack

from skpsem import Model

NAMES = [f"x{i}" for i in range(1, 7)]
PATTERN = np.kron(np.eye(2), [[0.8], [0.7], [0.6]])
COMMON = PATTERN @ [[1, 0.3], [0.3, 1]] @ PATTERN.T
COV = pd.DataFrame(COMMON + np.diag(1 - COMMON.diagonal()), NAMES, NAMES)
X = exact(cov=COV)
BLOCK = 'efa("e")*f + efa("e")*g =~ ' + " + ".join(NAMES)
WIDE = [*NAMES, *(name.replace("x", "y") for name in NAMES)]
TWICE = pd.DataFrame(np.kron(np.eye(2), COV), WIDE, WIDE)
GROUPS = stack(exact(cov=TWICE).assign(h="a"), exact(cov=TWICE, seed=1).assign(h="b"))
TIED_IN_ONE_GROUP = "\n".join(
    f'efa("{v}")*{v}{f} =~ ' + " + ".join(f'c("{f}{i}", "")*{v}{i}' for i in range(1, 7))
    for v in "xy"
    for f in "fg"
)


def model(text=BLOCK, rotation="geomin", **arguments):
    return dict(model=lambda: Model(text, rotation=rotation, rotation_args=arguments))


def fits(fit):
    assert fit.converged_
    near(0)(fit.path_["loss"].iloc[fit.best_index_])


def efa_case(quote, fault, *remedies):
    return case(quote, dict(X=X) | fault, *remedies, right=fits)


CASES = [
    efa_case(
        "needs a target. Pass rotation_args=",
        model(rotation="target"),
        model(rotation="target", target=PATTERN),
    ),
    efa_case(
        "Use 'cf-varimax' or 'cf-quartimax' for factors that may correlate",
        model(rotation="varimax", orthogonal=False),
        model(rotation="cf-varimax"),
        model(rotation="cf-quartimax"),
    ),
    efa_case(
        "does not determine a rotation … Give each factor at least",
        model(rotation="target", target=np.add(PATTERN, [0, 1])),
        model(rotation="target", target=PATTERN),
    ),
    efa_case("Drop what it says of their variances", model(BLOCK + "; f ~~ 2*f"), model()),
    efa_case(
        "Drop what it says of their covariances, and set rotation_args=",
        model(BLOCK + "; f ~~ 0*g"),
        model(orthogonal=True),
    ),
    efa_case(
        "Give it the same path or covariance with all of them",
        model(BLOCK.removesuffix(" + x6") + "; x6 ~ g"),
        model(BLOCK.removesuffix(" + x6") + "; x6 ~ f + g"),
        model(rotation="target", target=PATTERN),
    ),
    efa_case(
        "so a penalty on them has no meaning. Leave them free, or drop efa()",
        model(BLOCK.replace("x6", "pen()*x6")),
        model(),
        dict(
            model="f + g =~ " + " + ".join(f"pen()*{name}" for name in NAMES) + "; f~~1*f; g~~1*g",
            warns="smallest lam",
        ),
    ),
    efa_case(
        "fixes, bounds or holds equal to others. Leave them free",
        model(BLOCK.replace("x6", "0.5*x6")),
        model(),
    ),
    efa_case(
        "so the others cannot be increments over it. Drop reference_group=",
        model(TIED_IN_ONE_GROUP + "; yf ~~ 1*yf + 0*yg; yg ~~ 1*yg", orthogonal=True)
        | dict(X=GROUPS, group="h", reference_group="a"),
        dict(reference_group=None),
    ),
    efa_case(
        "raise rotation_args['max_iter']. If its factors merge, use an orthogonal rotation",
        model(max_iter=1),
        model(max_iter=1000),
    ),
    efa_case(
        "If its factors merge, use an orthogonal rotation, or another criterion",
        model(rotation="oblimin", oblimin_gamma=2),
        model(rotation="oblimin", oblimin_gamma=2, orthogonal=True),
        model(),
    ),
]


@pytest.mark.parametrize(("quote", "fault", "remedies", "right"), CASES)
def test_each_remedy_leads_to_the_right_result(quote, fault, remedies, right):
    follow(quote, fault, remedies, right)
