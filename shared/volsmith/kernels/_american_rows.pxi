# What is done to one row of the lattice. A row is passed by its centre and runs over the nodes
# from −reach to reach. A node holds the American values of LANES options, then their European
# values, all discounted to today. Exercise pays `cash − stock · growth`, where `growth` is a row
# and the others have an entry for each lane.

cdef enum:
    LANES = 8
    NODE = 2 * LANES
    STENCIL = 6

ctypedef double[LANES] Lanes

# The weight at which the bias from a moving boundary vanishes. It is measured, not derived.
cdef double MOVING_BOUNDARY = 1.0 / 3

cdef struct Step:
    Lanes cash  # A step later.
    Lanes stock  # A step later, as expected from this step's nodes.
    Lanes stock_drift  # That, less its value on the same node a step later.
    Lanes cash_benefit
    Lanes stock_benefit


cdef inline void extend(double* row, Py_ssize_t reach) noexcept nogil:
    """Gives the end nodes an outer neighbour on a straight line."""
    cdef Py_ssize_t i
    cdef double* top = row + reach * NODE
    cdef double* bottom = row - reach * NODE
    for i in range(NODE):
        top[i + NODE] = 2 * top[i] - top[i - NODE]
    for i in range(NODE):
        bottom[i - NODE] = 2 * bottom[i] - bottom[i + NODE]


cdef inline double expected(Inputs row, Py_ssize_t i, double branch) noexcept nogil:
    return row[i] + branch * (row[i - NODE] + row[i + NODE] - 2 * row[i])


cdef inline void hold(
    Outputs out, Inputs row, Py_ssize_t first, Py_ssize_t last, double branch
) noexcept nogil:
    """A step back with no exercise, on the nodes from `first` to `last`."""
    cdef Py_ssize_t i
    for i in range(first * NODE, (last + 1) * NODE):
        out[i] = expected(row, i, branch)


cdef inline double plain_gain(double benefit, double waiting) noexcept nogil:
    """What exercise adds at a node during one step, if the boundary is tied to the nodes.

    `benefit` is the interest gained less the carry lost by exercising a step sooner, and `waiting`
    is the time value expected a step later. Below zero that is a ripple left by `mend_kink`, which
    exercise must not fill in.
    """
    return at_least(benefit - at_least(waiting, 0.0), 0.0)


cdef inline bint near_boundary(double benefit, double waiting) noexcept nogil:
    return (waiting > 0.5 * benefit) & (waiting < 4 * benefit)


cdef inline double boundary_gain(double benefit, double waiting, double bend) noexcept nogil:
    """The same for a boundary that lies between this node and the next.

    At u nodes from a still boundary the time value is 3·benefit·u², so for 0 < u < 1 `waiting` is
    benefit·(1/2 + u + 5u²/2), which gives u. The exact gain is then benefit·(1 − u)²/2.

    `bend` is the part of `waiting` that comes from curvature. It tells how fast the boundary
    moves, and is never less than the gain unless the time value is small for another reason.
    """
    cdef double rest = 1.2 - 0.2 * sqrt(fabs(10 * waiting / benefit - 4))  # 1 − u
    cdef double gain = 0.5 * benefit * rest * rest
    gain += MOVING_BOUNDARY * rest * (bend + gain - benefit)
    return at_most(gain, 1.5 * bend)


cdef inline bint may_gain(Inputs growth, const Step* step) noexcept nogil:
    """False at a node so far out of the money that no lane gains there, or at any node above."""
    cdef Py_ssize_t lane, count = 0
    cdef double benefit
    for lane in range(LANES):
        benefit = step.cash_benefit[lane] - step.stock_benefit[lane] * growth[lane]
        count += step.stock[lane] * growth[lane] - step.cash[lane] < 4 * at_least(benefit, 0.0)
    return count > 0


cdef inline void hold_or_exercise(
    Outputs out, Inputs row, Inputs growth, Py_ssize_t first, Py_ssize_t last, double branch,
    const Step* step,
) noexcept nogil:
    """A step back. The costly `boundary_gain` waits for a second pass, over just a few nodes."""
    cdef Py_ssize_t node, lane, i, low = last + 1, high = first - 1
    cdef Py_ssize_t[LANES] lowest, highest
    cdef double held, benefit, waiting, extra
    cdef bint near
    for lane in range(LANES):
        lowest[lane], highest[lane] = low, high
    for node in range(first, last + 1):
        for lane in range(LANES):
            i = node * NODE + lane
            held = expected(row, i, branch)
            benefit = step.cash_benefit[lane] - step.stock_benefit[lane] * growth[i]
            waiting = held - step.cash[lane] + step.stock[lane] * growth[i]
            out[i] = held + plain_gain(benefit, waiting)
            out[i + LANES] = expected(row, i + LANES, branch)
            near = near_boundary(benefit, waiting)
            highest[lane] = node if near else highest[lane]
            lowest[lane] = min(lowest[lane], highest[lane] if near else low)
    for lane in range(LANES):
        low, high = min(low, lowest[lane]), max(high, highest[lane])
    for node in range(low, high + 1):
        for lane in range(LANES):
            i = node * NODE + lane
            held = expected(row, i, branch)
            benefit = step.cash_benefit[lane] - step.stock_benefit[lane] * growth[i]
            waiting = held - step.cash[lane] + step.stock[lane] * growth[i]
            extra = held - row[i] + step.stock_drift[lane] * growth[i]
            extra = boundary_gain(benefit, waiting, extra) - plain_gain(benefit, waiting)
            out[i] += at_least(extra, 0.0) if near_boundary(benefit, waiting) else 0.0


cdef inline void mend_kink(double* row, const double* gain) noexcept nogil:
    """Corrects two neighbours, between which `gain` changes sign, for the kink of max(gain, 0).

    The lattice sums over nodes where it should integrate. The Euler-Maclaurin terms of the
    difference go on these two nodes, and leave an error of the fourth order in the spacing.
    """
    cdef Py_ssize_t up = NODE if gain[NODE] > 0 else -NODE
    cdef Py_ssize_t low = 0 if up > 0 else NODE
    cdef double below = gain[low], rise = gain[low + up] - below
    # The Catmull-Rom cubic, whose slope does not jump when the root passes a node.
    cdef double first = 0.5 * (gain[low + up] - gain[low - up])
    cdef double third = first + 0.5 * (gain[low + 2 * up] - below) - 2 * rise
    cdef double second = rise - first - third
    cdef double root = -below / rise, slope = rise
    for _ in range(3):
        slope = at_least(first + root * (2 * second + 3 * root * third), 0.25 * rise)
        root -= (below + root * (first + root * (second + root * third))) / slope
        root = at_most(at_least(root, 0.0), 1.0)
    cdef double gap = 1 - root
    cdef double bernoulli2 = 1.0 / 6 - gap * root, bernoulli3 = gap * root * (0.5 - gap)
    cdef double mass = slope * bernoulli2 / 2 + (second + 3 * root * third) * bernoulli3 / 3
    cdef double lower = gap * mass - slope * bernoulli3 / 3
    row[low] += lower
    row[low + up] += mass - lower


cdef inline void exercise_now(
    Outputs row, Outputs gain, Inputs growth, Py_ssize_t reach, Inputs cash, Inputs stock
) noexcept nogil:
    """A last chance to exercise: at expiry, or on the eve of an ex-date. `gain` is scratch."""
    cdef Py_ssize_t node, lane, i, crossings
    for node in range(-reach, reach + 1):
        for lane in range(LANES):
            i = node * NODE + lane
            gain[i] = cash[lane] - stock[lane] * growth[i] - row[i]
            gain[i + LANES] = 0
            row[i] += at_least(gain[i], 0.0)
    extend(gain, reach)
    for node in range(-reach, reach):
        crossings = 0
        for lane in range(LANES):
            i = node * NODE + lane
            crossings += (gain[i] > 0) != (gain[i + NODE] > 0)
        if crossings:
            for i in range(node * NODE, node * NODE + LANES):
                if (gain[i] > 0) != (gain[i + NODE] > 0):
                    mend_kink(&row[i], &gain[i])


cdef inline Py_ssize_t stencil(double place, Py_ssize_t reach, double* weights) noexcept nogil:
    """Lagrange's weights at `place` for six nodes within reach. Gives the first of the nodes."""
    cdef Py_ssize_t first = min(max(<Py_ssize_t> floor(place) - 2, -reach), reach - STENCIL + 1)
    cdef double a = place - first, b = a - 1, c = a - 2, d = a - 3, e = a - 4, f = a - 5
    cdef double ab = a * b, cd = c * d, ef = e * f
    weights[0], weights[1] = b * cd * ef * (-1.0 / 120), a * cd * ef * (1.0 / 24)
    weights[2], weights[3] = ab * d * ef * (-1.0 / 12), ab * c * ef * (1.0 / 12)
    weights[4], weights[5] = ab * cd * f * (-1.0 / 24), ab * cd * e * (1.0 / 120)
    return first


cdef inline void weigh(
    Outputs out, Inputs nodes, Py_ssize_t stride, Inputs weights, Py_ssize_t count
) noexcept nogil:
    """One node as a weighted sum of others."""
    cdef double[NODE] total
    cdef Py_ssize_t i, k
    for i in range(NODE):
        total[i] = 0
    for k in range(count):
        for i in range(NODE):
            total[i] += weights[k] * nodes[k * stride + i]
    for i in range(NODE):
        out[i] = total[i]


cdef inline void interpolate(
    Outputs out, Py_ssize_t out_reach, Inputs row, Py_ssize_t reach, double ratio
) noexcept nogil:
    """Moves to a spacing that is `ratio` times the old one, on a straight line past the ends."""
    cdef double[STENCIL] weights
    cdef Py_ssize_t node, first
    cdef double beyond
    if fabs(ratio - 1) < 1e-9 and out_reach <= reach:
        memcpy(out - out_reach * NODE, row - out_reach * NODE, (4 * out_reach + 2) * sizeof(Lanes))
        return
    for node in range(out_reach + 1):
        beyond = at_least(node * ratio - reach, 0.0)
        first = stencil(at_most(node * ratio, reach), reach, weights)
        weights[STENCIL - 1] += beyond
        weights[STENCIL - 2] -= beyond
        weigh(out + node * NODE, row + first * NODE, NODE, weights, STENCIL)
        weigh(out - node * NODE, row - first * NODE, -NODE, weights, STENCIL)


cdef inline void coarsen(
    Outputs out, Py_ssize_t out_reach, Inputs row, Py_ssize_t ratio
) noexcept nogil:
    """Keeps one node in `ratio`, by the transpose of interpolation.

    That preserves the row's moments, and with them any kink too fine for the new nodes.
    """
    cdef double[STENCIL] weights
    cdef double[STENCIL * MOST_REFINEMENT] taps
    cdef Py_ssize_t node, k, phase, count = ratio * STENCIL
    for phase in range(ratio):
        stencil(phase / <double> ratio, STENCIL, weights)
        for k in range(STENCIL):
            taps[(STENCIL - 1 - k) * ratio + phase] = weights[k] / ratio
    for node in range(-out_reach, out_reach + 1):
        weigh(out + node * NODE, row + (node * ratio - count // 2) * NODE, NODE, taps, count)


cdef inline void drop_stock(
    Outputs out, Inputs row, Inputs growth, Py_ssize_t reach, double drift, double log_spacing,
    double widening, bint is_call,
) noexcept nogil:
    """One lane's values just before an ex-date of the spot model, from those just after.

    The stock's ratio to its forward moves away from one by `widening` as both lose the dividend,
    and stops at zero. A call's lane counts in shares, and its growth is that ratio's inverse.
    """
    cdef double[STENCIL] weights
    cdef Py_ssize_t node, k, style, first, edge, inner
    cdef double before, after, target, place, value
    for node in range(-reach, reach + 1):
        before = drift * growth[node * NODE]
        before = 1 / before if is_call else before
        after = at_least(1 + (before - 1) * widening, 1e-100)
        target = (1 / after if is_call else after) / drift
        place = log(target) / log_spacing
        first = stencil(place if fabs(place) <= reach else 0, reach, weights)
        edge = (reach if place > 0 else -reach) * NODE
        inner = edge - NODE if place > 0 else edge + NODE
        for style in range(2):
            if fabs(place) <= reach:
                value = 0
                for k in range(STENCIL):
                    value += weights[k] * row[(first + k) * NODE + style * LANES]
            else:
                value = growth[edge] - growth[inner]
                value = (target - growth[edge]) / value if value else 0.0
                value *= row[edge + style * LANES] - row[inner + style * LANES]
                value = at_least(row[edge + style * LANES] + value, 0.0)
            out[node * NODE + style * LANES] = value * (after / before) if is_call else value
