"""American values under flat rates, from the integral equation of the exercise boundary.

The method is that of Andersen, Lake and Offengenden, "High-performance American option pricing":
ln²(B/B₀) is a polynomial in √τ, found by a fixed-point iteration at Chebyshev nodes.
Only puts with a strike of one are priced, and only those with one boundary: the rate is positive.
"""

from libc.math cimport INFINITY, fabs, sqrt
from libc.stdlib cimport free, malloc

from volsmith.kernels._black cimport black
from volsmith.kernels.vector cimport (
    Inputs, Outputs, at_least, exp, log, normal_cdf, normal_pdf, vectorized,
)

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev, legendre

cdef enum:
    LANES = 32
    MOST_NODES = 32

ctypedef double[LANES] Lanes

# Smooth pasting counts for deviation/(a + b·|drift|/deviation). Both were found by trial.
cdef double BLEND_BASE = 0.1, BLEND_DRIFT = 1.3

# A time τ is split into the wait s and the time then left, as s = τ·sin²θ. That takes the square
# roots out of both ends of an integral, which is then done by Gauss-Legendre in θ.
cdef struct Rule:
    Py_ssize_t points
    const double* sines
    const double* weights  # For ds/τ.
    const double* mixes  # At each point, the weight of each node in the boundary's polynomial.

cdef struct Scheme:
    Py_ssize_t nodes
    Py_ssize_t rounds
    const double* roots  # √(τ/years) at each node. The last is one.
    Rule boundary  # With mixes for each node in turn.
    Rule premium

cdef struct Puts:
    Lanes spot, years, vol, rate, carry
    Lanes limit  # ln B₀, the boundary at expiry.

cdef struct Point:  # What the rounds leave unchanged, for one wait.
    Lanes deviation, precision, drift, interest, income


cdef inline void lay_point(
    Point* point, const Puts* puts, double root, double weight
) noexcept nogil:
    """For a wait of root²·years. A `weight` of zero gives the plain discount factors."""
    cdef Py_ssize_t lane
    cdef double wait, rate, carry, span
    for lane in range(LANES):
        wait, rate, carry = root * root * puts.years[lane], puts.rate[lane], puts.carry[lane]
        point.deviation[lane] = puts.vol[lane] * sqrt(wait)
        point.precision[lane] = 1 / point.deviation[lane]
        point.drift[lane] = (rate - carry + 0.5 * puts.vol[lane] * puts.vol[lane]) * wait
        span = weight * puts.years[lane]
        point.interest[lane] = exp(-rate * wait) * (rate * span if weight else 1)
        point.income[lane] = exp(-carry * wait) * (carry * span if weight else 1)


cdef inline void depth_at(
    Outputs depth, const Lanes* depths, Inputs mix, Py_ssize_t nodes
) noexcept nogil:
    """ln(B₀/B) between the nodes, from its values at them."""
    cdef Py_ssize_t lane, node
    for lane in range(LANES):
        depth[lane] = 0
    for node in range(nodes):
        for lane in range(LANES):
            depth[lane] += mix[node] * depths[node][lane] * depths[node][lane]
    for lane in range(LANES):
        depth[lane] = sqrt(at_least(depth[lane], 0.0))


cdef inline void guess_boundary(
    Lanes* depths, const Puts* puts, const Scheme* scheme
) noexcept nogil:
    """Depths ln(B₀/B) that run from zero at expiry toward that of the perpetual put."""
    cdef Py_ssize_t lane, node
    cdef Lanes deepest, pace
    cdef double variance, drift, power, deviation, spread
    for lane in range(LANES):
        variance = puts.vol[lane] * puts.vol[lane]
        drift = puts.rate[lane] - puts.carry[lane] - 0.5 * variance
        power = (drift + sqrt(drift * drift + 2 * puts.rate[lane] * variance)) / variance
        deepest[lane] = at_least(puts.limit[lane] + log(1 + 1 / at_least(power, 1e-12)), 1e-12)
    for node in range(scheme.nodes):
        for lane in range(LANES):
            deviation = puts.vol[lane] * sqrt(puts.years[lane]) * scheme.roots[node]
            # Near expiry the depth in deviations grows as the root of a logarithm.
            spread = at_least(puts.rate[lane] - puts.carry[lane], 0.1 * puts.rate[lane])
            spread = puts.vol[lane] * puts.vol[lane] / (5 * spread * deviation)
            pace[lane] = sqrt(2 * log(2 + spread)) * deviation + puts.limit[lane]
            pace[lane] = at_least(pace[lane], 0.6 * deviation)
            depths[node][lane] = deepest[lane] * (1 - exp(-pace[lane] / deepest[lane]))


cdef inline void improve_node(
    Lanes* depths, Py_ssize_t node, const Puts* puts, const Scheme* scheme, const Point* points
) noexcept nogil:
    """Both value matching and smooth pasting say B = cash/stock, each with its own two sums.

    Iterating the first creeps up on the boundary, and the second overshoots it, the more so the
    stronger the drift. A blend of the two settles in a few rounds.
    """
    cdef Py_ssize_t lane, k, count = scheme.boundary.points
    cdef const double* mixes = scheme.boundary.mixes + node * count * scheme.nodes
    cdef Lanes cash, stock, later, blend
    cdef double d1, d2, pasting, depth
    for lane in range(LANES):
        cash[lane], stock[lane] = 0, 0
        d1 = fabs(points[count].drift[lane]) * points[count].precision[lane]
        blend[lane] = points[count].deviation[lane] / (BLEND_BASE + BLEND_DRIFT * d1)
    for k in range(count + 1):
        if k < count:
            depth_at(later, depths, mixes + k * scheme.nodes, scheme.nodes)
        else:  # Expiry, where the strike stands in for the boundary.
            for lane in range(LANES):
                later[lane] = puts.limit[lane]
        for lane in range(LANES):
            d1 = later[lane] - depths[node][lane] + points[k].drift[lane]
            d1 *= points[k].precision[lane]
            d2 = d1 - points[k].deviation[lane]
            pasting = blend[lane] * points[k].precision[lane]
            cash[lane] += points[k].interest[lane] * (normal_cdf(d2) + pasting * normal_pdf(d2))
            stock[lane] += points[k].income[lane] * (
                (1 + blend[lane]) * normal_cdf(d1) + pasting * normal_pdf(d1)
            )
    for lane in range(LANES):
        depth = puts.limit[lane] - log(cash[lane] / stock[lane])
        depths[node][lane] = at_least(depth, 0.0) if fabs(depth) < INFINITY else depths[node][lane]


cdef inline void add_premium(
    Outputs premium, Inputs log_spot, Inputs spot, Inputs depth, const Puts* puts,
    const Point* point,
) noexcept nogil:
    cdef Py_ssize_t lane
    cdef double d1
    for lane in range(LANES):
        d1 = log_spot[lane] - puts.limit[lane] + depth[lane] + point.drift[lane]
        d1 *= point.precision[lane]
        premium[lane] += point.interest[lane] * normal_cdf(point.deviation[lane] - d1)
        premium[lane] -= point.income[lane] * spot[lane] * normal_cdf(-d1)


cdef inline void integrate_premium(
    Outputs out, const Lanes* depths, const Puts* puts, const Scheme* scheme
) noexcept nogil:
    """Infinity where the put is exercised at once."""
    cdef Py_ssize_t lane, k
    cdef Point point
    cdef Lanes depth, log_spot, edge, log_edge, miss
    cdef double distance
    lay_point(&point, puts, 1, 0)
    for lane in range(LANES):
        log_spot[lane] = log(puts.spot[lane])
        log_edge[lane] = puts.limit[lane] - depths[scheme.nodes - 1][lane]
        edge[lane] = exp(log_edge[lane])
        miss[lane] = edge[lane] - 1 + black(
            edge[lane] * point.income[lane], point.interest[lane], point.deviation[lane], -1
        )
        out[lane] = 0
    for k in range(scheme.premium.points):
        lay_point(&point, puts, scheme.premium.sines[k], scheme.premium.weights[k])
        depth_at(depth, depths, scheme.premium.mixes + k * scheme.nodes, scheme.nodes)
        add_premium(out, log_spot, puts.spot, depth, puts, &point)
        add_premium(miss, log_edge, edge, depth, puts, &point)
    # On the boundary the put should be worth its exercise value. Fading out what it misses by
    # keeps the price continuous there.
    for lane in range(LANES):
        distance = (log_spot[lane] - log_edge[lane]) / (puts.vol[lane] * sqrt(puts.years[lane]))
        out[lane] -= miss[lane] * exp(-distance * (1 + distance))
        out[lane] = at_least(out[lane], 0.0) if distance > 0 else INFINITY


cdef vectorized price_puts(
    Outputs out, Puts* puts, const Scheme* scheme, Point* points
) noexcept nogil:
    cdef Py_ssize_t lane, node, k, count = scheme.boundary.points
    cdef Lanes depths[MOST_NODES]
    cdef double root
    for lane in range(LANES):
        puts.limit[lane] = log(puts.rate[lane] / at_least(puts.carry[lane], puts.rate[lane]))
    for node in range(scheme.nodes):
        root = scheme.roots[node]
        for k in range(count):
            lay_point(
                &points[node * (count + 1) + k], puts, root * scheme.boundary.sines[k],
                root * root * scheme.boundary.weights[k],
            )
        lay_point(&points[node * (count + 1) + count], puts, root, 0)
    guess_boundary(depths, puts, scheme)
    for _ in range(scheme.rounds):
        for node in range(scheme.nodes):
            improve_node(depths, node, puts, scheme, &points[node * (count + 1)])
    integrate_premium(out, depths, puts, scheme)


@cache
def _roots(nodes):
    return np.sin(0.5 * np.pi * np.arange(1, nodes + 1) / nodes) ** 2


@cache
def _rule(nodes, points, for_each_node):
    """Sines, weights and mixes. The polynomial is zero at τ = 0, so that node needs no weight."""
    places, weights = legendre.leggauss(points)
    angles = 0.25 * np.pi * (places + 1)
    roots = _roots(nodes)
    left = np.outer(roots if for_each_node else 1.0, np.cos(angles)).ravel()
    at_nodes = chebyshev.chebvander(2 * np.append(0.0, roots) - 1, nodes)
    mixes = np.linalg.solve(at_nodes.T, chebyshev.chebvander(2 * left - 1, nodes).T)[1:].T
    return np.sin(angles), 0.25 * np.pi * weights * np.sin(2 * angles), mixes.ravel()


cdef Rule as_rule(const double[::1] sines, const double[::1] weights, const double[::1] mixes):
    return Rule(len(sines), &sines[0], &weights[0], &mixes[0])


def put_premiums(
    const double[:, ::1] terms, Py_ssize_t nodes, Py_ssize_t rounds, Py_ssize_t boundary_points,
    Py_ssize_t premium_points,
):
    """Early-exercise premiums, or infinity for a put that is exercised at once.

    `terms` has rows of spot, years, vol, rate and carry, all positive but the last.
    """
    if not 0 < nodes <= MOST_NODES:
        raise ValueError(f"A boundary has from 1 to {<int> MOST_NODES} nodes.")
    cdef Py_ssize_t block, lane, i, count = terms.shape[1]
    cdef const double[::1] roots = _roots(nodes)
    cdef Scheme scheme
    scheme.nodes, scheme.rounds, scheme.roots = nodes, rounds, &roots[0]
    sines, weights, mixes = _rule(nodes, boundary_points, True)
    scheme.boundary = as_rule(sines, weights, mixes)
    other_sines, other_weights, other_mixes = _rule(nodes, premium_points, False)
    scheme.premium = as_rule(other_sines, other_weights, other_mixes)
    result = np.empty(count)
    cdef double[::1] out = result
    cdef Puts puts
    cdef Lanes premiums
    cdef Point* points = <Point*> malloc(nodes * (boundary_points + 1) * sizeof(Point))
    if not points:
        raise MemoryError("The exercise boundary does not fit in memory.")
    with nogil:
        for block in range((count + LANES - 1) // LANES):
            for lane in range(LANES):
                i = min(block * LANES + lane, count - 1)
                puts.spot[lane], puts.years[lane] = terms[0, i], terms[1, i]
                puts.vol[lane], puts.rate[lane] = terms[2, i], terms[3, i]
                puts.carry[lane] = terms[4, i]
            price_puts(premiums, &puts, &scheme, points)
            for lane in range(min(LANES, count - block * LANES)):
                out[block * LANES + lane] = premiums[lane]
        free(points)
    return result
