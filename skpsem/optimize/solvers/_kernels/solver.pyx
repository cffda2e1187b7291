"""What every solver shares: the stopping rule, the line search and the walk along the path."""

import threading
from types import SimpleNamespace

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, fabs

from skpsem._linalg cimport copy
from skpsem.penalties._kernel cimport violation
from skpsem.optimize.solvers._kernels.predictor cimport (
    MOST_NODES, has_same_signs, last_at_delta, predict
)

# Plain integers, since NumPy takes many times longer to compare an array with an enum's member.
Outcome = SimpleNamespace(
    CONVERGED=CONVERGED, MOVING=MOVING, STALLED=STALLED, SINGULAR=SINGULAR, INFEASIBLE=INFEASIBLE
)

cdef double ARMIJO = 1e-4
cdef double ROUNDING = 1e-14
cdef double SINGULAR_CONDITIONING = 1e-9
# On a singular sample the loss falls without end as Sigma turns singular, but ever more slowly.
cdef double FALLING_CONDITIONING = 1e-2
cdef int PATIENCE = 25
# Parameters times iterations between two looks for Ctrl-C, each of which takes the GIL.
cdef Py_ssize_t WORK_BETWEEN_SIGNALS = 1000


cdef class Solver:
    """Minimize the objective plus the penalty within bounds.

    `box` has four arrays by parameter. A parameter whose `lower` and `upper` bounds are equal is
    held. Its `gradient_scale` frees a gradient of the data's units, and `typical_curvature` scales
    the damping. A point is solved when no scaled subgradient condition fails by more than `tol`.
    `may_degenerate` says that the sample is singular, so that the loss may have no minimum.
    A solver that `predicts` starts each point from a guess where it can.
    """

    def __init__(self, Objective objective, Penalty penalty, box, double tol, int max_iter):
        self.objective, self.penalty = objective, penalty
        self.lower, self.upper, self.gradient_scale, self.typical_curvature = box
        self.tol, self.max_iter, self.n_parameters = tol, max_iter, objective.n_parameters
        cdef double[:, ::1] work = np.zeros((6, self.n_parameters + 1))
        self.theta, self.gradient, self.target = work[0], work[1], work[2]
        self.trial, self.guess, self.fork_gradient = work[3], work[4], work[5]

    @property
    def can_start_afresh(self):
        """Whether `restart` leaves no trace of earlier points, and costs little."""
        return False

    cdef int restart(self) except -1 nogil:
        """Forget what was learnt about the last point."""
        return 0

    cdef int iterate(self) except -1 nogil:
        """Take one step, and keep `loss` and `gradient` current. False if there is none."""
        raise NotImplementedError

    cdef int move_to(self, const double* theta) except -1 nogil:
        cdef int q
        for q in range(self.n_parameters):
            self.theta[q] = min(max(theta[q], self.lower[q]), self.upper[q])
        self.evaluate()
        return self.restart()

    cdef int evaluate(self) except -1 nogil:
        """Put the objective at theta, and take `loss` and `gradient` from it."""
        self.loss = self.objective.evaluate(&self.theta[0])
        if self.loss < INFINITY:
            self.objective.fill_gradient(&self.gradient[0])
        return 0

    cdef int return_to_fork(self, const double* theta, double loss) except -1 nogil:
        """Move to the point that has the `fork_gradient`, but leave the objective where it is."""
        copy(self.n_parameters, theta, &self.theta[0])
        copy(self.n_parameters, &self.fork_gradient[0], &self.gradient[0])
        self.loss = loss
        return self.restart()

    cdef double measure(self) noexcept nogil:
        cdef double worst = 0, total = 0
        cdef int q
        self.penalty.localize(&self.theta[0])
        for q in range(self.n_parameters):
            total += fabs(self.gradient[q])
            worst = max(worst, self.gradient_scale[q] * violation(
                self.penalty.shapes + q, self.theta[q], self.gradient[q],
                self.lower[q], self.upper[q],
            ))
        return worst if total < INFINITY else INFINITY

    cdef bint is_solved(self) noexcept nogil:
        cdef int q
        for q in range(self.n_parameters):
            if self.tol < self.gradient_scale[q] * violation(
                self.penalty.shapes + q, self.theta[q], self.gradient[q],
                self.lower[q], self.upper[q],
            ):
                return False
        return True

    cdef int solve(self) except -1 nogil:
        self.n_iter, self.worst = 0, INFINITY
        if self.loss == INFINITY:
            return INFEASIBLE
        while True:
            self.worst = self.measure()
            if self.worst <= self.tol:
                return CONVERGED
            if self.is_degenerate():
                return SINGULAR
            if self.n_iter == self.max_iter:
                return MOVING
            self.check_signals()
            self.n_iter += 1
            if self.worst == INFINITY or not self.iterate():
                return STALLED

    cdef bint is_degenerate(self) noexcept nogil:
        if self.may_degenerate and self.n_iter >= PATIENCE:
            return self.objective.conditioning() < FALLING_CONDITIONING
        return self.objective.conditioning() < SINGULAR_CONDITIONING

    cdef int check_signals(self) except -1 nogil:
        if self.is_cancelled:
            raise KeyboardInterrupt
        self.work += self.n_parameters
        if self.hears_signals and self.work >= WORK_BETWEEN_SIGNALS:
            self.work = 0
            with gil:
                PyErr_CheckSignals()
        return 0

    cdef double noise(self, double penalty) noexcept nogil:
        """The objective's rounding error."""
        return ROUNDING * (self.objective.magnitude() + penalty)

    cdef double search(self, int max_halvings) except -1 nogil:
        """Move toward `target` as far as the objective falls enough. Return the length, or 0."""
        cdef int q, _halving, n = self.n_parameters
        cdef double length = 1, loss, penalty = self.penalty.total(&self.theta[0])
        cdef double new_penalty = self.penalty.total(&self.target[0])
        cdef double promised = new_penalty - penalty
        cdef double noise = self.noise(penalty)
        for q in range(n):
            promised += self.gradient[q] * (self.target[q] - self.theta[q])
        if not promised < noise:
            return 0
        # The whole step is a copy, so that zeros and bounds are exact.
        copy(n, &self.target[0], &self.trial[0])
        for _halving in range(max_halvings + 1):
            loss = self.objective.evaluate(&self.trial[0])
            if (
                loss - self.loss + new_penalty - penalty
                <= ARMIJO * length * promised + (noise if promised > -noise else 0)
            ):
                copy(n, &self.trial[0], &self.theta[0])
                self.loss = loss
                self.objective.fill_gradient(&self.gradient[0])
                return length
            length /= 2
            for q in range(n):
                self.trial[q] = self.theta[q] + length * (self.target[q] - self.theta[q])
            new_penalty = self.penalty.total(&self.trial[0])
        return self.evaluate()

    cdef bint set_guess(
        self, const double[:, ::1] theta, const double[:, ::1] lam, const double[:, ::1] delta,
        const int[::1] outcome, int point,
    ) noexcept nogil:
        """Predict a point from the latest ones with its delta. False if there is no prediction."""
        cdef const double* nodes[MOST_NODES]
        cdef double levels[MOST_NODES]
        cdef int q, n_nodes = 0, node = last_at_delta(delta, point)
        if self.penalty.has_local:  # their shapes belong to this point, not to the earlier ones
            return False
        # With several penalty sets, those points need not lie on one line.
        while node >= 0 and n_nodes < (MOST_NODES if lam.shape[1] == 1 else 1):
            if outcome[node] != CONVERGED:
                break
            nodes[n_nodes], levels[n_nodes] = &theta[node, 0], lam[node, 0]
            n_nodes, node = n_nodes + 1, last_at_delta(delta, node)
        if n_nodes == 0 or self.is_solved():
            return False
        if not predict(self.penalty, nodes, levels, n_nodes, lam[point, 0], &self.guess[0]):
            return False
        for q in range(self.n_parameters):
            self.guess[q] = min(max(self.guess[q], self.lower[q]), self.upper[q])
        return True

    cdef int take_guess(self, bint is_far) except -1 nogil:
        """Move to the guess, once, if it is better. What was learnt here is no use far away."""
        self.has_guess = False
        copy(self.n_parameters, &self.guess[0], &self.target[0])
        if self.search(0) == 0:
            return False
        if is_far:
            self.restart()
        return True

    def walk(
        self, start, const double[:, ::1] lam, const double[:, ::1] delta, const int[::1] parent,
        tick=None, known=None, bint afresh=False,
    ):
        """Solve a tree of points in order, each from the solution at its parent.

        Parameters
        ----------
        start : array of shape (n_parameters,)
            For the points whose parent is -1.
        lam, delta : arrays of shape (n_points, n_axes)
        parent : int array of shape (n_points,)
        tick : callable, optional
            Called after each point that is solved.
        known : tuple (theta, outcome), optional
            By point, what an earlier walk found. Only those with a negative outcome are solved;
            the others serve as parents and for guesses, and get no measures.
        afresh : bool, default=False
            Whether each point forgets what was learnt at its parent, as if that were known.

        Returns
        -------
        theta : array of shape (n_points, n_parameters)
        measures : array of shape (3, n_points)
            The loss, the objective and the largest violation.
        counts : int array of shape (2, n_points)
            The outcome and the iterations.
        """
        cdef int point, origin, before, latest = -1, n_points = len(parent), n = self.n_parameters
        cdef int fork = -1  # the latest point that is to be a parent twice
        cdef bint is_back, ticks = tick is not None
        cdef const unsigned char[::1] is_fork = mark_forks(parent)
        cdef const double[::1] first = self.objective._padded(start)
        found = np.zeros((n_points, n + 1)), np.zeros((3, n_points)), np.zeros((2, n_points), "i")
        cdef double[:, ::1] theta = found[0], measures = found[1]
        cdef int[:, ::1] counts = found[2]
        if known is None:
            counts[0, :] = -1
        else:
            found[0][:, :n], found[2][0] = known
        # Other threads get no signals, and would only wait for each other's GIL.
        self.hears_signals = threading.current_thread() is threading.main_thread()
        with nogil:
            for point in range(n_points):
                if counts[0, point] >= 0:
                    continue
                origin, before = parent[point], last_at_delta(delta, point)
                if self.may_degenerate and (
                    (origin >= 0 and counts[0, origin] == SINGULAR)
                    or (before >= 0 and counts[0, before] == SINGULAR)
                ):
                    # A weaker penalty cannot hold what a stronger one did not.
                    counts[0, point] = SINGULAR
                    measures[0, point] = measures[1, point] = measures[2, point] = INFINITY
                    continue
                while origin >= 0 and counts[0, origin] > MOVING:
                    origin = parent[origin]
                # Most often a guess leads away from a fork, whose evaluation would then be lost.
                # The guess is judged with the latest point's noise, so that must be a usual one.
                is_back = 0 <= origin == fork != latest and counts[0, latest] == CONVERGED
                is_back &= self.predicts and not afresh
                if is_back:
                    self.return_to_fork(&theta[origin, 0], measures[0, origin])
                elif afresh or origin < 0 or origin != latest:
                    self.move_to(&first[0] if origin < 0 else &theta[origin, 0])
                self.penalty.set_level(&lam[point, 0], &delta[point, 0])
                self.has_guess = self.predicts and self.set_guess(
                    theta, lam, delta, counts[0], point
                )
                # A guess that selects something else must wait until a step heads that way: the
                # parent, not the last lam, decides which local minimum this point gets.
                if self.has_guess and (
                    before == origin or has_same_signs(self.penalty, &self.theta[0], &self.guess[0])
                ):
                    is_back &= not self.take_guess(before != origin)
                if is_back:
                    self.evaluate()
                counts[0, point], latest = self.solve(), point
                counts[1, point] = self.n_iter
                copy(n, &self.theta[0], &theta[point, 0])
                if is_fork[point]:
                    fork = point
                    copy(n, &self.gradient[0], &self.fork_gradient[0])
                measures[0, point] = self.loss
                measures[1, point] = self.loss + self.penalty.total(&self.theta[0])
                measures[2, point] = self.worst
                if ticks:
                    with gil:
                        tick()
        return found[0][:, :n], found[1], found[2]


cdef bytearray mark_forks(const int[::1] parent):
    """Mark the parents of points that do not come right after them."""
    cdef bytearray marks = bytearray(len(parent))
    cdef int point
    for point in range(len(parent)):
        if 0 <= parent[point] < point - 1:
            marks[parent[point]] = True
    return marks
