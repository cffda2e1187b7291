"""Each candidate's probability of being nonzero, by Gibbs sampling on the quadratic."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning

from skpsem._messages import listing, warn
from skpsem._typing import Bools, Floats, Ints
from skpsem.exceptions import OptionError
from skpsem.inference._candidates import Candidates
from skpsem.inference._fit import Fit
from skpsem.inference.blocks._low_rank import Matrix, sparse_like, submatrix
from skpsem.inference.errors._covariance import choose_errors, safest_errors
from skpsem.optimize.path._grids import typical
from skpsem.selection._directions import Directions
from skpsem.selection._kernels.gibbs import Chain
from skpsem.selection._quadratic import Quadratic, wide_point

_N_CHAINS = 4
# The slab's centre is at least this many standard errors from zero, or it could not be told from
# the spike, and the share of nonzero parameters would not be identified.
_NEAREST_SLAB = 2.5
_N_CENTRES, _WIDTHS = 12, (0.15, 0.3, 0.5)  # the slab's standard deviations, over its centre
_RIVALS = 0.5  # a correlation from which two directions may stand in for each other
_MOST_RIVALS = 3  # of one direction


class Effort(NamedTuple):
    """The chains start with `n_sweeps`, and double until the Monte Carlo error is `wanted`."""

    n_sweeps: int
    n_doublings: int
    wanted: float
    tolerated: float
    most_work: float = np.inf  # multiplications, past which the chains do not double


THOROUGH = Effort(2000, 4, 0.01, 0.03, 1e10)
QUICK = Effort(125, 3, 0.05, 0.2)
GLANCE = Effort(50, 0, 1, 1)


class Posterior:
    """The spike-and-slab posterior about the fit's point.

    Attributes
    ----------
    inclusion, error : by term of the penalty; NaN where the data say nothing of it
    mean, draws : of the quadratic's coefficients
    """

    def __init__(
        self, fit: Fit, purpose: str, seed: int, effort: Effort, with_covariates: bool = False
    ) -> None:
        self.fit, self._effort, directions = fit, effort, Directions(fit, purpose)
        point = wide_point(fit, with_covariates)
        se = choose_errors(point, safest_errors(point))
        if fit.why_not_chi_square:
            fit.sample.require_gamma(purpose)
        self.quadratic = quadratic = Quadratic(point, directions, se)
        _check_unrestricted(fit, quadratic, purpose)
        is_informed = np.logical_or.reduceat(quadratic.is_informed, directions.start[:-1])
        self._moves = directions.moves.tocsr()[:, is_informed]
        self._is_sampled = directions.spread(is_informed)
        self._start = np.append(0, np.cumsum(np.diff(directions.start)[is_informed]))
        self.inclusion, self.error = np.full((2, len(fit.is_term)), np.nan)
        self.mean, self._chains = np.zeros(len(quadratic.x)), list[Chain]()
        if is_informed.any():
            family = np.unique(directions.family[is_informed], return_inverse=True)[1]
            self._start_chains(family, seed)
            self._sample()

    def _start_chains(self, family: Ints, seed: int) -> None:
        quadratic, at, start = self.quadratic, self._is_sampled, self._start
        precision = submatrix(quadratic.precision, at, at)
        linear, x, self._turn = quadratic.linear[at], quadratic.x[at], None
        if (np.diff(start) > 1).any():
            self._turn = _axes_of_blocks(precision, start)
            turn = sparse_like(precision, self._turn)
            precision, linear, x = turn.T @ precision @ turn, linear @ turn, x @ turn
        slabs = _slabs(quadratic.information[at], np.repeat(family, np.diff(start)))
        blocks = start.astype(np.intc), family.astype(np.intc), _rivals(precision, start)
        if isinstance(precision, np.ndarray):
            precision = np.ascontiguousarray(precision)
        for own_seed in np.random.SeedSequence(seed).spawn(_N_CHAINS):
            chain = Chain(precision, linear, *blocks, slabs, x, np.random.PCG64(own_seed))
            chain.run(self._effort.n_sweeps // 5, 0)
            self._chains.append(chain)

    def _sample(self) -> None:
        effort, n_movers = self._effort, np.diff(self._moves.indptr)
        inclusion, mean, n_done = np.zeros((_N_CHAINS, len(n_movers))), 0.0, 0
        for _ in range(1 + effort.n_doublings):
            n_sweeps = n_done or effort.n_sweeps
            n_draws = min(n_sweeps, 4000) * int((n_movers > 1).any())
            runs = [chain.run(n_sweeps, n_draws) for chain in self._chains]
            found = np.array([self._moves @ of_blocks for of_blocks, _, _ in runs])
            if n_draws:
                counted = [self._nonzero_terms(draws).mean(axis=0) for _, _, draws in runs]
                found = np.where(n_movers > 1, counted, found)
            n_done += n_sweeps
            inclusion += n_sweeps / n_done * (found - inclusion)
            mean += n_sweeps / n_done * (np.mean([run[1] for run in runs], axis=0) - mean)
            error = inclusion.std(axis=0, ddof=1) / np.sqrt(_N_CHAINS)
            if error.max() <= effort.wanted or 2 * n_done * self._work(runs) > effort.most_work:
                break
        self._n_done, self.mean = n_done, self._coefficients(np.atleast_2d(mean))[0]
        self.inclusion, self.error = np.where(n_movers, [inclusion.mean(axis=0), error], np.nan)

    def _work(self, runs: list[tuple[Floats, Floats, Floats]]) -> float:
        """Count a sweep of all chains: each nonzero coefficient changes every other's score."""
        if not isinstance(self.quadratic.precision, np.ndarray):  # only those in its own group
            return 0
        return sum(of_blocks @ np.diff(self._start) for of_blocks, _, _ in runs) * self._start[-1]

    def _nonzero_terms(self, draws: Floats) -> Bools:
        return (self._moves @ (draws[:, self._start[:-1]] != 0).T).T > 0

    def _coefficients(self, states: Floats) -> Floats:
        xs = np.zeros((len(states), len(self._is_sampled)))
        xs[:, self._is_sampled] = states if self._turn is None else states @ self._turn.T
        return xs

    def draw(self, n: int) -> Floats:
        """Return about `n` draws of the coefficients, from the chains' continuation."""
        if not self._chains:
            return np.zeros((n, len(self.mean)))
        each = n // _N_CHAINS
        runs = [chain.run(max(self._n_done // 2, each), each) for chain in self._chains]
        return self._coefficients(np.vstack([draws for _, _, draws in runs]))

    def warn_unless_precise(self) -> None:
        candidates = Candidates(self.fit)
        errors = self.error[candidates.terms]
        if names := np.array(candidates.names)[errors > self._effort.tolerated].tolist():
            warn(
                f"The inclusion probabilities of {listing(names)} have a Monte Carlo error of up "
                f"to {np.nanmax(errors):.2f}, as the sampler seldom moves between models that fit "
                "about equally well. Where theory allows, leave one of the rival parameters out "
                "of the model.",
                ConvergenceWarning,
            )


def supported(inclusion: Floats, fdr: float) -> Bools:
    """Mark the largest set of likely terms whose mean chance of being zero is at most `fdr`."""
    order = np.argsort(-inclusion, kind="stable")
    false_share = np.cumsum(1 - inclusion[order]) / np.arange(1, len(order) + 1)
    is_supported = np.zeros(len(order), dtype=bool)
    is_supported[order] = (inclusion[order] > 0.5) & (false_share <= fdr)
    return is_supported


def _slabs(information: Floats, family: Ints) -> Floats:
    """By family, the (centre, standard deviation) pairs that its slab may have."""
    errors = [typical(information[family == one]) ** -0.5 for one in range(family.max() + 1)]
    lowest = _NEAREST_SLAB * np.array(errors)[:, None]
    centres = lowest * np.maximum(0.8 / lowest, 3) ** np.linspace(0, 1, _N_CENTRES)
    widths = np.repeat(centres, len(_WIDTHS), axis=1) * np.tile(_WIDTHS, _N_CENTRES)
    return np.stack([np.repeat(centres, len(_WIDTHS), axis=1), widths], axis=-1)


def _axes_of_blocks(precision: Matrix, start: Ints) -> sparse.csr_array:
    """Return the rotation within each block that makes its precision diagonal."""
    turn = sparse.eye_array(start[-1], format="lil")
    for block in np.flatnonzero(np.diff(start) > 1).tolist():
        own = slice(start[block], start[block + 1])
        turn[own, own] = np.linalg.eigh(precision[own, own])[1]
    return turn.tocsr()


def _rivals(precision: Matrix, start: Ints) -> Ints:
    """The pairs of single directions that the sampler offers to exchange."""
    blocks = np.flatnonzero(np.diff(start) == 1)
    scale = precision.diagonal()[start[blocks]] ** -0.5
    among = submatrix(precision, start[blocks], start[blocks])
    if isinstance(among, np.ndarray):
        rows, columns = np.nonzero(np.abs(among) * scale * scale[:, None] > _RIVALS)
    else:  # what the border adds to one of many groups is too little to make rivals
        rows, columns = (abs(among.part) * scale * scale[:, None] > _RIVALS / 2).nonzero()
    sizes = np.abs(among[rows, columns]) * scale[rows] * scale[columns] * (rows != columns)
    order = np.lexsort((-sizes, rows))
    rows, columns, sizes = rows[order], columns[order], sizes[order]
    is_close = (np.arange(len(rows)) - rows.searchsorted(rows) < _MOST_RIVALS) & (sizes > _RIVALS)
    pairs = np.sort([rows[is_close], columns[is_close]], axis=0).T
    return np.ascontiguousarray(blocks[np.unique(pairs, axis=0)], dtype=np.intc)


def _check_unrestricted(fit: Fit, quadratic: Quadratic, purpose: str) -> None:
    table = fit.table
    is_bounded = (np.isfinite(table.lower) | np.isfinite(table.upper)) & ~table.is_variance
    is_pinned = quadratic.precision.diagonal() > 100 * quadratic.alone.max()
    is_restricted = is_bounded[table.first_row] | (
        abs(quadratic.directions.selectable) @ is_pinned > 0
    )
    if names := table.names_of(is_restricted & fit.is_selectable):
        raise OptionError(
            f"{purpose} lets each penalized parameter take any value, but bounds or constraints "
            f"hold {listing(names)}. Remove those, or select by a criterion such as 'ebic' and "
            "check the result with stability()."
        )
