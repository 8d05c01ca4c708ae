"""The lognormal mixture: its prices, and the fit of one expiry with an analytic Jacobian.

Prices are undiscounted and in units of the forward. Components are those of the stock given that
it survives, so their weights sum to one and so does their mean. With survival probability
P = exp(−hazard), a call struck at K is the survivor's call struck at PK, and a put is the
survivor's put plus (1 − P)·K.

An expiry's parameters are, in order: N − 1 log-weights relative to the last component, the
N − 1 gaps η between successive log-means, N log-deviations ln Σ, and the cumulative hazard λT.
"""

from libc.math cimport expm1, fabs, sqrt
from libc.string cimport memset

from volsmith.kernels._least_squares cimport Problem, minimize
from volsmith.kernels.vector cimport (
    Inputs, Outputs, at_least, at_most, exp, log, mills, normal_pdf, vectorized,
)

import numpy as np

cdef enum:
    CAPACITY = 12

cdef enum:  # The rows of a table of targets, as in `mixture.Targets`.
    LOG_STRIKE, PRICE, WEIGHT, LOW, HIGH, WALL, SOFTNESS, TARGET_ROWS

cdef enum:  # Scratch rows. Three more for each component follow them.
    STRIKE, SIGN, STRUCK, ASSET, CASH, SLOPE, SCRATCH_ROWS

MOST_COMPONENTS = CAPACITY


cdef struct Legs:
    double asset  # E[S; exercised]
    double cash  # The chance of exercise.
    double bell  # φ(d2)


cdef inline Legs lognormal_legs(
    double log_distance, double mean, double strike, double deviation, double sign
) noexcept nogil:
    """`log_distance` is ln(mean/strike), and `sign` is 1 for a call and −1 for a put."""
    cdef double d2 = log_distance * (1 / deviation) - 0.5 * deviation, d1 = d2 + deviation
    cdef Legs legs
    legs.bell = normal_pdf(d2)
    cdef double asset_tail = strike * legs.bell * mills(fabs(d1))
    cdef double cash_tail = legs.bell * mills(fabs(d2))
    legs.asset = mean - asset_tail if sign * d1 > 0 else asset_tail
    legs.cash = 1 - cash_tail if sign * d2 > 0 else cash_tail
    return legs


cdef vectorized add_component(
    Py_ssize_t count, Inputs weight, Inputs log_mean, Inputs deviation, Inputs log_strike,
    Inputs sign, Outputs price, Outputs tail, Outputs density,
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double strike
    cdef Legs legs
    for i in range(count):
        strike = exp(log_strike[i])
        legs = lognormal_legs(
            log_mean[i] - log_strike[i], exp(log_mean[i]), strike, deviation[i], sign[i]
        )
        price[i] += weight[i] * sign[i] * (legs.asset - strike * legs.cash)
        tail[i] += weight[i] * legs.cash
        density[i] += weight[i] * legs.bell / deviation[i]


def survivor_values(
    const double[:, ::1] weights,
    const double[:, ::1] log_means,
    const double[:, ::1] deviations,
    const double[::1] log_strike,
    const double[::1] sign,
):
    """Price, chance of exercise and density in log-strike. An option has a column of parts."""
    cdef Py_ssize_t part, count = log_strike.shape[0], parts = weights.shape[0]
    if not (
        count == sign.shape[0] == weights.shape[1] == log_means.shape[1] == deviations.shape[1]
        and parts == log_means.shape[0] == deviations.shape[0]
    ):
        raise ValueError("Each option needs one column of components.")
    values = np.zeros((3, count))
    cdef double[:, ::1] out = values
    with nogil:
        for part in range(parts if count else 0):
            add_component(
                count, &weights[part, 0], &log_means[part, 0], &deviations[part, 0],
                &log_strike[0], &sign[0], &out[0, 0], &out[1, 0], &out[2, 0],
            )
    return values


cdef struct Expiry:
    Py_ssize_t parts
    Py_ssize_t count
    const double* targets
    const double* centre
    const double* stiffness
    double* scratch


cdef struct Components:
    double[CAPACITY] weight
    double[CAPACITY] log_mean
    double[CAPACITY] mean
    double[CAPACITY] deviation


cdef inline void unpack(Py_ssize_t parts, const double* x, Components* out) noexcept nogil:
    cdef Py_ssize_t part
    cdef double total = 0, forward = 0, level = 0
    for part in range(parts):
        out.weight[part] = exp(x[part]) if part < parts - 1 else 1.0
        level += x[parts - 2 + part] if part else 0.0
        out.log_mean[part] = level
        out.deviation[part] = exp(x[2 * parts - 2 + part])
        total += out.weight[part]
        forward += out.weight[part] * exp(level)
    level = log(forward / total)
    for part in range(parts):
        out.weight[part] /= total
        out.log_mean[part] -= level
        out.mean[part] = exp(out.log_mean[part])


def components(const double[::1] parameters):
    """The weights, log-means and deviations that an expiry's parameters stand for, as rows."""
    cdef Py_ssize_t part, parts = component_count(parameters.shape[0])
    cdef Components mix
    unpack(parts, &parameters[0], &mix)
    rows = np.empty((3, parts))
    cdef double[:, ::1] out = rows
    for part in range(parts):
        out[0, part], out[1, part] = mix.weight[part], mix.log_mean[part]
        out[2, part] = mix.deviation[part]
    return rows


cdef Py_ssize_t component_count(Py_ssize_t columns) except -1:
    if columns % 3 != 2 or columns > 3 * CAPACITY:
        raise ValueError(f"N components take 3N - 1 parameters, for N up to {CAPACITY}.")
    return (columns + 1) // 3


cdef inline void price_component(
    Py_ssize_t count, double weight, double log_level, double mean, double deviation,
    Inputs log_strike, Inputs struck, Inputs sign, Outputs asset, Outputs cash, Outputs vega,
    Outputs all_asset, Outputs all_cash,
) noexcept nogil:
    """A component's weighted and signed legs, which are also added to the totals."""
    cdef Py_ssize_t i
    cdef Legs legs
    for i in range(count):
        legs = lognormal_legs(log_level - log_strike[i], mean, struck[i], deviation, sign[i])
        asset[i] = weight * sign[i] * legs.asset
        cash[i] = weight * sign[i] * legs.cash * struck[i]
        vega[i] = weight * deviation * legs.bell * struck[i]
        all_asset[i] += asset[i]
        all_cash[i] += cash[i]


cdef inline void misfit(
    Py_ssize_t count, double default, Inputs targets, Inputs strike, Inputs sign, Inputs asset,
    Inputs cash, Outputs residual, Outputs slope,
) noexcept nogil:
    """Each residual, and its slope in the price."""
    cdef Py_ssize_t i
    cdef double price, outside, raw, square, shrink, weight, wall
    for i in range(count):
        price = asset[i] - cash[i] + (default * strike[i] if sign[i] < 0 else 0.0)
        weight, wall = targets[WEIGHT * count + i], targets[WALL * count + i]
        outside = price - at_most(
            at_least(price, targets[LOW * count + i]), targets[HIGH * count + i]
        )
        raw = weight * (price - targets[PRICE * count + i]) + wall * outside
        square = raw * raw * targets[SOFTNESS * count + i]
        shrink = 1 / sqrt(sqrt(1 + square))
        residual[i] = raw * shrink
        slope[i] = (weight + (wall if outside != 0 else 0.0)) * (
            shrink * (1 + 0.5 * square) * (shrink * shrink) * (shrink * shrink)
        )


cdef inline void differentiate(
    const Expiry* expiry, const Components* mix, Inputs scratch, Outputs jacobian
) noexcept nogil:
    """Any change of weight or gap also moves every mean, so as to keep the forward."""
    cdef Py_ssize_t i, part, parts = expiry.parts, count = expiry.count
    cdef Py_ssize_t rows = count + 3 * parts - 1
    cdef const double* slope = scratch + SLOPE * count
    cdef const double* all_asset = scratch + ASSET * count
    cdef const double* all_cash = scratch + CASH * count
    cdef const double* asset
    cdef double* column
    cdef double weight, share
    for part in range(parts):
        asset = scratch + (SCRATCH_ROWS + 3 * part) * count
        weight = mix.weight[part]
        share = weight * mix.mean[part]
        column = jacobian + (2 * parts - 2 + part) * rows
        for i in range(count):
            column[i] = slope[i] * asset[2 * count + i]
        if part == parts - 1:
            break
        column = jacobian + part * rows
        for i in range(count):
            column[i] = slope[i] * (
                asset[i] - asset[count + i] + weight * all_cash[i] - share * all_asset[i]
            )
    # A gap lifts every component above it. Summing from the top keeps far calls' slopes exact.
    for part in range(parts - 1, 0, -1):
        asset = scratch + (SCRATCH_ROWS + 3 * part) * count
        share = mix.weight[part] * mix.mean[part]
        column = jacobian + (parts - 2 + part) * rows
        for i in range(count):
            column[i] = slope[i] * (asset[i] - share * all_asset[i])
        if part < parts - 1:
            for i in range(count):
                column[i] += column[rows + i]
    column = jacobian + (3 * parts - 2) * rows
    for i in range(count):
        column[i] = slope[i] * (
            all_cash[i] + (0.5 - 0.5 * scratch[SIGN * count + i]) * scratch[STRUCK * count + i]
        )


cdef vectorized evaluate(
    const Expiry* expiry, const double* x, double* residual, double* jacobian
) noexcept nogil:
    cdef Py_ssize_t i, part, count = expiry.count, columns = 3 * expiry.parts - 1
    cdef double hazard = x[columns - 1], survival = exp(-hazard)
    cdef double* scratch = expiry.scratch
    cdef double* own
    cdef Components mix
    unpack(expiry.parts, x, &mix)
    memset(scratch + ASSET * count, 0, 2 * count * sizeof(double))
    for i in range(count):
        scratch[STRUCK * count + i] = survival * scratch[STRIKE * count + i]
    for part in range(expiry.parts):
        own = scratch + (SCRATCH_ROWS + 3 * part) * count
        price_component(
            count, mix.weight[part], mix.log_mean[part] + hazard, mix.mean[part],
            mix.deviation[part], expiry.targets + LOG_STRIKE * count, scratch + STRUCK * count,
            scratch + SIGN * count, own, own + count, own + 2 * count, scratch + ASSET * count,
            scratch + CASH * count,
        )
    misfit(
        count, -expm1(-hazard), expiry.targets, scratch + STRIKE * count, scratch + SIGN * count,
        scratch + ASSET * count, scratch + CASH * count, residual, scratch + SLOPE * count,
    )
    for i in range(columns):
        residual[count + i] = expiry.stiffness[i] * (x[i] - expiry.centre[i])
    if jacobian == NULL:
        return
    differentiate(expiry, &mix, scratch, jacobian)
    for i in range(columns):
        own = jacobian + i * (count + columns) + count
        memset(own, 0, columns * sizeof(double))
        own[i] = expiry.stiffness[i]


cdef void expiry_residuals(
    void* context, const double* x, double* residual, double* jacobian
) noexcept nogil:
    evaluate(<const Expiry*> context, x, residual, jacobian)


cdef class ExpiryProblem:
    """One expiry's least squares: a residual for each target, then stiffness·(x − centre).

    It holds scratch space, so each thread needs its own.
    """

    cdef Expiry expiry
    cdef Py_ssize_t rows, columns
    cdef const double[:, ::1] targets
    cdef const double[::1] centre, stiffness
    cdef double[:, ::1] scratch

    def __init__(self, targets, const double[::1] centre, const double[::1] stiffness):
        table = np.ascontiguousarray(targets, dtype=np.float64)
        cdef Py_ssize_t parts = component_count(centre.shape[0]), count = table.shape[1]
        if len(table) != TARGET_ROWS or not count or stiffness.shape[0] != centre.shape[0]:
            raise ValueError("An expiry needs a table of targets, and a stiffness per parameter.")
        scratch = np.empty((SCRATCH_ROWS + 3 * parts, count))
        scratch[STRIKE] = np.exp(table[LOG_STRIKE])
        scratch[SIGN] = np.where(table[LOG_STRIKE] < 0, -1.0, 1.0)
        self.targets, self.centre, self.stiffness, self.scratch = table, centre, stiffness, scratch
        self.columns = centre.shape[0]
        self.rows = count + self.columns
        self.expiry = Expiry(
            parts, count, &self.targets[0, 0], &centre[0], &stiffness[0], &self.scratch[0, 0]
        )

    def residuals(self, const double[::1] parameters):
        """The residuals, and their slopes with a row for each parameter."""
        if parameters.shape[0] != self.columns:
            raise ValueError(f"This expiry has {self.columns} parameters.")
        residual, jacobian = np.empty(self.rows), np.empty((self.columns, self.rows))
        cdef double[::1] values = residual
        cdef double[:, ::1] slopes = jacobian
        evaluate(&self.expiry, &parameters[0], &values[0], &slopes[0, 0])
        return residual, jacobian

    def solve(
        self, starts, const double[::1] lower, const double[::1] upper, int max_iterations,
        double tolerance,
    ):
        """Where each row of `starts` leads, and its sum of squares there, the best first."""
        solutions = np.array(starts, dtype=np.float64, order="C")
        costs = np.empty(len(solutions))
        cdef double[:, ::1] x = solutions
        cdef double[::1] cost = costs
        if not self.columns == x.shape[1] == lower.shape[0] == upper.shape[0]:
            raise ValueError(f"This expiry has {self.columns} parameters.")
        cdef Problem problem = Problem(
            expiry_residuals, &self.expiry, self.rows, self.columns, &lower[0], &upper[0]
        )
        cdef Py_ssize_t start
        with nogil:
            for start in range(x.shape[0]):
                cost[start] = minimize(&problem, &x[start, 0], max_iterations, tolerance)
        order = np.argsort(costs, kind="stable")
        return solutions[order], costs[order]
