"""Information criteria along the path."""

from math import log, pi

from skpsem._typing import Floats
from skpsem.inference._fit import Fit

CRITERIA = ("aic", "aic3", "caic", "bic", "abic", "hbic", "ebic")
ROBUST_CRITERIA = tuple(f"r{name}" for name in CRITERIA)
SELECTORS = (*CRITERIA, *ROBUST_CRITERIA, "cv")


def criteria(fit: Fit, df: Floats, names: tuple[str, ...]) -> dict[str, Floats]:
    n = fit.sample.n
    guard = 2 * fit.choice.ebic_gamma * log(max(fit.n_candidates, 1))
    costs = 2, 3, 1 + log(n), log(n), log((n + 2) / 24), log(n / (2 * pi)), log(n) + guard
    return {name: fit.path.loss - c * df / n for name, c in zip(names, costs, strict=True)}
