"""Solves a `SplineModel` under no-arbitrage constraints, all expiries at once.

This is Mehrotra's primal-dual interior-point method, with the butterfly condition linearized
afresh at each step. A constraint touches only one smile or two neighbours, so each step is one
banded factorization, and the cost is linear in the number of expiries.
"""

cimport cython
from libc.math cimport INFINITY, fabs, isfinite, sqrt
from libc.string cimport memcpy

from volsmith.kernels._banded cimport banded_row, factorize, solve_factored
from volsmith.kernels._spline_basis cimport (
    Point, Row, add_row, add_row_square, combine, dot4, locate, row_dot,
)
from volsmith.kernels._spline_model cimport Quote, SplineModel
from volsmith.kernels.vector cimport vectorized

# A step stops this far along the way to a bound.
cdef double STEP_BACK = 0.995
# In one step no total variance loses more than this share of itself, so g stays defined.
cdef double MAX_SHRINK = 0.6
# The barrier's last weight. It costs about this much chi-square for each constraint.
cdef double FINAL_BARRIER = 1e-4
# The quotes are weighed again while the barrier is below this, a limited number of times.
cdef double REWEIGH_BELOW = 0.3
# Every constraint gives a little under a huge force, which keeps the factorization sound.
cdef double LEAST_SOFTNESS = 1e-14

# Positions are in half-spreads from the middle of a quote's spread. The smile is held inside
# `EDGE` by a soft constraint, made once it comes past `WATCH_FROM` unless it is past `WATCH_UNTIL`.
cdef double EDGE = 0.92
cdef double WATCH_FROM = 0.65
cdef double WATCH_UNTIL = 6
# The force of that constraint is half its greatest this far past the edge.
cdef double EDGE_GIVE = 0.04

cdef struct Constraint:
    # row·x - bound + softness·force = slack, with slack and force positive.
    Row row
    double bound
    double softness
    double slack
    double force
    double gap  # What the equation above is out by.
    double stiffness
    double push
    double slack_step
    double force_step

cdef struct Butterfly:
    Point early
    Point late
    double k
    double mix
    double kept
    double margin
    double variance
    Py_ssize_t constraint


@cython.final
cdef class SplineSolver:
    cdef SplineModel model
    cdef Constraint* constraints
    cdef Butterfly* butterflies
    cdef Py_ssize_t count, fixed_count, butterfly_count
    cdef unsigned char* watched_sides
    cdef double edge_force
    cdef double* descent
    cdef double* step

    def __cinit__(
        self, SplineModel model, const double[:, ::1] terms, const double[::1] softness,
        const double[:, ::1] butterflies, double edge_force,
    ):
        """Each linear term is to be at least zero, or cost its square over `softness`.

        `butterflies` has a row (smile, k, mix, margin) for g ≥ margin, with `mix` as in the
        certificate. `edge_force` is the most chi-square that is given up to bring a quote one
        half-spread nearer to its spread.
        """
        cdef Py_ssize_t i, smile, linear = terms.shape[0]
        cdef Constraint* constraint
        cdef Butterfly* butterfly
        self.model, self.butterfly_count = model, butterflies.shape[0]
        self.count = self.fixed_count = linear + self.butterfly_count
        self.edge_force = edge_force
        self.watched_sides = <unsigned char*>model.allocate(model.quote_count, 1)
        self.constraints = <Constraint*>model.allocate(
            self.count + 2 * model.quote_count, sizeof(Constraint)
        )
        self.butterflies = <Butterfly*>model.allocate(self.butterfly_count, sizeof(Butterfly))
        self.descent = <double*>model.allocate(model.normal.size, sizeof(double))
        self.step = <double*>model.allocate(model.normal.size, sizeof(double))
        with nogil:
            for i in range(linear):
                constraint = self.constraints + i
                model.fill_row(&terms[i, 0], &constraint.row)
                constraint.bound, constraint.softness = terms[i, 9], softness[i]
            for i in range(self.butterfly_count):
                butterfly, constraint = self.butterflies + i, self.constraints + linear + i
                smile, butterfly.k = <Py_ssize_t>butterflies[i, 0], butterflies[i, 1]
                butterfly.mix, butterfly.kept, butterfly.margin = butterflies[i, 2], 1, butterflies[i, 3]
                butterfly.constraint = linear + i
                if smile == model.basis.smiles - 1:
                    butterfly.mix, butterfly.kept = 0, 1 - butterfly.mix
                locate(&model.basis, smile, butterfly.k, &butterfly.early)
                constraint.row.first, constraint.row.second = butterfly.early.first, -1
                if butterfly.mix:
                    locate(&model.basis, smile + 1, butterfly.k, &butterfly.late)
                    constraint.row.second = butterfly.late.first
            for i in range(self.count):
                self.constraints[i].softness += LEAST_SOFTNESS
                model.widen(&self.constraints[i].row)

    def solve(self, double barrier, double least_slack, int reweighings, int max_steps):
        """Moves the model to the constrained optimum, and says whether it got there."""
        cdef int steps = 0
        cdef double length
        cdef bint settled = False, converged = False
        with nogil:
            self.start(barrier, least_slack)
            self.reweigh(barrier)
            while steps < max_steps:
                if steps and barrier < REWEIGH_BELOW and reweighings > 0:
                    reweighings -= 1
                    settled &= not self.reweigh(barrier)
                converged = settled and self.is_feasible()
                if converged:
                    break
                advance(self, &barrier, &length)
                steps += 1
                if length == 0:
                    break
                settled = barrier < 3 * FINAL_BARRIER and length > 0.5
        return converged

    cdef void start(self, double barrier, double least_slack) noexcept nogil:
        cdef Constraint* constraint
        cdef Py_ssize_t i
        self.linearize()
        for i in range(self.count):
            constraint = self.constraints + i
            constraint.slack = max(fabs(excess(constraint, self.model.x)), least_slack)
            constraint.force = barrier / constraint.slack

    cdef bint reweigh(self, double barrier) noexcept nogil:
        """Weighs the quotes again and watches those near an edge. Says whether much changed."""
        cdef Py_ssize_t i
        cdef Constraint* c
        cdef const Quote* quote
        cdef double softness, position
        cdef bint changed = False
        cdef int side
        self.model.reweigh(0)
        for i in range(self.fixed_count, self.count):
            c = self.constraints + i
            softness = self.edge_softness(excess(c, self.model.x))
            changed |= fabs(softness - c.softness) > 0.4 * max(softness, c.softness)
            c.softness = softness
        for i in range(self.model.quote_count):
            quote = self.model.quotes + i
            position = (2 * quote.value - quote.low - quote.high) / (quote.high - quote.low)
            side = 1 if position < 0 else 2
            if WATCH_FROM < fabs(position) < WATCH_UNTIL and not self.watched_sides[i] & side:
                self.watched_sides[i] |= side
                self.watch(quote, 1 if position < 0 else -1, barrier)
                changed |= fabs(position) > EDGE
        return changed

    cdef void watch(self, const Quote* quote, double inward, double barrier) noexcept nogil:
        """Adds the constraint at one edge of a spread, starting it on the central path."""
        cdef Constraint* c = self.constraints + self.count
        cdef double room, scale = 2 * inward / (quote.high - quote.low)
        cdef int r
        self.count += 1
        c.row.first, c.row.second = quote.first, -1
        for r in range(4):
            c.row.a[r] = scale * quote.basis[r]
        c.bound = scale * (quote.low + quote.high) / 2 - EDGE
        room = excess(c, self.model.x)
        c.softness = self.edge_softness(room)
        c.slack = (room + sqrt(room**2 + 4 * c.softness * barrier)) / 2
        c.force = barrier / c.slack

    cdef inline double edge_softness(self, double room) noexcept nogil:
        """The force is about constant just outside, and fades where a quote is more likely stale."""
        cdef double outside = max(-room, 0)
        return (EDGE_GIVE + outside) * (1 + outside**2) / self.edge_force

    cdef bint is_feasible(self) noexcept nogil:
        """Whether each constraint is met, a butterfly to within half its margin."""
        cdef const Constraint* constraint
        cdef Py_ssize_t i, linear = self.fixed_count - self.butterfly_count
        cdef double allowed
        for i in range(self.fixed_count):
            constraint = self.constraints + i
            allowed = self.butterflies[i - linear].margin / 2 if i >= linear else 1e-8
            if excess(constraint, self.model.x) + constraint.softness * constraint.force < -allowed:
                return False
        return True

    cdef void linearize(self) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.butterfly_count):
            linearize(self.butterflies + i, self.constraints, self.model.x)

    cdef double take_step(self, double* barrier) noexcept nogil:
        """One predictor and corrector. Gives the share of the full step that was taken."""
        cdef Py_ssize_t i, size = self.model.normal.size
        cdef Constraint* c
        cdef double* x = self.model.x
        cdef double length, goal, total = 0, predicted = 0
        self.model.assemble(self.descent)
        self.subtract_normal_product()
        for i in range(self.count):
            c = self.constraints + i
            c.gap = excess(c, x) + c.softness * c.force - c.slack
            c.stiffness = c.force / (c.slack + c.softness * c.force)
            c.push = -c.slack - c.gap
            add_row_square(&c.row, c.stiffness, &self.model.normal)
            total += c.slack * c.force
        factorize(&self.model.normal)
        length = min(self.direction(), 1)
        for i in range(self.count):
            c = self.constraints + i
            predicted += (c.slack + length * c.slack_step) * (c.force + length * c.force_step)
        goal = max(min(predicted / total, 1)**3 * total / self.count, FINAL_BARRIER)
        for i in range(self.count):
            c = self.constraints + i
            c.push += (goal - length * c.slack_step * c.force_step) / c.force
        length = min(STEP_BACK * self.direction(), self.shrink_limit(), 1)
        total = 0
        for i in range(size):
            total += self.step[i]
        if not isfinite(total * length):
            return 0
        for i in range(size):
            x[i] += length * self.step[i]
        total = 0
        for i in range(self.count):
            c = self.constraints + i
            c.slack += length * c.slack_step
            c.force += length * c.force_step
            total += c.slack * c.force
        barrier[0] = total / self.count
        return length

    cdef void subtract_normal_product(self) noexcept nogil:
        """Turns `descent` from the pull of the normal equations into their residual."""
        cdef Py_ssize_t i, j
        cdef const double* row
        cdef const double* x = self.model.x
        cdef double total
        for i in range(self.model.normal.size):
            row = banded_row(&self.model.normal, i)
            total = row[i] * x[i]
            for j in range(i + 1, self.model.normal.ends[i]):
                total += row[j] * x[j]
                self.descent[j] -= row[j] * x[i]
            self.descent[i] -= total

    cdef double direction(self) noexcept nogil:
        """Solves for the step, and gives how far along it every slack and force stays positive."""
        cdef Py_ssize_t i
        cdef Constraint* c
        cdef double moved, fastest = 1e-300
        memcpy(self.step, self.descent, self.model.normal.size * sizeof(double))
        for i in range(self.count):
            c = self.constraints + i
            add_row(&c.row, c.force + c.stiffness * c.push, self.step)
        solve_factored(&self.model.normal, self.step)
        for i in range(self.count):
            c = self.constraints + i
            moved = row_dot(&c.row, self.step)
            c.force_step = c.stiffness * (c.push - moved)
            c.slack_step = moved + c.softness * c.force_step + c.gap
            if -c.slack_step > fastest * c.slack:
                fastest = -c.slack_step / c.slack
            if -c.force_step > fastest * c.force:
                fastest = -c.force_step / c.force
        return 1 / fastest

    cdef double shrink_limit(self) noexcept nogil:
        cdef const Butterfly* butterfly
        cdef Py_ssize_t i
        cdef double change, limit = INFINITY
        for i in range(self.butterfly_count):
            butterfly = self.butterflies + i
            change = dot4(butterfly.early.value, self.step + butterfly.early.first)
            if change < -MAX_SHRINK * butterfly.variance and butterfly.variance > 0:
                limit = min(limit, -MAX_SHRINK * butterfly.variance / change)
        return limit


cdef vectorized advance(SplineSolver solver, double* barrier, double* length) noexcept nogil:
    length[0] = solver.take_step(barrier)
    solver.linearize()


cdef inline double excess(const Constraint* constraint, const double* x) noexcept nogil:
    return row_dot(&constraint.row, x) - constraint.bound


cdef inline void linearize(Butterfly* point, Constraint* constraints, const double* x) noexcept nogil:
    """Sets the constraint to the tangent of g − margin.

    The square in g keeps the sign of its root. Without arbitrage that root is positive, and
    with the sign a smile that is much too steep is not mistaken for a sound one.
    """
    cdef Constraint* constraint = constraints + point.constraint
    cdef const double* own = x + point.early.first
    cdef double w = dot4(point.early.value, own), slope = dot4(point.early.slope, own)
    cdef double curvature = dot4(point.early.curvature, own), mix = point.mix
    point.variance = w
    if mix:
        own = x + point.late.first
        w += mix * (dot4(point.late.value, own) - w)
        slope += mix * (dot4(point.late.slope, own) - slope)
        curvature += mix * (dot4(point.late.curvature, own) - curvature)
    cdef double inverse = 1 / w, ratio = point.kept * inverse
    cdef double lead = 1 - point.k * slope * ratio / 2
    cdef double size = max(fabs(lead), 0.05), pull = (ratio + 0.25) / 4
    cdef double by_value = (size * point.k + slope / 4) * slope * ratio * inverse
    cdef double by_slope = -size * point.k * ratio - 2 * pull * slope
    cdef double g = lead * fabs(lead) - pull * slope**2 + curvature / 2
    combine(&point.early, (1 - mix) * by_value, (1 - mix) * by_slope, (1 - mix) / 2, constraint.row.a)
    if mix:
        combine(&point.late, mix * by_value, mix * by_slope, mix / 2, constraint.row.b)
    constraint.bound = by_value * w + by_slope * slope + curvature / 2 - g + point.margin
