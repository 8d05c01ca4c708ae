"""Black's formula, its Greeks and its inverse, over arrays that broadcast.

Work goes in blocks, padded to whole vectors, so that an element's result is the same to the bit
wherever it sits in a batch.
"""

from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, NAN, copysign, fabs, sqrt
from libc.string cimport memcpy

from volsmith.kernels.vector cimport (
    MILLS_LOWEST, PATH, SQRT_2PI, at_least, at_most, log, log1p, mills_pair, normal_cdf,
    normal_pdf, vectorized,
)

import numpy as np

from volsmith.arrays import flatten

cdef enum:
    LANES = 8  # Doubles in the widest vector.
    BLOCK = 128
    MOST_ARGUMENTS = 5
    GREEKS = 6
    # The first guess is within 30%, and each step raises the error to the fourth power.
    HOUSEHOLDER_STEPS = 3

cdef enum:  # As in VolStatus.
    OK, BELOW_INTRINSIC, ABOVE_BOUND, NOT_FINITE, NOT_POSITIVE

cdef extern from *:
    """
    #define VOLSMITH_LIFT 0x1p100
    """
    const double LIFT "VOLSMITH_LIFT"

# A step shorter than this share of the deviation leaves an error near the last place.
cdef double SHORT_STEP = 2e-4

cdef double LEAST_MONEYNESS = 1e-300

ctypedef double[BLOCK] Column
ctypedef void (*Kernel)(Py_ssize_t, const Column*, Column*) noexcept nogil

cdef object array = np.asarray, empty = np.empty
cdef object FLOAT = np.dtype(np.float64), CODE = np.dtype(np.uint8)


cdef inline double unless_invalid(
    double value, double forward, double strike, double deviation
) noexcept nogil:
    return value if (forward > 0) & (strike > 0) & (deviation >= 0) else NAN


cdef vectorized moneyness_block(Py_ssize_t vectors, const Column* given, Column* out) noexcept nogil:
    cdef Py_ssize_t i
    cdef double moneyness
    for i in range(vectors * LANES):
        moneyness = given[1][i] / given[0][i]
        out[0][i] = log(LEAST_MONEYNESS if moneyness < LEAST_MONEYNESS else moneyness)


cdef vectorized price_block(Py_ssize_t vectors, const Column* given, Column* out) noexcept nogil:
    cdef Py_ssize_t i
    cdef double forward, strike, deviation, price
    for i in range(vectors * LANES):
        forward, strike, deviation = given[0][i], given[1][i], given[3][i] * sqrt(given[2][i])
        price = black(forward, strike, deviation, 1.0 if given[4][i] != 0 else -1.0)
        out[0][i] = unless_invalid(price, forward, strike, deviation)


cdef vectorized vega_block(Py_ssize_t vectors, const Column* given, Column* out) noexcept nogil:
    cdef Py_ssize_t i
    cdef double forward, strike, root, deviation, vega
    for i in range(vectors * LANES):
        forward, strike, root = given[0][i], given[1][i], sqrt(given[2][i])
        deviation = given[3][i] * root
        vega = root * deviation_vega(forward, strike, deviation)
        out[0][i] = unless_invalid(vega, forward, strike, deviation)


cdef vectorized greeks_block(Py_ssize_t vectors, const Column* given, Column* out) noexcept nogil:
    cdef Py_ssize_t i
    cdef double forward, strike, root, vol, sign, deviation, middle, d1, d2, density, vega
    for i in range(vectors * LANES):
        forward, strike, root, vol = given[0][i], given[1][i], sqrt(given[2][i]), given[3][i]
        sign = 1.0 if given[4][i] != 0 else -1.0
        deviation = vol * root
        middle = standard_distance(log_distance(forward, strike), deviation)
        d1 = copysign(middle, forward - strike) + 0.5 * deviation
        d1 = unless_invalid(d1, forward, strike, deviation)
        d2 = d1 - deviation
        density = normal_pdf(d1)
        vega = forward * density * root
        out[0][i] = sign * normal_cdf(sign * d1)
        out[1][i] = density / at_least(forward * deviation, DBL_MIN)
        out[2][i] = vega
        out[3][i] = -0.5 * forward * density * vol / at_least(root, DBL_MIN)
        out[4][i] = -density * d2 / at_least(vol, DBL_MIN)
        out[5][i] = vega * d1 * d2 / at_least(vol, DBL_MIN)


cdef inline double first_guess(
    double share, double rest, double gap, double distance
) noexcept nogil:
    """The lower bound L3 of Choi, Huh and Su, through Winitzki's inverse error function.

    The bound is the deviation at which Φ(d1) = c(c + e^k)/(2c + e^k − 1), for the share c and the
    distance k. `rest` is 1 − c and `gap` is e^k − 1.
    """
    cdef double scale = 1.0 / (2 * share + gap)
    cdef double centred = share * (2 * share * scale) + gap * scale * (share - rest)  # 2Φ(d1) − 1
    cdef double below = share * ((share + gap + 1) * scale), above = rest * ((share + gap) * scale)
    cdef double tails = -log(4 * below * above)
    cdef double shift = 4.3307 - 0.5 * tails  # 2/(πa), for Winitzki's a = 0.147
    cdef double far = sqrt(2 * fabs(sqrt(shift * shift + tails * (1 / 0.147)) - shift))
    cdef double size = far if fabs(centred) > 0.05 else 0.5 * SQRT_2PI * fabs(centred)
    cdef double total = size + sqrt(size * size + 2 * distance)
    cdef double deviation = total if centred >= 0 else 2 * distance / total
    return at_least(deviation, SQRT_2PI * share)


cdef inline void householder_step(
    Py_ssize_t count, double* deviations, const double* distances, const double* shares,
    const double* targets, const double* lifts,
) noexcept nogil:
    """A third-order step on the log of the share, or above a half on the log of one less it.

    Either log is −u²/2 plus the log of two Mills ratios, so nothing underflows and every
    derivative is rational. Derivatives are scaled by the deviation and by the first of them.
    Short loops let the processor overlap the divisions of several vectors.
    """
    cdef Column middles, pairs, misses
    cdef Py_ssize_t i
    cdef double half, u, miss, slope, second, third, above, below
    cdef bint high
    for i in range(count):
        middles[i] = distances[i] / deviations[i]
    for i in range(count):
        half, high = 0.5 * deviations[i], shares[i] > 0.5
        u = at_least(half - middles[i] if high else middles[i] - half, MILLS_LOWEST)
        pairs[i] = mills_pair(u, middles[i] + half, deviations[i], high)
    for i in range(count):
        misses[i] = log(pairs[i] * targets[i])
    for i in range(count):
        half = 0.5 * deviations[i]
        u = middles[i] - half
        miss = misses[i] + lifts[i] - 0.5 * u * u
        slope = (-deviations[i] if shares[i] > 0.5 else deviations[i]) / pairs[i]
        second = u * (middles[i] + half) - slope
        third = second * (second - slope) - 3 * middles[i] * middles[i] - half * half
        above = miss * slope * (0.5 * second * miss - slope)
        below = slope * (slope * (slope - second * miss) + third * miss * miss * (1.0 / 6))
        deviations[i] += deviations[i] * (above / below)


cdef vectorized vol_block(Py_ssize_t vectors, const Column* given, Column* out) noexcept nogil:
    cdef Column gaps, distances, shares, rests, targets, lifts, deviations
    cdef Py_ssize_t i, step, count = vectors * LANES
    cdef double price, forward, strike, years, least, gap, time_value, room, share, status, vol
    cdef bint is_call, tiny
    for i in range(count):
        price, forward, strike, years = given[0][i], given[1][i], given[2][i], given[3][i]
        is_call = given[4][i] != 0
        least = at_most(forward, strike)
        gap = fabs(forward - strike) / least
        time_value = price - at_least(forward - strike if is_call else strike - forward, 0.0)
        room = (forward if is_call else strike) - price
        share = time_value / least
        status = <double> BELOW_INTRINSIC if time_value < 0 else <double> OK
        status = status if room > 0 else <double> ABOVE_BOUND
        status = status if gap < INFINITY else <double> NOT_FINITE
        status = status if (least > 0) & (years > 0) else <double> NOT_POSITIVE
        status = status if 0 * price * forward * strike * years == 0 else <double> NOT_FINITE
        out[1][i] = status
        shares[i] = share
        gaps[i], rests[i] = gap, room / least
        # The reciprocal of a subnormal share would overflow, so a power of two is set aside.
        tiny = share < DBL_MIN * LIFT
        time_value = time_value * LIFT if tiny else time_value
        targets[i] = least / (SQRT_2PI * (room if share > 0.5 else time_value))
        lifts[i] = log(LIFT) if tiny else 0.0
    for i in range(count):
        distances[i] = log1p(gaps[i])
    for i in range(count):
        deviations[i] = first_guess(at_least(shares[i], DBL_MIN), rests[i], gaps[i], distances[i])
    for step in range(HOUSEHOLDER_STEPS):
        householder_step(count, deviations, distances, shares, targets, lifts)
    for i in range(count):
        # At the money a small share is linear in the deviation, to the last place.
        tiny = (shares[i] == 0) | ((distances[i] == 0) & (shares[i] < 1e-9))
        vol = (SQRT_2PI * shares[i] if tiny else deviations[i]) / sqrt(given[3][i])
        out[0][i] = vol if out[1][i] == OK else NAN


cdef vectorized unshifted_block(Py_ssize_t vectors, const Column* given, Column* out) noexcept nogil:
    """The vol's expansion to second order in the deviation is near enough to need only one step."""
    cdef Column shifted_distances, distances, shares, targets, lifts, guesses, deviations
    cdef Py_ssize_t i, count = vectors * LANES
    cdef double least, ratio, deviation, middle, u
    for i in range(count):
        shifted_distances[i] = log_distance(given[0][i], given[1][i])
    for i in range(count):
        least = at_most(given[0][i], given[1][i])
        targets[i] = (least + given[2][i]) / least
        distances[i] = log1p(fabs(given[0][i] - given[1][i]) / (least + given[2][i]))
    for i in range(count):
        deviation = given[4][i] * sqrt(given[3][i])
        ratio = distances[i] / shifted_distances[i] if distances[i] > 0 else 1 / targets[i]
        guesses[i] = deviation * ratio * (1 + deviation * deviation * (ratio * ratio - 1) / 24)
        middle = shifted_distances[i] / deviation
        u = middle - 0.5 * deviation
        targets[i] /= mills_pair(at_least(u, MILLS_LOWEST), middle + 0.5 * deviation, deviation, False)
        lifts[i] = 0.5 * u * u if (u > MILLS_LOWEST) & (given[1][i] > 0) else NAN
        deviations[i], shares[i] = guesses[i], 0.0
    householder_step(count, deviations, distances, shares, targets, lifts)
    for i in range(count):
        out[0][i] = deviations[i] / sqrt(given[3][i])
        out[0][i] = out[0][i] if fabs(deviations[i] - guesses[i]) < SHORT_STEP * guesses[i] else NAN


cdef void run_blocks(
    Kernel kernel, const double** sources, const double* scalars, Py_ssize_t width,
    double[:, ::1] rows,
) noexcept nogil:
    """Argument a is the array `sources[a]`, or `scalars[a]` where that is NULL."""
    cdef Column given[MOST_ARGUMENTS]
    cdef Column out[GREEKS]
    cdef Py_ssize_t a, i, size, vectors, start = 0, count = rows.shape[1]
    while start < count:
        size = min(count - start, <Py_ssize_t> BLOCK)
        vectors = (size + LANES - 1) // LANES
        for a in range(width):
            if sources[a] != NULL:
                memcpy(given[a], sources[a] + start, size * sizeof(double))
                for i in range(size, vectors * LANES):
                    given[a][i] = given[a][0]
            elif start == 0:
                for i in range(vectors * LANES):
                    given[a][i] = scalars[a]
        kernel(vectors, given, out)
        for a in range(rows.shape[0]):
            memcpy(&rows[a, start], out[a], size * sizeof(double))
        start += size


cdef tuple run(Kernel kernel, tuple arguments, Py_ssize_t outputs):
    """Applies a kernel to broadcast arguments. Gives a row for each output, and their shape."""
    cdef const double* sources[MOST_ARGUMENTS]
    cdef double scalars[MOST_ARGUMENTS]
    cdef const double[::1] view
    cdef Py_ssize_t a, width = len(arguments)
    cdef list arrays = [], places = []

    for a in range(width):
        sources[a] = NULL
        argument = arguments[a]
        if not isinstance(argument, (float, int)):
            argument = array(argument, FLOAT)
            if argument.ndim:
                arrays.append(argument)
                places.append(a)
                continue
        scalars[a] = argument
    shape = ()
    cdef Py_ssize_t count = 1
    if arrays:
        shape, arrays = broadcast(arrays)
        count = len(arrays[0])
    result = empty((outputs, count))
    if count == 0:
        return result, shape
    for a, argument in zip(places, arrays):
        view = argument
        sources[a] = &view[0]
    cdef double[:, ::1] rows = result

    # One vector takes less time than a server's thread would wait to get the GIL back.
    if count <= LANES:
        run_blocks(kernel, sources, scalars, width, rows)
    else:
        with nogil:
            run_blocks(kernel, sources, scalars, width, rows)
    return result, shape


cdef double run_one(
    Kernel kernel, double a, double b, double c = 0, double d = 0, double e = 0
) noexcept nogil:
    """As `run`, to the bit, for one element and without NumPy, which would cost ten times more."""
    cdef Column given[MOST_ARGUMENTS]
    cdef Column out[GREEKS]
    cdef Py_ssize_t i
    for i in range(LANES):
        given[0][i], given[1][i], given[2][i], given[3][i], given[4][i] = a, b, c, d, e
    kernel(1, given, out)
    return out[0][0]


cdef tuple broadcast(list arrays):
    """`flatten`, with its usual case done here for the sake of small batches."""
    shape = arrays[0].shape
    for argument in arrays:
        if argument.shape != shape:
            return flatten(*arrays)
    return shape, [argument.ravel() for argument in arrays]


def log_moneyness(forward, strike):
    """ln(K/F), with a finite stand-in where the strike is zero or less."""
    rows, shape = run(moneyness_block, (forward, strike), 1)
    return rows.reshape(shape)


def black_price(forward, strike, years, vol, is_call):
    """The undiscounted price. NaN for an argument that is out of range."""
    rows, shape = run(price_block, (forward, strike, years, vol, is_call), 1)
    return rows.reshape(shape)


def black_vega(forward, strike, years, vol):
    """The slope of the undiscounted price in the vol."""
    rows, shape = run(vega_block, (forward, strike, years, vol), 1)
    return rows.reshape(shape)


def black_greeks(forward, strike, years, vol, is_call):
    """Rows of delta, gamma, vega, theta, vanna and volga: undiscounted, in the forward."""
    rows, shape = run(greeks_block, (forward, strike, years, vol, is_call), GREEKS)
    return rows.reshape((GREEKS, *shape))


def black_vol(price, forward, strike, years, is_call):
    """The vol of an undiscounted price, and its VolStatus. The vol is NaN unless that is OK."""
    rows, shape = run(vol_block, (price, forward, strike, years, is_call), 2)
    return rows[0].reshape(shape), rows[1].astype(CODE).reshape(shape)


def unshifted_vol(forward, strike, shift, years, vol):
    """The vol that gives the same price when `shift` is added to both the forward and the strike.

    This is quicker than pricing and inverting. It is NaN where only that would be accurate.
    """
    rows, shape = run(unshifted_block, (forward, strike, shift, years, vol), 1)
    return rows.reshape(shape)


def one_log_moneyness(double forward, double strike):
    return run_one(moneyness_block, forward, strike)


def one_black_price(double forward, double strike, double years, double vol, bint is_call):
    return run_one(price_block, forward, strike, years, vol, is_call)


def one_unshifted_vol(double forward, double strike, double shift, double years, double vol):
    return run_one(unshifted_block, forward, strike, shift, years, vol)


def vector_path():
    """The instruction set that the kernels use here: "avx512", "avx2" or "portable"."""
    return PATH.decode()
