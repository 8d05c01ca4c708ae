"""Proves that a stack of splines has no butterfly or calendar arbitrage.

Between neighbouring knots of two smiles, w²·g is a polynomial in strike and in the mix of the two.
A polynomial lies above the least of its Bernstein coefficients, and halving its domain brings
those closer to it, so its sign is settled in a few steps. docs/methodology/spline.md has the whole
argument.
"""

from libc.math cimport INFINITY, fabs, fmax, fmin
from libc.string cimport memset

from volsmith.kernels._spline cimport Spline, SplineStack, piece_origin, shift_cubic

cdef enum:
    STRIKE_TERMS = 11  # w²·w′² has degree ten in strike,
    TIME_TERMS = 5  # and four in the mix.
    MAX_DEPTH = 60
    MAX_PATCHES = 4000

# Coefficients must clear this share of the size of the terms that made them. The few hundred
# roundings behind each one come to under a thousandth of it.
cdef double ROUNDING_ALLOWANCE = 1e-10
# The quick bound on g must clear zero by this, which is far more than it can be out by.
cdef double PLAIN_MARGIN = 1e-4

cdef double BINOMIAL[STRIKE_TERMS][STRIKE_TERMS]
for _n in range(STRIKE_TERMS):
    BINOMIAL[_n][0] = 1
    for _i in range(1, _n + 1):
        BINOMIAL[_n][_i] = BINOMIAL[_n - 1][_i - 1] + BINOMIAL[_n - 1][_i]


cdef struct Polynomial:
    # Σ c[j][i]·sⁱ(1 − s)^(m − i)·λʲ(1 − λ)^(n − j), so that a product is a convolution.
    int m
    int n
    double c[TIME_TERMS][STRIKE_TERMS]

cdef struct Cell:
    # Two smiles' Taylor coefficients at `start`. A tail has width ±infinity.
    double start
    double width
    double early[4]
    double late[4]

cdef struct Search:
    double floor
    int patches
    double s
    double mix


def unproved_points(SplineStack stack):
    """Where the proof fails, as two lists; both are empty if there is no arbitrage.

    Calendar points are (i, k), between smiles i and i + 1. Butterfly points are (i, k, mix), a share
    `mix` of the way from smile i to the next. After the last smile, `mix` is the share of total
    variance that has been added since.
    """
    cdef list calendars = [], butterflies = []
    cdef Py_ssize_t i, in_early, in_late
    cdef const Spline* early
    cdef const Spline* late
    cdef Cell cell
    cdef Search found
    cdef bint is_last
    with nogil:
        for i in range(stack.size):
            is_last = i == stack.size - 1
            early = stack.splines + i
            late = early if is_last else early + 1
            in_early = in_late = 0
            while next_cell(early, late, &in_early, &in_late, &cell):
                if not is_last and not prove_calendar(&cell, &found):
                    with gil:
                        calendars.append((i, found.s))
                if not prove_butterfly(&cell, is_last, &found):
                    with gil:
                        butterflies.append((i, found.s, found.mix))
    return calendars, butterflies


cdef bint next_cell(
    const Spline* early, const Spline* late, Py_ssize_t* in_early, Py_ssize_t* in_late, Cell* cell
) noexcept nogil:
    """Walks the pieces of both splines from left to right, and says whether there was one more."""
    cdef Py_ssize_t a = in_early[0], b = in_late[0]
    if a > early.count:
        return False
    cdef double early_end = early.knots[a] if a < early.count else INFINITY
    cdef double late_end = late.knots[b] if b < late.count else INFINITY
    cdef double end = fmin(early_end, late_end)
    if a == 0 and b == 0:
        cell.start, cell.width = end, -INFINITY
    else:
        cell.start = fmax(
            early.knots[a - 1] if a else -INFINITY, late.knots[b - 1] if b else -INFINITY
        )
        cell.width = end - cell.start
    shift_cubic(early.pieces + 4 * a, cell.start - piece_origin(early.knots, a), cell.early)
    shift_cubic(late.pieces + 4 * b, cell.start - piece_origin(late.knots, b), cell.late)
    in_early[0] += early_end == end
    in_late[0] += late_end == end
    return True


cdef bint prove_calendar(const Cell* cell, Search* found) noexcept nogil:
    """Shows the later smile to be above the earlier. Failing that, `found.s` is a strike."""
    cdef Polynomial smiles, gap
    cdef double steeper, level = cell.late[0] - cell.early[0]
    cdef int i
    if fabs(cell.width) == INFINITY:
        # A tail's start belongs to the cell beside it, so only the slopes are left to compare.
        steeper = cell.late[1] - cell.early[1]
        found.s = cell.start - 2 * fabs(level) / steeper
        return steeper >= 0 if cell.width > 0 else steeper <= 0
    from_taylor(cell.early, cell.late, 3, cell.width, &smiles)
    gap.m, gap.n = 3, 0
    for i in range(4):
        gap.c[0][i] = smiles.c[1][i] - smiles.c[0][i]
    if exceeds(&gap, ROUNDING_ALLOWANCE * (size(&smiles, 0) + size(&smiles, 1)), found):
        return True
    found.s = cell.start + found.s * cell.width
    return False


cdef bint prove_butterfly(const Cell* cell, bint is_last, Search* found) noexcept nogil:
    """Shows w²g = (w − ρkw′/2)² − ρww′²/4 + w²(w″/2 − w′²/16) to be positive over a cell.

    Between expiries ρ = 1. After the last, adding c to the smile gives ρ = w/(w + c) = 1 − λ.
    """
    cdef bint is_tail = fabs(cell.width) == INFINITY
    cdef Polynomial w, slope, curvature, reach, kept, lead, square, bracket, term, total
    cdef Polynomial allowance
    cdef double level, steepness
    cdef int j
    describe(cell, is_tail, &w, &slope, &curvature, &reach)
    if not (is_tail or is_last) and is_plainly_positive(&w, &slope, &curvature, &reach):
        return True
    rounding_allowance(&w, &slope, &curvature, &reach, &allowance)
    kept = w
    if is_last:
        w.n = slope.n = curvature.n = 0
        for j in range(w.m + 1):
            kept.c[1][j] = reach.c[1][j] = 0
    clear(&lead, w.m, 1)
    add(&lead, 1, w, is_tail)
    add(&lead, -0.5, reach, is_tail)
    multiply(&slope, &slope, &square)
    clear(&bracket, square.m, square.n)
    add(&bracket, 0.5, curvature, is_tail)
    add(&bracket, -0.0625, square, is_tail)
    clear(&total, 2 * w.m + square.m, TIME_TERMS - 1)
    multiply(&kept, &square, &term)
    add(&total, -0.25, term, is_tail)
    multiply(&w, &w, &square)
    multiply(&square, &bracket, &term)
    add(&total, 1, term, is_tail)
    multiply(&lead, &lead, &term)
    add(&total, 1, term, is_tail)
    add(&total, -1, allowance, False)
    if exceeds(&total, 0, found):
        return True
    if is_tail:
        level = (1 - found.mix) * cell.early[0] + found.mix * cell.late[0]
        steepness = (1 - found.mix) * cell.early[1] + found.mix * cell.late[1]
        found.s = cell.start + level * found.s / fmax(1 - found.s, 1e-3) / steepness
    else:
        found.s = cell.start + found.s * cell.width
    return False


cdef inline bint is_plainly_positive(
    const Polynomial* w, const Polynomial* slope, const Polynomial* curvature, const Polynomial* reach
) noexcept nogil:
    """Bounds each term of g on its own, which is enough in most cells and far cheaper.

    kw′/w is at most the greatest ratio of two matching coefficients. The other two terms are
    concave in the mix, and so are least on one of its sides.
    """
    cdef double lead = 1, rest = INFINITY, least, steepest, bend
    cdef int i, j
    for j in range(2):
        least = min(w.c[j][0], w.c[j][1] / 3, w.c[j][2] / 3, w.c[j][3])
        steepest = max(fabs(slope.c[j][0]), fabs(slope.c[j][1]) / 2, fabs(slope.c[j][2]))
        bend = min(curvature.c[j][0], curvature.c[j][1])
        if not least > PLAIN_MARGIN * size(w, j):
            return False
        for i in range(4):
            lead = min(lead, 1 - reach.c[j][i] / (2 * w.c[j][i]))
        rest = min(rest, bend / 2 - steepest**2 * (1 / least + 0.25) / 4)
    return lead > 0 and lead**2 + rest > PLAIN_MARGIN * (1 + size(curvature, 0) + size(curvature, 1))


cdef void rounding_allowance(
    const Polynomial* w, const Polynomial* slope, const Polynomial* curvature,
    const Polynomial* reach, Polynomial* out,
) noexcept nogil:
    """The allowance as a polynomial in the mix, since one smile can be far smaller than the next."""
    cdef double lead = 0, steepness = 0, bend = 0
    cdef Polynomial level
    cdef int j
    level.m, level.n = 0, 1
    for j in range(2):
        level.c[j][0] = size(w, j)
        lead = max(lead, 1 + size(reach, j) / (2 * level.c[j][0]))
        steepness = max(steepness, size(slope, j)**2 * (1 / level.c[j][0] + 0.25) / 4)
        bend = max(bend, size(curvature, j) / 2)
    multiply(&level, &level, out)
    for j in range(3):
        out.c[j][0] *= ROUNDING_ALLOWANCE * (lead**2 + steepness + bend)


cdef void describe(
    const Cell* cell, bint is_tail,
    Polynomial* w, Polynomial* slope, Polynomial* curvature, Polynomial* reach,
) noexcept nogil:
    """w, w′, w″ and k·w′ over a cell. In a tail, s is the share of w gained since the start."""
    cdef double first[2][3]
    cdef double second[2][2]
    cdef const double* c
    cdef Polynomial strike
    cdef int j
    if is_tail:
        w.m = reach.m = 1
        slope.m = curvature.m = 0
        w.n = reach.n = slope.n = curvature.n = 1
    for j in range(2):
        c = &(<Cell*>cell).late[0] if j else &(<Cell*>cell).early[0]
        if is_tail:
            w.c[j][0], slope.c[j][0], curvature.c[j][0] = c[0], c[1], 0
            reach.c[j][0] = cell.start * c[1]
            w.c[j][1] = reach.c[j][1] = c[0]
        first[j][0], first[j][1], first[j][2] = c[1], 2 * c[2], 3 * c[3]
        second[j][0], second[j][1] = 2 * c[2], 6 * c[3]
    if is_tail:
        return
    from_taylor(cell.early, cell.late, 3, cell.width, w)
    from_taylor(first[0], first[1], 2, cell.width, slope)
    from_taylor(second[0], second[1], 1, cell.width, curvature)
    strike.m, strike.n = 1, 0
    strike.c[0][0], strike.c[0][1] = cell.start, cell.start + cell.width
    multiply(&strike, slope, reach)


cdef inline void from_taylor(
    const double* early, const double* late, int degree, double width, Polynomial* out
) noexcept nogil:
    cdef int i, power
    cdef double span = 1
    clear(out, degree, 1)
    for power in range(degree + 1):
        for i in range(power, degree + 1):
            out.c[0][i] += early[power] * span * BINOMIAL[degree - power][i - power]
            out.c[1][i] += late[power] * span * BINOMIAL[degree - power][i - power]
        span *= width


cdef inline void clear(Polynomial* p, int m, int n) noexcept nogil:
    p.m, p.n = m, n
    memset(p.c, 0, (n + 1) * STRIKE_TERMS * sizeof(double))


cdef inline void multiply(const Polynomial* a, const Polynomial* b, Polynomial* out) noexcept nogil:
    cdef int i, j, p, q
    cdef double factor
    clear(out, a.m + b.m, a.n + b.n)
    for i in range(a.m + 1):
        for j in range(a.n + 1):
            factor = a.c[j][i]
            for q in range(b.n + 1):
                for p in range(b.m + 1):
                    out.c[j + q][i + p] += factor * b.c[q][p]


cdef inline void add(Polynomial* total, double factor, Polynomial p, bint is_tail) noexcept nogil:
    """Raises p to the degrees of `total` by multiplying by one: (1 − s) + s, or 1 − s in a tail."""
    cdef int i, j
    while p.m < total.m:
        p.m += 1
        for j in range(p.n + 1):
            p.c[j][p.m] = 0
            if not is_tail:
                for i in range(p.m, 0, -1):
                    p.c[j][i] += p.c[j][i - 1]
    while p.n < total.n:
        p.n += 1
        for i in range(p.m + 1):
            p.c[p.n][i] = 0
            for j in range(p.n, 0, -1):
                p.c[j][i] += p.c[j - 1][i]
    for j in range(p.n + 1):
        for i in range(p.m + 1):
            total.c[j][i] += factor * p.c[j][i]


cdef inline double size(const Polynomial* p, int side) noexcept nogil:
    """A bound on a polynomial that is linear in the mix, on the early or the late side."""
    cdef double largest = 0
    cdef int i
    for i in range(p.m + 1):
        largest = max(largest, fabs(p.c[side][i]))
    return largest


cdef bint exceeds(Polynomial* p, double floor, Search* found) noexcept nogil:
    """Whether p is above `floor` on the unit square. Its coefficients are used up."""
    cdef int i, j
    for j in range(p.n + 1):
        for i in range(p.m + 1):
            p.c[j][i] /= BINOMIAL[p.m][i] * BINOMIAL[p.n][j]
    found.floor, found.patches = floor, 0
    return patch_exceeds(p, 0, 1, 0, 1, 0, found)


cdef bint patch_exceeds(
    Polynomial* p, double s, double s_width, double mix, double mix_width, int depth, Search* found
) noexcept nogil:
    cdef int i, j, low_i = 0, low_j = 0
    cdef bint all_above = True
    cdef double along_strike = 0, along_mix = 0
    cdef Polynomial first
    for j in range(p.n + 1):
        for i in range(p.m + 1):
            all_above &= p.c[j][i] > found.floor  # False for NaN.
    if all_above:
        return True
    for j in range(p.n + 1):
        for i in range(p.m + 1):
            if p.c[j][i] < p.c[low_j][low_i]:
                low_i, low_j = i, j
            if 0 < i < p.m:
                along_strike = max(along_strike, fabs(p.c[j][i - 1] - 2 * p.c[j][i] + p.c[j][i + 1]))
            if 0 < j < p.n:
                along_mix = max(along_mix, fabs(p.c[j - 1][i] - 2 * p.c[j][i] + p.c[j + 1][i]))
    found.patches += 1
    # A corner coefficient is the polynomial's own value there.
    cdef bint disproved = low_i in (0, p.m) and low_j in (0, p.n)
    if disproved or depth == MAX_DEPTH or found.patches > MAX_PATCHES:
        found.s = s + s_width * low_i / p.m
        found.mix = mix + mix_width * low_j / max(p.n, 1)
        return False
    if along_strike >= along_mix:
        s_width /= 2
        halve(p, &first, p.m, 1, p.n, STRIKE_TERMS)
        if not patch_exceeds(&first, s, s_width, mix, mix_width, depth + 1, found):
            return False
        return patch_exceeds(p, s + s_width, s_width, mix, mix_width, depth + 1, found)
    mix_width /= 2
    halve(p, &first, p.n, STRIKE_TERMS, p.m, 1)
    if not patch_exceeds(&first, s, s_width, mix, mix_width, depth + 1, found):
        return False
    return patch_exceeds(p, s, s_width, mix + mix_width, mix_width, depth + 1, found)


cdef inline void halve(
    Polynomial* p, Polynomial* first, int degree, int step, int lines, int line_step
) noexcept nogil:
    """De Casteljau's split along one direction. p becomes the second half."""
    cdef double* c
    cdef double* kept
    cdef int line, level, i
    first.m, first.n = p.m, p.n
    for line in range(lines + 1):
        c, kept = &p.c[0][0] + line * line_step, &first.c[0][0] + line * line_step
        for level in range(degree + 1):
            kept[level * step] = c[0]
            for i in range(degree - level):
                c[i * step] = (c[i * step] + c[(i + 1) * step]) / 2
