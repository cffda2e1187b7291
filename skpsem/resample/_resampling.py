"""Refit on resamples of the rows: what the bootstrap and stability selection share."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from skpsem._messages import muted, warn
from skpsem._parallel import run_all
from skpsem._typing import Floats
from skpsem.data._design import SamplingDesign
from skpsem.data._rows import Rows
from skpsem.exceptions import DataError, SEMError
from skpsem.implied._symmetries import align_factors
from skpsem.implied.rotation._rotate import rotate, unconverged
from skpsem.inference._fit import Fit
from skpsem.methods._registry import remake_method
from skpsem.moments._summarize import summarize
from skpsem.optimize._echelon import in_echelon_form
from skpsem.optimize._problem import Problem
from skpsem.optimize.path._path import PathRequest
from skpsem.optimize.path._refitter import Refitter, can_refit
from skpsem.optimize.starts._default import Start, restart_from
from skpsem.selection._cross_validation import fold_measures
from skpsem.selection._fitting import fit_problem

Draw = Callable[[int, np.random.Generator], Rows]
# Draws to a job: many where they share a set-up, and else few, so that the workers end together.
_QUICK_CHUNK, _CHUNK = 100, 10
_NOT_ROTATED = "No convergence of the rotation."


class Refits(NamedTuple):
    """Of the draws that succeeded."""

    number: np.ndarray
    theta: Floats
    loss: Floats
    failures: Counter[str]


@dataclass(frozen=True)
class Resampler:
    fit: Fit
    seed: int
    n_jobs: int | None
    verbose: bool

    def run(self, draw: Draw, n: int, name: str) -> Refits:
        """Each chunk has its own random numbers and the same start, so their order is no matter."""
        size = _QUICK_CHUNK if self._is_quick else _CHUNK
        chunks = [range(start, min(start + size, n)) for start in range(0, n, size)]
        jobs = [(draw, chunk) for chunk in chunks]
        parts = run_all(
            self._run_chunk, jobs, self.n_jobs, name, self.verbose, sizes=list(map(len, chunks))
        )
        results = [result for part in parts for result in part]
        failures = Counter(result for result in results if isinstance(result, str))
        if failures:
            reasons = "; ".join(f"{count} x {why}" for why, count in failures.most_common(3))
            warn(
                f"{failures.total()} of {n} {name} failed and are left out, which can bias the "
                f"result. Most often: {reasons}",
                ConvergenceWarning,
            )
        number = [at for at, result in enumerate(results) if not isinstance(result, str)]
        theta = np.reshape([results[at][0] for at in number], (len(number), len(self.fit.theta)))
        is_unknown = np.isnan(theta)
        theta[is_unknown] = 0
        align_factors(self.fit.table, theta, self.fit.theta, self.fit.unit)
        theta[is_unknown] = np.nan
        return Refits(
            np.array(number, dtype=int),
            theta,
            np.array([results[at][1] for at in number]),
            failures,
        )

    def _run_chunk(self, draw: Draw, numbers: range) -> list[tuple[Floats, float] | str]:
        refitter, results = self._refitter(), list[tuple[Floats, float] | str]()
        quick: dict[int, Floats] = {}
        random = np.random.default_rng([self.seed, numbers.start])
        for at, number in enumerate(numbers):
            rows = draw(number, random)
            if found := refitter and refitter.solve(rows):
                quick[at] = found[0]
            results.append(found or self._try_refit(rows))
        if refitter and quick:
            thetas = refitter.problem.centring.to_model(np.array([*quick.values()]))
            thetas = rotate(self.fit.table, thetas, self._request.options.seed)
            failed = np.count_nonzero(unconverged(self.fit.table, thetas), axis=1)
            for at, theta, fails in zip(quick, thetas, failed, strict=True):
                results[at] = _NOT_ROTATED if fails else (theta, float(results[at][1]))
        return results

    @property
    def _request(self) -> PathRequest:
        """The fit's own, but that `tol` stays below the sampling error, however large N is."""
        request = self.fit.request
        tol = min(request.options.tol, 0.1 / math.sqrt(self.fit.sample.n))
        return replace(request, options=replace(request.options, tol=tol))

    @property
    def _is_quick(self) -> bool:
        fit = self.fit
        return not fit.is_selectable.any() and can_refit(fit.table, fit.sample, fit.method)

    def _refitter(self) -> Refitter | None:
        fit = self.fit
        if not self._is_quick:
            return None
        problem = Problem(fit.table, fit.sample, fit.method, "centred")
        start = restart_from(problem, fit.theta, fit.path.sd)
        if start and fit.table.rotations:
            problem, start = in_echelon_form(problem, start)
        return None if start is None else Refitter(problem, start, self._request.options)

    def _try_refit(self, rows: Rows) -> tuple[Floats, float] | str:
        """The estimates and the loss, or why there are none."""
        try:
            with muted():
                refit = self._refit(rows)
        except SEMError as error:
            return str(error)
        if not refit.path.converged[refit.index]:
            return "No convergence."
        if unconverged(refit.table, refit.theta[None]).any():
            return _NOT_ROTATED
        return refit.theta + refit.blanks()[refit.table.first_row], refit.path.loss[refit.index]

    def _refit(self, rows: Rows) -> Fit:
        fit, rows = self.fit, rows if rows.frequency is None else rows[rows.frequency > 0]
        sample = summarize(rows, fit.sample.coding, fit.sample.handling)
        pairs = zip(sample.groups, fit.sample.groups, strict=True)
        if not fit.is_selectable.any() and any(a.n_dependent > b.n_dependent for a, b in pairs):
            raise DataError("Some covariates are constant, or linear combinations of the others.")
        problem = Problem(fit.table, sample, remake_method(fit.method, sample))

        def cross_validate(refit: Fit) -> dict[str, Floats]:
            # A given splitter would not know a resample's rows, so only its count carries over.
            n_folds = max(sum(name.startswith("split") for name in fit.measures), 2)
            folds = SamplingDesign(rows).folds(n_folds, fit.request.options.seed)
            return fold_measures(refit, rows, folds, 1, False)

        return fit_problem(
            problem, self._request, fit.choice, cross_validate, _warm_start(problem, fit)
        )


def _warm_start(problem: Problem, fit: Fit) -> Start | None:
    """The fit's own estimates, where a start only saves time.

    A start also carries the scales of its sample. They set a penalty's weights and grid, and
    relative floors under the variances, which a resample must take from its own rows.
    """
    if fit.is_selectable.any() or fit.path.is_unanchored or fit.table.min_variance_is_relative:
        return None
    return restart_from(problem, fit.theta, fit.path.sd)
