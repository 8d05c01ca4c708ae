"""Bounded nonlinear least squares for a few parameters.

Levenberg-Marquardt, with Transtrum and Sethna's geodesic acceleration: smile fits have long curved
valleys, which a second-order correction follows in far fewer steps.
"""

from libc.math cimport INFINITY, fmax, fmin, sqrt
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy

import numpy as np

cdef extern from *:
    """
    #include "vector.h"

    VS_VECTORIZED static double dot(const double *a, const double *b, Py_ssize_t count) {
        double sum = 0;
        #pragma omp simd reduction(+:sum)
        for (Py_ssize_t i = 0; i < count; i++) sum += a[i] * b[i];
        return sum;
    }
    """
    double dot(const double* a, const double* b, Py_ssize_t count) noexcept nogil

cdef double FIRST_DAMPING = 1e-3
cdef double LEAST_DAMPING = 1e-14
cdef double MOST_DAMPING = 1e10
# A parameter that has next to no effect is still damped, by this share of the stiffest one's scale.
cdef double LEAST_SCALE = 1e-10
# The share of a step at which its curvature is probed, and the largest correction that is trusted.
cdef double PROBE = 0.1
cdef double MOST_BEND = 0.75
# One small gain may only mean too much damping.
cdef int SMALL_GAINS_TO_STOP = 3


cdef struct Work:
    double* residual
    double* jacobian
    double* trial_residual
    double* trial_jacobian
    double* normal
    double* factor
    double* gradient
    double* scale
    double* step
    double* bend
    double* trial
    double* is_free


cdef double minimize(
    const Problem* problem, double* x, int max_iterations, double tolerance
) noexcept nogil:
    cdef Py_ssize_t m = problem.rows, n = problem.columns
    cdef double* memory = <double*> malloc((2 * (n + 1) * m + 2 * n * n + 6 * n) * sizeof(double))
    if memory == NULL:
        return INFINITY
    cdef Work work
    work.residual = memory
    work.trial_residual = work.residual + m
    work.jacobian = work.trial_residual + m
    work.trial_jacobian = work.jacobian + m * n
    work.normal = work.trial_jacobian + m * n
    work.factor = work.normal + n * n
    work.gradient = work.factor + n * n
    work.scale = work.gradient + n
    work.step = work.scale + n
    work.bend = work.step + n
    work.trial = work.bend + n
    work.is_free = work.trial + n
    cdef double cost = descend(problem, &work, x, max_iterations, tolerance)
    free(memory)
    return cost


cdef double descend(
    const Problem* problem, Work* work, double* x, int max_iterations, double tolerance
) noexcept nogil:
    cdef Py_ssize_t j, m = problem.rows, n = problem.columns
    cdef double cost, trial_cost, damping = FIRST_DAMPING, growth
    cdef int small_gains = 0
    for j in range(n):
        x[j] = within_bounds(problem, j, x[j])
        work.scale[j] = 0
    problem.residuals(problem.context, x, work.residual, work.jacobian)
    cost = dot(work.residual, work.residual, m)
    if not cost < INFINITY:
        return INFINITY
    for _ in range(max_iterations):
        form_normal_equations(problem, work)
        growth = 2
        while True:
            if propose(problem, work, x, damping):
                problem.residuals(
                    problem.context, work.trial, work.trial_residual, work.trial_jacobian
                )
                trial_cost = dot(work.trial_residual, work.trial_residual, m)
                if trial_cost <= cost:
                    break
            damping *= growth
            growth *= 2
            if damping > MOST_DAMPING:
                return cost
        small_gains = small_gains + 1 if cost - trial_cost <= tolerance * cost else 0
        cost = trial_cost
        memcpy(x, work.trial, n * sizeof(double))
        work.residual, work.trial_residual = work.trial_residual, work.residual
        work.jacobian, work.trial_jacobian = work.trial_jacobian, work.jacobian
        damping = fmax(damping / 4, LEAST_DAMPING)
        if small_gains == SMALL_GAINS_TO_STOP:
            break
    return cost


cdef inline double within_bounds(const Problem* problem, Py_ssize_t j, double value) noexcept nogil:
    return fmin(fmax(value, problem.lower[j]), problem.upper[j])


cdef void form_normal_equations(const Problem* problem, Work* work) noexcept nogil:
    """JᵀJ and Jᵀr. Each parameter's scale is the largest diagonal so far, after Moré."""
    cdef Py_ssize_t i, j, m = problem.rows, n = problem.columns
    cdef double stiffest = 1e-280
    for j in range(n):
        work.gradient[j] = dot(work.jacobian + j * m, work.residual, m)
        for i in range(j + 1):
            work.normal[j * n + i] = dot(work.jacobian + j * m, work.jacobian + i * m, m)
            work.normal[i * n + j] = work.normal[j * n + i]
        stiffest = fmax(stiffest, work.normal[j * n + j])
    for j in range(n):
        work.scale[j] = fmax(work.scale[j], fmax(work.normal[j * n + j], LEAST_SCALE * stiffest))


cdef bint propose(
    const Problem* problem, Work* work, const double* x, double damping
) noexcept nogil:
    """Sets `trial`, unless this damping is too weak to give a step that can be trusted."""
    cdef Py_ssize_t i, j, m = problem.rows, n = problem.columns
    cdef double step_size = 0, bend_size = 0
    if not bounded_step(problem, work, x, damping):
        return False
    for j in range(n):
        work.trial[j] = x[j] + PROBE * work.step[j]
    problem.residuals(problem.context, work.trial, work.trial_residual, NULL)
    for i in range(m):
        work.trial_residual[i] -= work.residual[i]
    for j in range(n):
        work.bend[j] = work.is_free[j] * 2 / PROBE * (
            dot(work.normal + j * n, work.step, n)
            - dot(work.jacobian + j * m, work.trial_residual, m) / PROBE
        )
    back_substitute(work.factor, work.bend, n)
    for j in range(n):
        step_size += work.scale[j] * work.step[j] * work.step[j]
        bend_size += work.scale[j] * work.bend[j] * work.bend[j]
        work.trial[j] = within_bounds(problem, j, x[j] + work.step[j] + work.bend[j] / 2)
    return bend_size <= MOST_BEND * MOST_BEND * step_size


cdef bint bounded_step(
    const Problem* problem, Work* work, const double* x, double damping
) noexcept nogil:
    """The damped Gauss-Newton step. A parameter that would cross a bound stops on it."""
    cdef Py_ssize_t j, first, n = problem.columns
    cdef double room, share, least_share, first_room = 0
    cdef double* move = work.bend
    for j in range(n):
        work.step[j] = 0
        work.is_free[j] = not (
            (x[j] <= problem.lower[j] and work.gradient[j] >= 0)
            or (x[j] >= problem.upper[j] and work.gradient[j] <= 0)
        )
    while True:
        if not factorize(work, n, damping):
            return False
        for j in range(n):
            move[j] = -work.is_free[j] * (work.gradient[j] + dot(work.normal + j * n, work.step, n))
        back_substitute(work.factor, move, n)
        first, least_share = -1, 1
        for j in range(n):
            if move[j] != 0:
                room = (problem.upper[j] if move[j] > 0 else problem.lower[j]) - x[j]
                share = room / move[j]
                if share < least_share:
                    first, least_share, first_room = j, share, room
        if first < 0:
            break
        work.is_free[first] = False
        work.step[first] = first_room
    for j in range(n):
        work.step[j] += move[j]
    return True


cdef bint factorize(Work* work, Py_ssize_t n, double damping) noexcept nogil:
    """Cholesky's factor of the damped system, with the identity for parameters that are held."""
    cdef Py_ssize_t i, j, k
    cdef double entry
    cdef double* factor = work.factor
    for j in range(n):
        for i in range(j + 1):
            entry = work.normal[j * n + i] * work.is_free[i] * work.is_free[j]
            for k in range(i):
                entry -= factor[j * n + k] * factor[i * n + k]
            if i < j:
                factor[j * n + i] = entry / factor[i * n + i]
                continue
            entry += damping * work.scale[j] if work.is_free[j] else 1
            if not 0 < entry < INFINITY:
                return False
            factor[j * n + j] = sqrt(entry)
    return True


cdef void back_substitute(const double* factor, double* vector, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i, j
    for j in range(n):
        for i in range(j):
            vector[j] -= factor[j * n + i] * vector[i]
        vector[j] /= factor[j * n + j]
    for j in range(n - 1, -1, -1):
        for i in range(j + 1, n):
            vector[j] -= factor[i * n + j] * vector[i]
        vector[j] /= factor[j * n + j]


cdef class Callback:
    """Residuals written in Python. An error in them is kept, and raised after the solve."""

    cdef object function, error
    cdef Py_ssize_t rows, columns


cdef void call_python(
    void* context, const double* x, double* residual, double* jacobian
) noexcept nogil:
    with gil:
        fill_from_python(<Callback> context, x, residual, jacobian)


cdef void fill_from_python(
    Callback callback, const double* x, double* residual, double* jacobian
) noexcept:
    cdef Py_ssize_t m = callback.rows, n = callback.columns
    residual[0] = INFINITY
    if callback.error is not None:
        return
    try:
        values, slopes = callback.function(np.array(<double[:n]> <double*> x))
        np.asarray(<double[:m]> residual)[:] = values
        if jacobian != NULL:
            np.asarray(<double[:n, :m]> jacobian)[:] = slopes
    except BaseException as error:
        callback.error = error


def least_squares(function, start, lower, upper, int max_iterations=200, double tolerance=1e-10):
    """The solution and its sum of squares. `function(x)` gives residuals and their slopes."""
    solution = np.clip(np.asarray(start, dtype=np.float64), lower, upper)
    cdef double[::1] x = solution
    cdef const double[::1] low = np.full(len(solution), lower, dtype=np.float64)
    cdef const double[::1] high = np.full(len(solution), upper, dtype=np.float64)
    cdef Callback callback = Callback()
    callback.function = function
    callback.rows, callback.columns = len(function(solution)[0]), len(solution)
    if not callback.rows:
        return solution, 0.0
    cdef Problem problem = Problem(
        call_python, <void*> callback, callback.rows, callback.columns, &low[0], &high[0]
    )
    cost = minimize(&problem, &x[0], max_iterations, tolerance)
    if callback.error is not None:
        raise callback.error
    return solution, cost
