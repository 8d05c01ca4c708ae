# What is done to one row of the lattice. A row is passed by its centre and holds LANES options
# side by side at each node from −reach to reach. Values are discounted to today, and exercise
# pays `cash − stock · growth`, where `growth` is a row and the others have an entry for each lane.

cdef enum:
    LANES = 8
    STENCIL = 6

ctypedef double[LANES] Lanes


cdef inline void extend(double* row, Py_ssize_t reach) noexcept nogil:
    """Gives the end nodes an outer neighbour on a straight line."""
    cdef Py_ssize_t lane, end = reach * LANES
    for lane in range(LANES):
        row[end + LANES + lane] = 2 * row[end + lane] - row[end - LANES + lane]
    for lane in range(LANES):
        row[-end - LANES + lane] = 2 * row[-end + lane] - row[-end + LANES + lane]


cdef inline double diffusion(Inputs row, Py_ssize_t i, double branch) noexcept nogil:
    return branch * ((row[i - LANES] - row[i]) + (row[i + LANES] - row[i]))


cdef inline void hold(Outputs out, Inputs row, Py_ssize_t reach, double branch) noexcept nogil:
    """A step back with no exercise."""
    cdef Py_ssize_t i
    for i in range(-reach * LANES, (reach + 1) * LANES):
        out[i] = row[i] + diffusion(row, i, branch)


cdef inline double exercise_gain(double benefit, double waiting, double bend) noexcept nogil:
    """What the right to exercise during one step adds at a node.

    `benefit` is the interest gained less the carry lost by exercising a step sooner, and `waiting`
    is the time value expected a step later. A plain lattice adds max(benefit − waiting, 0), which
    ties the boundary to the nodes. But at u nodes from the boundary the time value is
    3·benefit·u², so `waiting` tells where the boundary is: it is benefit·(1/2 + u + 5u²/2) for
    0 < u < 1, and the exact gain there is benefit·(1 − u)²/2. `bend`, the part of `waiting` that
    comes from curvature, is never less than that, unless the time value is small for another reason.
    """
    cdef double near = at_least(waiting, 0.5 * benefit)
    # Single precision is twice as quick, and its rounding is that of a small correction.
    cdef double root = sqrtf(<float> (benefit * (10 * near - 4 * benefit)))
    cdef double layer = at_most(0.2 * near + 0.64 * benefit - 0.24 * root, 1.5 * bend)
    cdef double plain = benefit - at_least(waiting, 0.0)
    cdef double gain = at_least(at_least(layer, plain), 0.0)
    return gain if (benefit > 0) & (waiting < 4 * benefit) else 0.0


cdef struct Step:
    Lanes cash  # A step later.
    Lanes stock  # A step later, as expected from this step's nodes.
    Lanes stock_drift  # That, less its value on the same node a step later.
    Lanes cash_benefit
    Lanes stock_benefit


cdef inline void hold_or_exercise(
    Outputs out, Inputs row, Inputs growth, Py_ssize_t reach, double branch, Step step
) noexcept nogil:
    cdef Py_ssize_t node, lane, i
    cdef double change, held
    for node in range(-reach, reach + 1):
        for lane in range(LANES):
            i = node * LANES + lane
            change = diffusion(row, i, branch)
            held = row[i] + change
            out[i] = held + exercise_gain(
                step.cash_benefit[lane] - step.stock_benefit[lane] * growth[i],
                held - step.cash[lane] + step.stock[lane] * growth[i],
                change + step.stock_drift[lane] * growth[i],
            )


cdef inline void mend_kink(double* row, const double* gain) noexcept nogil:
    """Corrects two neighbours, between which `gain` changes sign, for the kink of max(gain, 0).

    The lattice sums over nodes where it should integrate. The Euler-Maclaurin terms of the
    difference go on these two nodes, and leave an error of the fourth order in the spacing.
    """
    cdef Py_ssize_t up = LANES if gain[LANES] > 0 else -LANES
    cdef Py_ssize_t low = 0 if up > 0 else LANES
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
            i = node * LANES + lane
            gain[i] = cash[lane] - stock[lane] * growth[i] - row[i]
            row[i] += at_least(gain[i], 0.0)
    extend(gain, reach)
    for node in range(-reach, reach):
        crossings = 0
        for i in range(node * LANES, (node + 1) * LANES):
            crossings += (gain[i] > 0) != (gain[i + LANES] > 0)
        if crossings:
            for i in range(node * LANES, (node + 1) * LANES):
                if (gain[i] > 0) != (gain[i + LANES] > 0):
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


cdef inline void interpolate(
    Outputs out, Py_ssize_t out_reach, Inputs row, Py_ssize_t reach, double ratio
) noexcept nogil:
    """Moves to a spacing that is `ratio` times the old one, on a straight line past the ends."""
    cdef double[STENCIL] weights
    cdef Py_ssize_t node, lane, k, first
    cdef double total, place, beyond
    for node in range(-out_reach, out_reach + 1):
        place = node * ratio
        beyond = at_least(fabs(place) - reach, 0.0)
        first = stencil(at_most(at_least(place, -reach), reach), reach, weights)
        weights[STENCIL - 1 if node > 0 else 0] += beyond
        weights[STENCIL - 2 if node > 0 else 1] -= beyond
        for lane in range(LANES):
            total = 0
            for k in range(STENCIL):
                total += weights[k] * row[(first + k) * LANES + lane]
            out[node * LANES + lane] = total


cdef inline void coarsen(
    Outputs out, Py_ssize_t out_reach, Inputs row, Py_ssize_t ratio
) noexcept nogil:
    """Keeps one node in `ratio`, by the transpose of interpolation.

    That preserves the row's moments, and with them any kink too fine for the new nodes.
    """
    cdef double[STENCIL] weights
    cdef double[STENCIL * MOST_REFINEMENT] taps
    cdef Py_ssize_t node, lane, k, phase, half = ratio * STENCIL // 2
    cdef Lanes total
    for phase in range(ratio):
        stencil(phase / <double> ratio, STENCIL, weights)
        for k in range(STENCIL):
            taps[(STENCIL - 1 - k) * ratio + phase] = weights[k] / ratio
    for node in range(-out_reach, out_reach + 1):
        for lane in range(LANES):
            total[lane] = 0
        for k in range(1, 2 * half):
            for lane in range(LANES):
                total[lane] += taps[k] * row[(node * ratio + k - half) * LANES + lane]
        for lane in range(LANES):
            out[node * LANES + lane] = total[lane]


cdef inline void drop_stock(
    Outputs out, Inputs row, Inputs growth, Py_ssize_t reach, double drift, double log_spacing,
    double widening, bint is_call,
) noexcept nogil:
    """One lane's values just before an ex-date of the spot model, from those just after.

    The stock is a ratio to its forward, whose distance from one grows by `widening` as both lose
    the dividend. It stops at zero. A call's lane is in shares, and its growth is that ratio's inverse.
    """
    cdef double[STENCIL] weights
    cdef Py_ssize_t node, k, first, edge, inner
    cdef double before, after, target, place, value
    for node in range(-reach, reach + 1):
        before = drift * growth[node * LANES]
        before = 1 / before if is_call else before
        after = at_least(1 + (before - 1) * widening, 1e-100)
        target = (1 / after if is_call else after) / drift
        place = log(target) / log_spacing
        if fabs(place) <= reach:
            first = stencil(place, reach, weights)
            value = 0
            for k in range(STENCIL):
                value += weights[k] * row[(first + k) * LANES]
        else:
            edge = (reach if place > 0 else -reach) * LANES
            inner = edge - LANES if place > 0 else edge + LANES
            value = (target - growth[edge]) / (growth[edge] - growth[inner])
            value = at_least(row[edge] + (row[edge] - row[inner]) * value, 0.0)
        out[node * LANES] = value * (after / before) if is_call else value
