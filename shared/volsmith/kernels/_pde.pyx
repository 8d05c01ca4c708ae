"""Crank-Nicolson steps of ∂V/∂τ = ½·x²·∂²V/∂x², where τ is accumulated local variance.

This is the backward equation for a discounted price in the pure stock x, and Dupire's forward
equation for a call in its strike x. Differences are taken in x, so they are exact on a forward.
"""

from libc.math cimport fabs

from volsmith.kernels.vector cimport Inputs, Outputs, at_least, vectorized

import numpy as np

cdef enum:
    # Rannacher's start: so many steps, each as so many implicit parts, damp a kink or a jump.
    SMOOTHED_STEPS = 2
    PARTS = 4
    STENCIL = 6  # Nodes in an interpolation, enough for a smooth second derivative.

# Exercise decisions that are this close are ties, which rounding would flip back and forth.
cdef double TIE = 1e-13


cdef struct System:
    # Row j of the step's operator L is down[j]·(V[j−1] − V[j]) + up[j]·(V[j+1] − V[j]).
    Py_ssize_t size
    double* down
    double* up
    double* change  # L applied to the old values.
    double* payoff
    double* held  # 1 where the option is held, and 0 where it is exercised.
    double* ratio
    double* step  # The solution: new values less old.


cdef vectorized set_operator(
    Py_ssize_t size, Inputs old, Inputs new, Inputs variance, double share, Outputs down, Outputs up
) noexcept nogil:
    """A node that moves during the step adds its motion times ∂V/∂x."""
    cdef Py_ssize_t j
    cdef double x, left, right, motion, diffusion, scale
    for j in range(1, size - 1):
        x = 0.5 * (old[j] + new[j])
        left = x - 0.5 * (old[j - 1] + new[j - 1])
        right = 0.5 * (old[j + 1] + new[j + 1]) - x
        motion = new[j] - old[j]
        diffusion = variance[j] * x * x
        scale = share / (left * right * (left + right))
        down[j] = (diffusion - motion * right) * right * scale
        up[j] = (diffusion + motion * left) * left * scale


cdef vectorized apply_operator(
    Py_ssize_t size, Inputs down, Inputs up, Inputs values, Outputs change
) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(1, size - 1):
        change[j] = down[j] * (values[j - 1] - values[j]) + up[j] * (values[j + 1] - values[j])


cdef vectorized solve(System* system, double implicit, const double* values) noexcept nogil:
    """Solves (1 − implicit·L)·step = change where held, given the step at both ends.

    Elimination runs inward from both ends at once, which halves the wait on divisions.
    """
    cdef double* ratio = system.ratio
    cdef double* step = system.step
    cdef Py_ssize_t last = system.size - 1, middle = last // 2, j
    ratio[0] = ratio[last] = 0.0
    for j in range(1, last - middle):
        if j < middle:
            eliminate(system, j, j - 1, system.down[j], system.up[j], implicit, values)
        eliminate(
            system, last - j, last - j + 1, system.up[last - j], system.down[last - j], implicit,
            values,
        )
    eliminate(system, middle, middle - 1, system.down[middle], system.up[middle], implicit, values)
    step[middle] += ratio[middle] * step[middle + 1]
    step[middle] /= 1.0 - ratio[middle] * ratio[middle + 1]
    for j in range(1, last - middle):
        if j < middle:
            step[middle - j] += ratio[middle - j] * step[middle - j + 1]
        step[middle + j] += ratio[middle + j] * step[middle + j - 1]


cdef inline void eliminate(
    System* system, Py_ssize_t j, Py_ssize_t outer, double outward, double inward, double implicit,
    const double* values,
) noexcept nogil:
    cdef double pivot
    if system.held[j] == 0:
        system.ratio[j] = 0.0
        system.step[j] = system.payoff[j] - values[j]
        return
    outward *= implicit
    inward *= implicit
    pivot = 1.0 / ((1.0 + outward + inward) - outward * system.ratio[outer])
    system.ratio[j] = inward * pivot
    system.step[j] = (system.change[j] + outward * system.step[outer]) * pivot


cdef bint revise_exercise(System* system, double implicit, const double* values) noexcept nogil:
    """One round of policy iteration, which finds an exercise region of any shape."""
    cdef double* step = system.step
    cdef double gain
    cdef bint revised = False
    cdef Py_ssize_t j
    for j in range(1, system.size - 1):
        if system.held[j] != 0:
            gain = system.payoff[j] - (values[j] + step[j]) if system.payoff[j] > 0 else 0.0
        else:
            gain = system.change[j] - step[j] + implicit * (
                system.down[j] * (step[j - 1] - step[j]) + system.up[j] * (step[j + 1] - step[j])
            )
        if gain > TIE * fabs(system.payoff[j]):
            system.held[j] = 1.0 - system.held[j]
            revised = True
    return revised


def march(
    const double[:, ::1] nodes,
    const double[:, ::1] variance,
    double[:, ::1] values,
    const double[:, ::1] exercise=None,
    bint has_lower_edge=False,
    bint has_upper_edge=False,
):
    """Fills each row of `values` from the one before it.

    `nodes` has a row for each row of values, or one for all, and `variance` a row for each step.
    Exercise at row i pays exercise[i, 0]·x + exercise[i, 1]. At an edge, the end column of `values`
    is given. Any other end is far away, and absorbs the stock.
    """
    cdef Py_ssize_t rows = values.shape[0], size = values.shape[1], last = size - 1
    cdef bint moving = nodes.shape[0] > 1, american = exercise is not None
    if (
        size < 3
        or not nodes.shape[1] == variance.shape[1] == size
        or variance.shape[0] != rows - 1
        or nodes.shape[0] not in (1, rows)
        or (american and (exercise.shape[0] != rows or exercise.shape[1] != 2))
    ):
        raise ValueError("The grid, its variances and its values must have one shape.")
    cdef double[:, ::1] scratch = np.ones((7, size))
    cdef System system = System(
        size, &scratch[0, 0], &scratch[1, 0], &scratch[2, 0], &scratch[3, 0], &scratch[4, 0],
        &scratch[5, 0], &scratch[6, 0],
    )
    cdef Py_ssize_t i, j, part, parts, attempt
    cdef const double* old
    cdef const double* new
    cdef const double* before
    cdef double* after
    cdef double implicit, done, lower, upper
    with nogil:
        for i in range(1, rows):
            old, new = &nodes[i - 1 if moving else 0, 0], &nodes[i if moving else 0, 0]
            before, after = &values[i - 1, 0], &values[i, 0]
            lower = after[0] if has_lower_edge else before[0]
            upper = after[last] if has_upper_edge else before[last]
            parts = PARTS if i <= SMOOTHED_STEPS else 1
            implicit = 1.0 if i <= SMOOTHED_STEPS else 0.5
            set_operator(size, old, new, &variance[i - 1, 0], 1.0 / parts, system.down, system.up)
            for part in range(parts):
                apply_operator(size, system.down, system.up, before, system.change)
                system.step[0] = (lower - before[0]) / (parts - part)
                system.step[last] = (upper - before[last]) / (parts - part)
                if american:
                    done = (part + 1.0) / parts
                    for j in range(size):
                        system.payoff[j] = done * (exercise[i, 0] * new[j] + exercise[i, 1]) + (
                            1 - done
                        ) * (exercise[i - 1, 0] * old[j] + exercise[i - 1, 1])
                    system.step[0] = at_least(system.step[0], system.payoff[0] - before[0])
                    system.step[last] = at_least(
                        system.step[last], system.payoff[last] - before[last]
                    )
                for attempt in range(size):
                    solve(&system, implicit, before)
                    if not american or not revise_exercise(&system, implicit, before):
                        break
                for j in range(size):
                    after[j] = before[j] + system.step[j]
                before = after


def interpolate(
    const double[::1] nodes,
    const double[:, ::1] values,
    const Py_ssize_t[::1] rows,
    const double[::1] points,
):
    """Row rows[i] of `values` at points[i], by Lagrange's formula; linear beyond the end nodes."""
    cdef Py_ssize_t size = nodes.shape[0], count = points.shape[0]
    if size < STENCIL or values.shape[1] != size or rows.shape[0] != count:
        raise ValueError("Each node needs a value, and each point a row.")
    cdef Py_ssize_t i, j, m, low, high, width
    for i in range(count):
        if not 0 <= rows[i] < values.shape[0]:
            raise ValueError("A point's row is off the grid.")
    result = np.empty(count)
    cdef double[::1] out = result
    cdef double x, above, below
    with nogil:
        for i in range(count):
            x, low, high = points[i], 0, size - 1
            while high - low > 1:
                j = (low + high) // 2
                low, high = (j, high) if nodes[j] <= x else (low, j)
            width = STENCIL if nodes[0] <= x <= nodes[size - 1] else 2
            low = max(0, min(low + 1 - width // 2, size - width))
            out[i] = 0.0
            for j in range(low, low + width):
                above = below = 1.0
                for m in range(low, low + width):
                    if m != j:
                        above *= x - nodes[m]
                        below *= nodes[j] - nodes[m]
                out[i] += values[rows[i], j] * (above / below)
    return result
