# distutils: extra_compile_args = --param=max-completely-peel-times=7
# A loop over the lanes is one vector operation, unless GCC has unrolled it first.
"""Early-exercise premiums on a trinomial lattice, with options of one expiry in the vector lanes.

In every dividend model the discounted gain from exercise is `cash(t) − stock(t) · X(t)` for a put,
where X is a lognormal martingale. A call is the same with the two amounts swapped, because 1/X is
such a martingale when values are counted in shares. So the lattice prices only puts.
"""

from libc.math cimport INFINITY, ceil, exp2, fabs, floor, log2, sqrt
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset

from volsmith.kernels.vector cimport Inputs, Outputs, at_least, at_most, exp, log, vectorized

import numpy as np

include "_american_rows.pxi"
include "_american_mesh.pxi"

cdef enum:  # The rows of the options' terms.
    YEARS, RATE, CARRY, IS_CALL, STRIKE, SPOT, BUFFER, VOL

cdef enum:  # The rows of the result.
    AMERICAN, EUROPEAN, STILL, RESULTS

cdef enum:
    ROWS = 3

# Beyond this vol·√years the outer nodes would overflow, and an option is worth its bound anyway.
cdef double MOST_DEVIATION = 25
# A benefit below this share of the strike is rounding.
cdef double NO_BENEFIT = 1e-14

cdef struct Batch:
    Lanes strike, is_call, spot, buffer, vol

cdef struct Payoff:
    Lanes cash, stock

cdef struct Rows:
    double* values
    double* spare
    double* growth


cdef inline void swap(Rows* rows) noexcept nogil:
    rows.values, rows.spare = rows.spare, rows.values


cdef inline void pay(
    Payoff* out, const Batch* batch, const Market* market, Level level, Py_ssize_t paid
) noexcept nogil:
    """The two amounts that exercise exchanges, when X is one."""
    cdef Py_ssize_t lane
    cdef double dropped = market.paid[paid] if market.stock_drops else 0.0
    cdef double spent = market.paid[paid] - dropped, strike, stock
    for lane in range(LANES):
        strike = batch.strike[lane] * level.discount - (batch.buffer[lane] - spent) * level.stock
        stock = (batch.spot[lane] - batch.buffer[lane] - dropped) * level.stock
        out.cash[lane] = stock if batch.is_call[lane] != 0 else strike
        out.stock[lane] = strike if batch.is_call[lane] != 0 else stock


cdef vectorized survey(
    const Mesh* mesh, const Market* market, const Batch* batch, double deviations,
    Outputs still, Outputs best_benefit,
) noexcept nogil:
    """The value at zero vol, and the most that exercising a step sooner gains at any node."""
    cdef Py_ssize_t s, n, lane
    cdef const Span* span
    cdef Payoff now, later
    cdef Lanes lowest, highest
    cdef double deviation, top, cash, stock, benefit
    pay(&now, batch, market, mesh.levels[0], 0)
    for lane in range(LANES):
        still[lane] = at_least(now.cash[lane] - now.stock[lane], 0.0)
        best_benefit[lane] = 0
    for s in range(mesh.count):
        span = &mesh.spans[s]
        for n in range(span.steps + 1):
            pay(&later, batch, market, mesh.levels[span.first_level + n], span.paid)
            if n == 0:
                for lane in range(LANES):
                    deviation = batch.vol[lane] * sqrt(span.end)
                    lowest[lane] = exp(-deviation * (deviations + 0.5 * deviation))
                    highest[lane] = exp(deviation * deviations)
            for lane in range(LANES):
                # The benefit is linear in X, so it is greatest at an end of the range in the money.
                top = now.cash[lane] / now.stock[lane] if now.stock[lane] > 0 else highest[lane]
                top = at_most(top, highest[lane])
                cash, stock = now.cash[lane] - later.cash[lane], now.stock[lane] - later.stock[lane]
                benefit = cash - at_most(stock * lowest[lane], stock * top)
                benefit = benefit if top > lowest[lane] else 0.0
                best_benefit[lane] = at_least(best_benefit[lane], benefit)
                still[lane] = at_least(still[lane], later.cash[lane] - later.stock[lane])
            now = later


cdef inline void lay_growth(
    Outputs growth, const Batch* batch, Py_ssize_t reach, double spacing
) noexcept nogil:
    cdef Py_ssize_t node, lane
    cdef Lanes up, down
    for lane in range(LANES):
        up[lane] = exp(batch.vol[lane] * spacing)
        down[lane] = 1 / up[lane]
        growth[lane] = 1
    for node in range(1, reach + 1):
        for lane in range(LANES):
            growth[node * NODE + lane] = growth[(node - 1) * NODE + lane] * up[lane]
        for lane in range(LANES):
            growth[-node * NODE + lane] = growth[(1 - node) * NODE + lane] * down[lane]


cdef inline double step_growth(const Span* span, double vol) noexcept nogil:
    """The mean of exp(vol · move) over one step. Dividing by it makes X an exact martingale."""
    cdef double up = exp(vol * span.spacing)
    return 1 + span.branch * (up - 1) * (up - 1) / up


cdef inline void last_chance(
    Rows* rows, const Mesh* mesh, const Market* market, const Batch* batch, const Span* span,
    const double* drift,
) noexcept nogil:
    cdef Payoff payoff
    cdef Py_ssize_t lane
    pay(&payoff, batch, market, mesh.levels[span.first_level + span.steps], span.paid)
    for lane in range(LANES):
        payoff.stock[lane] *= drift[lane]
    exercise_now(
        rows.values, rows.spare, rows.growth, span.handover_reach, payoff.cash, payoff.stock
    )


cdef inline void hand_over(
    Rows* rows, const Mesh* mesh, const Market* market, const Batch* batch, const Span* span,
    const double* drift,
) noexcept nogil:
    """From the start of the next span to the end of this one, across any ex-date."""
    cdef Py_ssize_t lane, reach = span.handover_reach
    cdef double spacing = span.spacing / span.split, before, after
    cdef const Span* later = span + 1
    interpolate(
        rows.spare, reach, rows.values, mesh.reaches[later.first_level], spacing / later.spacing
    )
    swap(rows)
    if later.paid > span.paid:
        lay_growth(rows.growth, batch, reach, spacing)
        if market.stock_drops:
            for lane in range(LANES):
                before = batch.spot[lane] - market.paid[span.paid]
                after = batch.spot[lane] - market.paid[later.paid]
                drop_stock(
                    rows.spare + lane, rows.values + lane, rows.growth + lane, reach, drift[lane],
                    batch.vol[lane] * spacing, before / after, batch.is_call[lane] != 0,
                )
            swap(rows)
        last_chance(rows, mesh, market, batch, span, drift)
    if span.split > 1:
        coarsen(rows.spare, mesh.reaches[span.first_level + span.steps], rows.values, span.split)
        swap(rows)


cdef inline void cross_span(
    Rows* rows, const Mesh* mesh, const Market* market, const Batch* batch, const Span* span,
    Outputs drift,
) noexcept nogil:
    """Steps back from the span's end to its start. X at a node is `drift` times its growth."""
    cdef Py_ssize_t lane, benefits, reach, last, level = span.first_level + span.steps
    cdef Py_ssize_t top = -mesh.reaches[level]  # No lane has yet had a gain above this node.
    cdef Lanes mean
    cdef Payoff now, later
    cdef Step step
    cdef double lowest, highest
    for lane in range(LANES):
        mean[lane] = step_growth(span, batch.vol[lane])
    pay(&later, batch, market, mesh.levels[level], span.paid)
    while level > span.first_level:
        if mesh.reaches[level] == mesh.reaches[level - 1]:
            extend(rows.values, mesh.reaches[level])
        level -= 1
        reach = mesh.reaches[level]
        pay(&now, batch, market, mesh.levels[level], span.paid)
        benefits = 0
        for lane in range(LANES):
            step.stock_drift[lane] = later.stock[lane] * drift[lane] * (mean[lane] - 1)
            drift[lane] *= mean[lane]
            step.cash[lane] = later.cash[lane]
            step.stock[lane] = later.stock[lane] * drift[lane]
            step.cash_benefit[lane] = now.cash[lane] - later.cash[lane]
            step.stock_benefit[lane] = (now.stock[lane] - later.stock[lane]) * drift[lane]
            lowest = step.stock_benefit[lane] * rows.growth[-reach * NODE + lane]
            highest = step.stock_benefit[lane] * rows.growth[reach * NODE + lane]
            benefits += step.cash_benefit[lane] > at_most(lowest, highest)
        last = -reach - 1
        if benefits:
            while top < reach and may_gain(rows.growth + top * NODE, &step):
                top += 1
            last = min(max(top, -reach), reach)
            hold_or_exercise(rows.spare, rows.values, rows.growth, -reach, last, span.branch, &step)
        hold(rows.spare, rows.values, last + 1, reach, span.branch)
        swap(rows)
        later = now


cdef vectorized roll_back(
    const Mesh* mesh, const Market* market, const Batch* batch, double* scratch,
    Outputs american, Outputs european,
) noexcept nogil:
    cdef Py_ssize_t s, node, lane, size = (2 * mesh.reach + 3) * NODE
    cdef double* centre = scratch + (mesh.reach + 1) * NODE
    cdef Rows rows = Rows(centre, centre + size, centre + 2 * size)
    cdef const Span* span = &mesh.spans[mesh.count - 1]
    cdef Lanes drift
    cdef double mean
    for lane in range(LANES):
        drift[lane] = 1
    for s in range(mesh.count):
        for lane in range(LANES):
            mean = step_growth(&mesh.spans[s], batch.vol[lane])
            drift[lane] *= exp(-mesh.spans[s].steps * log(mean))
    lay_growth(rows.growth, batch, span.handover_reach, span.spacing)
    memset(scratch, 0, size * sizeof(double))
    last_chance(&rows, mesh, market, batch, span, drift)
    for node in range(-span.handover_reach, span.handover_reach + 1):
        memcpy(rows.values + node * NODE + LANES, rows.values + node * NODE, sizeof(Lanes))
    cross_span(&rows, mesh, market, batch, span, drift)
    for s in range(mesh.count - 2, -1, -1):
        span = &mesh.spans[s]
        hand_over(&rows, mesh, market, batch, span, drift)
        lay_growth(rows.growth, batch, mesh.reaches[span.first_level + span.steps], span.spacing)
        cross_span(&rows, mesh, market, batch, span, drift)
    for lane in range(LANES):
        american[lane], european[lane] = rows.values[lane], rows.values[LANES + lane]


cdef void load(
    Batch* batch, const double[:, ::1] terms, const Py_ssize_t* chosen, Py_ssize_t count
) noexcept nogil:
    """Spare lanes repeat the last option."""
    cdef Py_ssize_t lane, i
    for lane in range(LANES):
        i = chosen[min(lane, count - 1)]
        batch.strike[lane], batch.is_call[lane] = terms[STRIKE, i], terms[IS_CALL, i]
        batch.spot[lane], batch.buffer[lane] = terms[SPOT, i], terms[BUFFER, i]
        batch.vol[lane] = at_most(terms[VOL, i], MOST_DEVIATION / sqrt(terms[YEARS, i]))


cdef bint price_expiry(
    const Mesh* mesh, const Market* market, double deviations, const double[:, ::1] terms,
    Py_ssize_t* chosen, Py_ssize_t count, double[:, ::1] out,
) noexcept nogil:
    """Reorders `chosen`. False if memory runs out."""
    cdef Batch batch
    cdef Lanes first, second
    cdef Py_ssize_t block, start, lane, i, kept = 0
    cdef bint drops = market.stock_drops and market.paid[mesh.spans[mesh.count - 1].paid] > 0
    for block in range((count + LANES - 1) // LANES):
        start = block * LANES
        load(&batch, terms, chosen + start, count - start)
        survey(mesh, market, &batch, deviations, first, second)
        for lane in range(min(LANES, count - start)):
            i = chosen[start + lane]
            out[STILL, i] = first[lane]
            if terms[VOL, i] > 0 and (drops or second[lane] > NO_BENEFIT * terms[STRIKE, i]):
                chosen[kept] = i
                kept += 1
    cdef char* memory = <char*> malloc(ROWS * (2 * mesh.reach + 4) * NODE * sizeof(double))
    if not memory:
        return False
    cdef double* aligned = <double*> (memory + sizeof(Lanes) - <size_t> memory % sizeof(Lanes))
    for block in range((kept + LANES - 1) // LANES):
        start = block * LANES
        load(&batch, terms, chosen + start, kept - start)
        roll_back(mesh, market, &batch, aligned, first, second)
        for lane in range(min(LANES, kept - start)):
            out[AMERICAN, chosen[start + lane]] = first[lane]
            out[EUROPEAN, chosen[start + lane]] = second[lane]
    free(memory)
    return True


cdef bint price_in_order(
    Market market, Resolution resolution, const double[:, ::1] terms, Py_ssize_t[::1] order,
    double[:, ::1] out,
) noexcept nogil:
    """Each run of options with one expiry and one pair of curves shares a mesh."""
    cdef Py_ssize_t count = order.shape[0], start = 0, end
    cdef Mesh mesh = Mesh(NULL, NULL, NULL, 0, 0)
    cdef bint sound = True
    cdef double years
    while sound and start < count:
        years, end = terms[YEARS, order[start]], start + 1
        market.rates.shift = terms[RATE, order[start]]
        market.carry.shift = terms[CARRY, order[start]]
        while (
            end < count
            and terms[YEARS, order[end]] == years
            and terms[RATE, order[end]] == market.rates.shift
            and terms[CARRY, order[end]] == market.carry.shift
        ):
            end += 1
        if 0 < years < INFINITY:
            sound = build_mesh(&mesh, &market, years, resolution) and price_expiry(
                &mesh, &market, resolution.deviations, terms, &order[start], end - start, out
            )
        start = end
    free_mesh(&mesh)
    return sound


cdef Integral as_integral(const double[::1] years, const double[::1] zero_rates):
    return Integral(&years[0], &zero_rates[0], len(years), 0)


cdef class Lattice:
    """A market, and how finely to price in it.

    `rates` and `carry` are pairs of years and zero rates. `paid` and `retained` have an entry for
    each count of dividends, from none to all.
    """

    cdef Market market
    cdef Resolution resolution
    cdef tuple arrays  # Those that `market` points into.
    # For `one_value`, which holds the GIL while it uses them.
    cdef double[:, ::1] one_terms, one_result
    cdef Py_ssize_t[::1] one_order

    def __cinit__(
        self, rates, carry, const double[::1] ex_years, const double[::1] paid,
        const double[::1] retained, bint stock_drops, double steps, double deviations,
    ):
        self.arrays = rates, carry, ex_years, paid, retained
        cdef Market* market = &self.market
        market.rates = as_integral(rates[0], rates[1])
        market.carry = as_integral(carry[0], carry[1])
        market.dividends, market.ex_years = len(ex_years), NULL
        if market.dividends:
            market.ex_years = &ex_years[0]
        market.paid, market.retained, market.stock_drops = &paid[0], &retained[0], stock_drops
        self.resolution = Resolution(steps, deviations)
        self.one_terms, self.one_result = np.zeros((VOL + 1, 1)), np.zeros((RESULTS, 1))
        self.one_order = np.zeros(1, np.intp)

    def values(self, const double[:, ::1] terms):
        """Rows of the lattice's American value, its European value, and the value at zero vol.

        `terms` has rows of years, shifts to the rates and to the carry, is_call, strike, spot,
        buffer and vol. The buffer is the part of the spot that has no vol. The first two rows are
        zero for an option that needs no lattice: its vol is zero, or early exercise never gains.
        """
        result = np.zeros((RESULTS, terms.shape[1]))
        cdef double[:, ::1] out = result
        # Neighbouring strikes have neighbouring boundaries, which keeps a step's second pass short.
        cdef Py_ssize_t[::1] order = np.lexsort(np.asarray(terms)[STRIKE::-1])
        cdef bint sound
        with nogil:
            sound = price_in_order(self.market, self.resolution, terms, order, out)
        require_memory(sound)
        return result

    def one_value(
        self, double years, bint is_call, double strike, double spot, double buffer, double vol,
        double european, double exercise,
    ):
        """`values` and `add_premiums` for one option. It keeps the GIL, so it is for coarse grids."""
        cdef double[:, ::1] terms = self.one_terms, out = self.one_result
        terms[YEARS, 0], terms[IS_CALL, 0], terms[STRIKE, 0] = years, is_call, strike
        terms[SPOT, 0], terms[BUFFER, 0], terms[VOL, 0] = spot, buffer, vol
        out[AMERICAN, 0] = out[EUROPEAN, 0] = out[STILL, 0] = 0
        require_memory(price_in_order(self.market, self.resolution, terms, self.one_order, out))
        return with_premium(european, out[AMERICAN, 0], out[EUROPEAN, 0], out[STILL, 0], exercise)


cdef require_memory(bint sound):
    if not sound:
        raise MemoryError("The American lattice does not fit in memory.")


def add_premiums(const double[:] european, const double[:, :] lattice, const double[:] exercise):
    """American values: exact European ones, plus the premiums in the result of `Lattice.values`."""
    cdef Py_ssize_t i, count = european.shape[0]
    if not (lattice.shape[0] == RESULTS and lattice.shape[1] == exercise.shape[0] == count):
        raise ValueError("The columns differ in length.")
    result = np.empty(count)
    cdef double[::1] out = result
    for i in range(count):
        out[i] = with_premium(
            european[i], lattice[AMERICAN, i], lattice[EUROPEAN, i], lattice[STILL, i], exercise[i]
        )
    return result


cdef double with_premium(
    double exact, double american, double european, double still, double exercise
) noexcept nogil:
    cdef double premium = no_less(american - european, 0)
    # Where the option is exercised the lattice is exact, so its European error is no guide.
    cdef double time_value = no_less(american - exercise, 0)
    cdef double exercised = premium / (premium + time_value) if premium > 0 else 0
    cdef double value = exact + premium - exercised * (exact - european)
    # The value at zero vol can round to just under what exercise pays.
    return no_less(no_less(value, exact), no_less(still, exercise))


cdef inline double no_less(double value, double least) noexcept nogil:
    """NaN if either is."""
    return value if value >= least or value != value else least
