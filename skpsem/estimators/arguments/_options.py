"""Check an estimator's parameters, and hand each stage its share of them."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from skpsem._messages import check_choice, check_count, check_flag, check_range
from skpsem.exceptions import OptionError
from skpsem.inference._fit import Choice
from skpsem.moments._sample import Handling
from skpsem.optimize.path._grids import GridRequest, check_levels
from skpsem.optimize.path._path import PathRequest
from skpsem.optimize.solvers._registry import SOLVERS, SolverOptions
from skpsem.penalties._registry import FUNCTIONS, STEPWISE
from skpsem.selection._criteria import SELECTORS


def seed_of(random_state: Any) -> int:
    """Restarts and folds are repeatable also without a random_state."""
    if random_state is None:
        return 0
    random = check_random_state(random_state)
    return int(random_state if isinstance(random_state, Integral) else random.randint(2**31 - 1))


def path_request(estimator: Any) -> PathRequest:
    check_choice("penalty", estimator.penalty, [*FUNCTIONS, *STEPWISE])
    check_choice("solver", estimator.solver, SOLVERS)
    check_levels("lam", estimator.lam)
    check_levels("delta", estimator.delta)
    for argument in "n_lams", "n_deltas", "max_iter":
        check_count(argument, getattr(estimator, argument), 1)
    if estimator.max_steps is not None:
        check_count("max_steps", estimator.max_steps, 0)
    check_range("tol", estimator.tol, 1e-300, np.inf, "above 0")
    check_flag("standardize", estimator.standardize)
    lam, delta = plain_levels(estimator.lam), plain_levels(estimator.delta)
    return PathRequest(
        estimator.penalty,
        GridRequest(lam, delta, int(estimator.n_lams), int(estimator.n_deltas)),
        bool(estimator.standardize),
        None if estimator.max_steps is None else int(estimator.max_steps),
        SolverOptions(
            estimator.solver,
            float(estimator.tol),
            min(int(estimator.max_iter), 2**31 - 1),
            seed_of(estimator.random_state),
        ),
    )


def plain_levels(levels: Any) -> Any:
    if isinstance(levels, Mapping):
        return {name: plain_levels(given) for name, given in levels.items()}
    return np.asarray(levels).tolist()


def choice(estimator: Any) -> Choice:
    check_choice("selector", estimator.selector, SELECTORS)
    check_range("ebic_gamma", estimator.ebic_gamma, 0, np.inf, "that is not negative")
    check_range("fdr", estimator.fdr, 1e-300, 1, "between 0 and 1, such as 0.05")
    check_flag("refine", estimator.refine)
    if estimator.refine and estimator.selector in ("cv", "fdr"):
        raise OptionError(
            f"refine=True lowers an information criterion, and selector={estimator.selector!r} is "
            "none. Set refine=False, or use a selector such as 'bic'."
        )
    return Choice(
        estimator.selector,
        float(estimator.ebic_gamma),
        prefers_proper=True,
        fdr=float(estimator.fdr),
        refine=bool(estimator.refine),
    )


def check_factor_scores(estimator: Any) -> None:
    check_choice("factor_scores", estimator.factor_scores, ("regression", "bartlett"))


def handling(estimator: Any) -> Handling:
    check_choice("missing", estimator.missing, ("two_stage", "fiml", "listwise"))
    check_choice("likelihood", estimator.likelihood, ("normal", "wishart"))
    check_factor_scores(estimator)
    check_range("shrinkage", estimator.shrinkage, 0, 1, "from 0 up to, but not including, 1")
    check_flag("store_data", estimator.store_data)
    is_wishart = estimator.likelihood == "wishart"
    if estimator.missing == "fiml" and (estimator.shrinkage or is_wishart):
        raise OptionError(
            "missing='fiml' works on the rows, so there is no covariance matrix for shrinkage= "
            "or likelihood='wishart' to change. Use missing='two_stage'."
        )
    return Handling(estimator.missing, float(estimator.shrinkage), int(is_wishart))
