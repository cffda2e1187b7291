"""Proximal Newton steps under a penalty on differences and groups.

The quadratic model is minimized by turns. Descent splits tied sets along minimum cuts and steps
each group as a block; then one linear solve over the distinct values finishes that structure. A
value that meets another is copied from it, so ties and zeros are exact.
"""

import numpy as np

from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.math cimport INFINITY, NAN, fabs, isnan, sqrt

from skpsem._linalg cimport axpy, cholesky, cholesky_solve, copy, fill
from skpsem.methods._kernels.objective cimport Objective
from skpsem.optimize.solvers._kernels.solver cimport Solver
from skpsem.penalties._coupled cimport CoupledPenalty
from skpsem.penalties._kernel cimport (
    Shape, concavity, convex, penalty_curvature, penalty_minimizer, penalty_slope, penalty_value,
)

# Above this violation the Fisher matrix makes better steps than the Hessian.
cdef double FAR = 0.5
cdef double MIN_DAMPING = 1e-10, MAX_DAMPING = 1e8

cdef enum:
    MAX_ROUNDS = 25
    SWEEPS = 3  # in each round
    MAX_SHORTENINGS = 12


cdef class CoupledModel:
    """A quadratic model of the loss over the parameters that can move, plus the penalty."""

    cdef CoupledPenalty penalty
    cdef Shape* shapes
    cdef const double[::1] lower, upper, scale
    cdef int n, size, n_values
    cdef int[::1] position, working, leader, value_of, moving
    cdef double[::1] matrix, factor, x, slope, step, trial, pin, sums, counts, moved, product, after

    def __init__(self, CoupledPenalty penalty, box):
        self.penalty, self.n = penalty, penalty.n_parameters
        self.lower, self.upper, self.scale = box[:3]
        self.position, self.working, self.leader, self.value_of, self.moving = np.zeros(
            (5, self.n), dtype=np.intc
        )
        self.x, self.slope, self.step, self.trial, self.pin = np.zeros((5, self.n))
        self.sums, self.counts, self.moved, self.product = np.zeros((4, self.n))
        self.matrix, self.factor = np.empty((2, <Py_ssize_t>self.n * self.n))
        self.after = np.zeros(penalty.terms.n_parameters + 1)
        self.shapes = <Shape*>PyMem_Malloc(penalty.terms.n_parameters * sizeof(Shape))
        if self.shapes == NULL:
            raise MemoryError

    def __dealloc__(self):
        PyMem_Free(self.shapes)

    cdef int build(
        self, Objective objective, bint exact, double damping, const double* typical_curvature
    ) except -1 nogil:
        """Take the curvature at the objective's last point. False if a diagonal is not above 0."""
        cdef Py_ssize_t a
        cdef int q
        cdef double* diagonal
        self.size = 0
        for q in range(self.n):
            self.position[q] = self.size if self.lower[q] < self.upper[q] else -1
            if self.position[q] >= 0:
                self.working[self.size], self.size = q, self.size + 1
        objective.fill_curvature(&self.position[0], self.size, exact, &self.matrix[0])
        for a in range(self.size):
            diagonal = &self.matrix[a * (self.size + 1)]
            diagonal[0] += damping * (fabs(diagonal[0]) + typical_curvature[self.working[a]])
            if not diagonal[0] > 0:
                return False
        return True

    cdef inline double curvature(self, int q, int r) noexcept nogil:
        if self.position[q] < 0 or self.position[r] < 0:
            return 0
        return self.matrix[<Py_ssize_t>self.position[q] * self.size + self.position[r]]

    cdef void assign(self, int q, double value) noexcept nogil:
        """Change one parameter, and the loss's slopes with it."""
        cdef int a
        cdef double change = value - self.x[q]
        cdef const double* row
        if change != 0:
            row = &self.matrix[<Py_ssize_t>self.position[q] * self.size]
            for a in range(self.size):
                self.slope[self.working[a]] += change * row[a]
            self.x[q] = value

    cdef bint minimize(
        self, const double* theta, const double* gradient, bint linearize, double slack
    ) noexcept nogil:
        """Leave the model's minimizer in `x`. False if the model is not convex there."""
        cdef int term, _round, _sweep
        copy(self.n, theta, &self.x[0])
        copy(self.n, gradient, &self.slope[0])
        self.penalty.measure_sizes(theta, &self.after[0])
        for term in range(self.penalty.terms.n_parameters):
            self.shapes[term] = self.penalty.terms.shapes[term]
            if linearize and concavity(self.shapes + term) > 0:
                self.shapes[term] = convex(penalty_slope(self.shapes + term, self.after[term]), 0)
        for _round in range(MAX_ROUNDS):
            if _round and self.violation() <= slack:
                break
            for _sweep in range(SWEEPS if _round else 1):
                self.split(1, slack, _round > 0)
                self.split(-1, slack, _round > 0)
                self.step_groups(slack)
            self.find_values()
            if not self.solve(True) and not self.solve(False):
                return False
            self.advance()
        return True

    cdef double violation(self) noexcept nogil:
        return self.penalty.violation(
            &self.x[0], &self.slope[0], self.shapes, &self.lower[0], &self.upper[0], &self.scale[0]
        )

    cdef void set_pull(self) noexcept nogil:
        self.penalty.measure_sizes(&self.x[0], &self.penalty.sizes[0])
        copy(self.n, &self.slope[0], &self.penalty.pull[0])
        self.penalty.add_gradient(&self.x[0], self.shapes, &self.penalty.pull[0])

    cdef void split(self, double sign, double slack, bint moves_all) noexcept nogil:
        """Move each set that gains by it. Unless `moves_all`, only those that break a tie."""
        cdef int q, other, count
        self.set_pull()
        self.penalty.cut(
            &self.x[0], self.shapes, &self.lower[0], &self.upper[0], &self.scale[0], sign
        )
        for q in range(self.n):
            if self.penalty.reach[q] == q:
                count = 0
                for other in range(self.n):
                    if self.penalty.reach[other] == q:
                        self.moving[count], count = other, count + 1
                self.move_set(count, sign, slack, moves_all)

    cdef void move_set(self, int count, double sign, double slack, bint moves_all) noexcept nogil:
        """Move equal parameters to the model's minimum, or to the first value that they meet."""
        cdef int i, j, at, q, edge, other
        cdef double here = self.x[self.moving[0]], rate = 0, curvature = 0, there
        cdef double stop = sign * INFINITY
        cdef bint breaks = False
        for i in range(count):
            q = self.moving[i]
            rate += sign * self.slope[q]
            there = self.upper[q] if sign > 0 else self.lower[q]
            stop = there if sign * (there - stop) < 0 else stop
            breaks |= here == self.lower[q] or here == self.upper[q]
            for j in range(count):
                curvature += self.curvature(q, self.moving[j])
            for at in range(self.penalty.edge_start[q], self.penalty.edge_start[q + 1]):
                edge = self.penalty.edges[at]
                other = self.penalty.other_end(edge, q)
                if other >= 0 and self.penalty.reach[other] == self.penalty.reach[q]:
                    continue
                there = self.penalty.offset[edge] if other < 0 else self.x[other]
                curvature += 2 * self.shapes[edge].l2
                breaks |= there == here
                if sign * (there - here) > 0:
                    rate -= penalty_slope(self.shapes + edge, there - here)
                    if self.shapes[edge].l1 > 0 and sign * (there - stop) < 0:
                        stop = there
                else:
                    rate += penalty_slope(self.shapes + edge, there - here)
        if (breaks or moves_all) and curvature > 0 and -rate * self.scale[q] > slack / 2:
            there = here - sign * rate / curvature
            for i in range(count):
                self.assign(self.moving[i], stop if sign * (there - stop) > 0 else there)

    cdef void step_groups(self, double slack) noexcept nogil:
        """Take a proximal step on each group, under a bound on its curvature."""
        cdef int group, at, other, q, r, start, stop
        cdef double bound, row, before, after, size, scale
        cdef const Shape* shape
        for group in range(self.penalty.n_groups):
            start, stop = self.penalty.group_start[group], self.penalty.group_start[group + 1]
            shape, bound, before, after = self.shapes + self.penalty.n_edges + group, 0, 0, 0
            for at in range(start, stop):
                q, row = self.penalty.members[at], 0
                for other in range(start, stop):
                    r = self.penalty.members[other]
                    row += fabs(self.curvature(q, r)) / self.penalty.member_scale[r]
                bound = max(bound, row / self.penalty.member_scale[q])
            if bound == 0:
                continue
            for at in range(start, stop):
                q = self.penalty.members[at]
                scale = self.penalty.member_scale[q]
                self.moved[q] = scale * (self.x[q] - self.penalty.target[q])
                before += self.moved[q] ** 2
                self.moved[q] -= self.slope[q] / (scale * bound)
                after += self.moved[q] ** 2
            after = sqrt(after)
            if before == 0 and (bound * after - shape.l1) * self.scale[q] * scale <= slack / 2:
                continue
            size = penalty_minimizer(shape, bound, bound * after, sqrt(before))
            for at in range(start, stop):
                q = self.penalty.members[at]
                row = self.moved[q] * size / (after * self.penalty.member_scale[q]) if size else 0
                self.assign(q, min(max(self.penalty.target[q] + row, self.lower[q]), self.upper[q]))

    cdef inline int find(self, int q) noexcept nogil:
        while self.leader[q] != q:
            self.leader[q] = self.leader[self.leader[q]]
            q = self.leader[q]
        return q

    cdef void tie(self, int edge) noexcept nogil:
        """Join the sets at an edge's ends. `pin` has the value that holds a set, or NaN."""
        cdef int a = self.find(self.penalty.first[edge]), b = self.penalty.second[edge]
        if b < 0:
            self.pin[a] = self.penalty.offset[edge] if isnan(self.pin[a]) else self.pin[a]
            return
        b = self.find(b)
        self.leader[b] = a
        self.pin[a] = self.pin[b] if isnan(self.pin[a]) else self.pin[a]

    cdef void pin_group(self, int group) noexcept nogil:
        cdef int at
        for at in range(self.penalty.group_start[group], self.penalty.group_start[group + 1]):
            self.pin[self.penalty.members[at]] = self.penalty.target[self.penalty.members[at]]

    cdef void tie_zeros(self) noexcept nogil:
        """Form the sets that are tied at x, whose `sizes` are current."""
        cdef int q, term, n_edges = self.penalty.n_edges
        for q in range(self.n):
            self.leader[q] = q
            self.pin[q] = NAN if self.lower[q] < self.x[q] < self.upper[q] else self.x[q]
        for term in range(self.penalty.terms.n_parameters):
            if self.penalty.sizes[term] == 0 and self.shapes[term].l1 > 0:
                if term < n_edges:
                    self.tie(term)
                else:
                    self.pin_group(term - n_edges)

    cdef void find_values(self) noexcept nogil:
        """Number the distinct values that are free to move, in `value_of`."""
        cdef int q
        self.set_pull()
        self.tie_zeros()
        self.n_values = 0
        for q in range(self.n):
            if self.leader[q] == q:
                self.value_of[q] = self.n_values if isnan(self.pin[q]) else -1
                self.n_values += isnan(self.pin[q]) != 0
        for q in range(self.n):
            self.value_of[q] = self.value_of[self.find(q)]

    cdef inline void add(self, int q, int r, double value) noexcept nogil:
        if q >= 0 and r >= 0 and self.value_of[q] >= 0 and self.value_of[r] >= 0:
            self.factor[<Py_ssize_t>self.value_of[q] * self.n_values + self.value_of[r]] += value

    cdef bint solve(self, bint bends) noexcept nogil:
        """Put the Newton step over the distinct values in `step`, with any concavity if `bends`."""
        cdef int a, b, q, r, term, start, stop, m = self.n_values
        cdef double size, curvature, along, scale
        cdef const double* row
        cdef double* out
        fill(<Py_ssize_t>m * m, 0, &self.factor[0])
        fill(m, 0, &self.step[0])
        for a in range(self.size):
            q = self.working[a]
            if self.value_of[q] >= 0:
                self.step[self.value_of[q]] -= self.penalty.pull[q]
                row = &self.matrix[<Py_ssize_t>a * self.size]
                out = &self.factor[<Py_ssize_t>self.value_of[q] * m]
                for b in range(self.size):
                    if self.value_of[self.working[b]] >= 0:
                        out[self.value_of[self.working[b]]] += row[b]
        for term in range(self.penalty.terms.n_parameters):
            size = self.penalty.sizes[term]
            curvature = penalty_curvature(self.shapes + term, size)
            curvature = curvature if bends else max(curvature, 0)
            if term < self.penalty.n_edges:
                q, r = self.penalty.first[term], self.penalty.second[term]
                self.add(q, q, curvature)
                self.add(r, r, curvature)
                self.add(q, r, -curvature)
                self.add(r, q, -curvature)
                continue
            # A norm curves by its slope over its size, across its own direction.
            along = penalty_slope(self.shapes + term, size) / size if size else curvature
            start = self.penalty.group_start[term - self.penalty.n_edges]
            stop = self.penalty.group_start[term - self.penalty.n_edges + 1]
            for a in range(start, stop):
                q = self.penalty.members[a]
                scale = self.penalty.member_scale[q] ** 2
                self.add(q, q, along * scale)
                self.moved[q] = scale * (self.x[q] - self.penalty.target[q]) / size if size else 0
            for a in range(start, stop if size else start):
                for b in range(start, stop):
                    q, r = self.penalty.members[a], self.penalty.members[b]
                    self.add(q, r, (curvature - along) * self.moved[q] * self.moved[r])
        if m and not cholesky(&self.factor[0], m, m):
            return False
        if m:
            cholesky_solve(&self.factor[0], m, m, &self.step[0])
        return True

    cdef void advance(self) noexcept nogil:
        """Move along `step` as far as the model falls, tying the values that pass each other."""
        cdef int q, _shortening
        cdef double length = 1
        for _shortening in range(MAX_SHORTENINGS):
            self.set_trial(length)
            if self.change() < 0:
                for q in range(self.size):
                    self.slope[self.working[q]] += self.product[q]
                copy(self.n, &self.trial[0], &self.x[0])
                return
            length /= 3

    cdef void set_trial(self, double length) noexcept nogil:
        cdef int q, edge, group, at
        cdef double agreement
        cdef bint has_passed = True
        for q in range(self.n):
            self.trial[q] = self.x[q]
            if self.value_of[q] >= 0:
                self.trial[q] += length * self.step[self.value_of[q]]
        self.tie_zeros()
        for group in range(self.penalty.n_groups):
            agreement = 0
            for at in range(self.penalty.group_start[group], self.penalty.group_start[group + 1]):
                q = self.penalty.members[at]
                agreement += (
                    (self.x[q] - self.penalty.target[q]) * (self.trial[q] - self.penalty.target[q])
                    * self.penalty.member_scale[q] ** 2
                )
            if agreement < 0 and self.shapes[self.penalty.n_edges + group].l1 > 0:
                self.pin_group(group)
        for _ in range(self.n):
            self.pool()
            if not has_passed:
                break
            has_passed = False
            self.penalty.measure_sizes(&self.trial[0], &self.after[0])
            for edge in range(self.penalty.n_edges):
                if self.after[edge] * self.penalty.sizes[edge] < 0 and (
                    penalty_slope(self.shapes + edge, self.penalty.sizes[edge]) > 0
                    and self.shapes[edge].l1 > 0
                ):
                    has_passed = True
                    self.tie(edge)

    cdef void pool(self) noexcept nogil:
        """Give each set in `trial` one value within its members' bounds."""
        cdef int q, a
        fill(self.n, 0, &self.sums[0])
        fill(self.n, 0, &self.counts[0])
        for q in range(self.n):
            a = self.find(q)
            self.sums[a] += self.trial[q] - self.trial[a]
            self.counts[a] += 1
        for q in range(self.n):
            if self.leader[q] == q:
                self.sums[q] = self.trial[q] + self.sums[q] / self.counts[q]
                self.sums[q] = self.sums[q] if isnan(self.pin[q]) else self.pin[q]
        for q in range(self.n):
            a = self.find(q)
            self.sums[a] = min(max(self.sums[a], self.lower[q]), self.upper[q])
        for q in range(self.n):
            self.trial[q] = min(max(self.sums[self.find(q)], self.lower[q]), self.upper[q])

    cdef double change(self) noexcept nogil:
        """The model's value at `trial` less that at x. `product` gets the change in the slopes."""
        cdef int a, term, q
        cdef double total = 0
        fill(self.size, 0, &self.product[0])
        for a in range(self.size):
            q = self.working[a]
            if self.trial[q] != self.x[q]:
                axpy(
                    self.size, self.trial[q] - self.x[q], &self.matrix[<Py_ssize_t>a * self.size],
                    &self.product[0],
                )
        for a in range(self.size):
            q = self.working[a]
            total += (self.trial[q] - self.x[q]) * (self.slope[q] + self.product[a] / 2)
        self.penalty.measure_sizes(&self.trial[0], &self.after[0])
        for term in range(self.penalty.terms.n_parameters):
            total += (
                penalty_value(self.shapes + term, self.after[term])
                - penalty_value(self.shapes + term, self.penalty.sizes[term])
            )
        return total


cdef class CoupledNewton(Solver):
    """Without `use_hessian` this is Fisher scoring."""

    cdef CoupledPenalty coupled
    cdef CoupledModel model
    cdef bint use_hessian
    cdef double damping

    def __init__(
        self, Objective objective, CoupledPenalty penalty, box, double tol, int max_iter,
        bint use_hessian,
    ):
        Solver.__init__(self, objective, penalty, box, tol, max_iter)
        self.coupled, self.model = penalty, CoupledModel(penalty, box)
        self.use_hessian = use_hessian

    cdef int restart(self) except -1 nogil:
        self.damping = MIN_DAMPING
        return 0

    cdef double measure(self) noexcept nogil:
        cdef int q
        for q in range(self.n_parameters):
            if not fabs(self.gradient[q]) < INFINITY:
                return INFINITY
        self.coupled.localize(&self.theta[0])
        return self.coupled.violation(
            &self.theta[0], &self.gradient[0], self.coupled.terms.shapes, &self.lower[0],
            &self.upper[0], &self.gradient_scale[0],
        )

    cdef int iterate(self) except -1 nogil:
        cdef double length = self.step(True, 3) if self.use_hessian and self.worst < FAR else 0
        while length == 0 and self.damping < MAX_DAMPING:
            length = self.step(False, 20)
            if length == 0:
                self.damping = max(100 * self.damping, 1e-4)
        if length == 0:
            self.restart()
        elif length == 1:
            self.damping = max(self.damping / 10, MIN_DAMPING)
        elif length < 0.2:
            self.damping = max(10 * self.damping, 1e-4)
        return length > 0

    cdef double step(self, bint exact, int max_halvings) except -1 nogil:
        """Step on the penalty itself, or else on its tangent. Return the length, or 0."""
        cdef int linearize
        cdef double length = 0, slack = max(self.tol / 4, self.worst * min(self.worst, 0.1) / 10)
        if self.model.build(self.objective, exact, self.damping, &self.typical_curvature[0]):
            for linearize in range(2):
                if length == 0 and self.model.minimize(
                    &self.theta[0], &self.gradient[0], linearize, slack
                ):
                    copy(self.n_parameters, &self.model.x[0], &self.target[0])
                    length = self.search(max_halvings if linearize else 1)
        return length
