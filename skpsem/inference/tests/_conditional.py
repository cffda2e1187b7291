"""The saturated model's traces for continuous outcomes given the covariates."""

import numpy as np

from skpsem._typing import Floats
from skpsem.data._blocks import blocks
from skpsem.implied._normal import invert
from skpsem.inference._point import Point
from skpsem.moments.conditional._continuous import span_of


def regression_trace(point: Point, group: int) -> float:
    """Return tr(W Gamma) over the moments that involve an outcome, for complete rows.

    In the model's residuals e and in covariates x that are uncorrelated and standardized, the
    normal weight falls into parts for the means of e, for e e' and for e x'.
    """
    design, implied = point.sample.design("A robust test", group), point.fit.implied[group]
    values, shares = design.rows.values, design.rows.each_weight / design.rows.each_weight.sum()
    is_covariate, given = point.table.is_covariate, implied.given
    centred, root = values - shares @ values, np.sqrt(shares)[:, None]
    x = span_of(centred[:, is_covariate] * root) / root
    x *= np.sqrt(1 - point.sample.handling.ddof / design.n)
    e = (
        centred[:, ~is_covariate]
        - centred[:, is_covariate] @ implied.covariate_effects[: given.p].T
    )
    e = e @ np.linalg.cholesky(invert(given.observed_cov)[0])
    if design.units is not None:
        features = np.column_stack([np.ones(len(e)), e / np.sqrt(2), x])
        mean = ((e.T * shares) @ features).ravel()
        products = (
            (at, (e[at, :, None] * features[at, None]).reshape(-1, len(mean)) - mean)
            for at in blocks(len(e), len(mean), at_least=16)
        )
        return sum(float(np.vdot(root, root)) for root in design.roots(products))

    def squares(other: Floats) -> Floats:
        """Return each row's squared distance of e other' from its mean."""
        mean = (e.T * shares) @ other
        own = (e**2).sum(axis=1) * (other**2).sum(axis=1)
        return own - 2 * ((e @ mean) * other).sum(axis=1) + np.vdot(mean, mean)

    return design.trace([(slice(None), (e**2).sum(axis=1) + squares(e) / 2 + squares(x))])
