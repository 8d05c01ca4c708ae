# The lattice's geometry for one expiry. Nodes are values of a standard Brownian motion, so options
# of any strike and vol share it, and it does not move when a vol or the spot is bumped.

cdef struct Integral:  # A piecewise-linear function of time that starts at zero.
    const double* years
    const double* zero_rates
    Py_ssize_t count
    double shift  # Added to every rate.

cdef struct Market:
    Integral rates
    Integral carry
    const double* ex_years
    const double* paid  # Entry i: the cash of the first i dividends, over the forward's growth.
    const double* retained  # Entry i: the share of the stock that they leave.
    Py_ssize_t dividends
    bint stock_drops  # The spot model.

cdef struct Level:
    double discount
    double stock  # Today's value of a share delivered then, cash dividends aside.

cdef struct Span:  # Equal steps between two neighbouring breaks.
    double start, end
    double spacing
    double branch  # The chance of a move up, and also of a move down.
    Py_ssize_t steps
    Py_ssize_t first_level
    Py_ssize_t paid  # Dividends so far.
    # The next span hands over on a row that has `split` nodes to each of this span's.
    Py_ssize_t split
    Py_ssize_t handover_reach

cdef struct Mesh:
    Span* spans
    Level* levels
    Py_ssize_t* reaches  # At each level, the nodes on either side of the centre.
    Py_ssize_t count
    Py_ssize_t reach  # The most that any row needs.

cdef struct Resolution:
    double steps  # For an option of a year.
    double deviations

# A step of this chance matches the normal's fourth moment as well as its second.
cdef double BRANCH = 1.0 / 6
# What happens soon is felt most sharply, so steps shorten at these shares of the option's life.
cdef double[2] EARLY_BREAKS = [1.0 / 16, 1.0 / 4]
# The exercise boundary races toward the strike at the end, so steps shorten there too.
cdef double LATE_SHARE = 1.0 / 16
cdef double LATE_REFINEMENT = 4
# The fewest steps that lead up to an ex-date, as a share of all, and the fewest in any span.
cdef double LEAD_IN = 0.4
cdef double FEWEST_STEPS = 4

cdef enum:
    MOST_REFINEMENT = 32  # A short span may shorten its steps this many times.
    SPARE_NODES = 2


cdef double integrate(const Integral* curve, double time, Py_ssize_t* node) noexcept nogil:
    """As RateCurve.integral. `node` remembers the place, for times that come in order."""
    while node[0] < curve.count - 1 and curve.years[node[0]] < time:
        node[0] += 1
    cdef Py_ssize_t i = node[0]
    cdef double start = curve.years[i - 1] if i else 0.0
    cdef double before = start * curve.zero_rates[i - 1] if i else 0.0
    cdef double after = curve.years[i] * curve.zero_rates[i]
    cdef double share = (time - start) / (curve.years[i] - start)
    return before + (after - before) * share + curve.shift * time


cdef void add_span(
    Mesh* mesh, double start, double end, Py_ssize_t paid, double years, double steps
) noexcept nogil:
    cdef Span* span = &mesh.spans[mesh.count]
    cdef double length = end - start
    cdef double usual = at_most(sqrt(end * years), end / LEAD_IN) / steps
    cdef double step = at_most(usual, length / FEWEST_STEPS)
    cdef double shortest = usual / MOST_REFINEMENT
    # The slack keeps a whole number of steps from turning on how the years were rounded.
    span.steps = <Py_ssize_t> at_least(ceil(length / at_least(step, shortest) - 1e-9), 1)
    step = length / span.steps
    span.spacing = sqrt(at_least(step, 0.5 * shortest) / (2 * BRANCH))
    span.branch = 0.5 * step / (span.spacing * span.spacing)
    span.start, span.end, span.paid = start, end, paid
    span.first_level = (span - 1).first_level + (span - 1).steps + 1 if mesh.count else 0
    mesh.count += 1


cdef void lay_spans(Mesh* mesh, const Market* market, double years, double steps) noexcept nogil:
    """An ex-date on expiry is followed by a span of no length."""
    cdef Py_ssize_t early, paid = 0
    cdef double start = 0, end, cut
    cdef bint last
    mesh.count = 0
    for paid in range(market.dividends + 1):
        last = paid == market.dividends or market.ex_years[paid] > years
        end = years if last else market.ex_years[paid]
        for early in range(2):
            cut = EARLY_BREAKS[early] * years
            if 2 * start < cut and 2 * cut < end:
                add_span(mesh, start, cut, paid, years, steps)
                start = cut
        if last:
            break
        add_span(mesh, start, end, paid, years, steps)
        start = end
    cut = (1 - LATE_SHARE) * years
    if cut - start > 0.5 * LATE_SHARE * years:
        add_span(mesh, start, cut, paid, years, steps)
        start = cut
    add_span(mesh, start, years, paid, years, steps * LATE_REFINEMENT)


cdef double life_factor(double years) noexcept nogil:
    """Premiums grow with an option's life, so its steps go as √years, from 12 days to 9 years.

    They rise in rungs, placed off the round numbers, so that a bump in time seldom changes them.
    """
    cdef double rung = ceil(log2(years / 1.1))
    return exp2(0.5 * at_most(at_least(rung, -5), 3))


cdef bint build_mesh(
    Mesh* mesh, const Market* market, double years, Resolution resolution
) noexcept nogil:
    """False if memory runs out."""
    cdef Py_ssize_t s, n, levels, level = 0, rate_node = 0, carry_node = 0
    cdef Span* span
    cdef double time, widest
    free_mesh(mesh)
    mesh.spans = <Span*> malloc((market.dividends + 4) * sizeof(Span))
    if not mesh.spans:
        return False
    lay_spans(mesh, market, years, resolution.steps * life_factor(years))
    span = &mesh.spans[mesh.count - 1]
    levels = span.first_level + span.steps + 1
    mesh.levels = <Level*> malloc(levels * sizeof(Level))
    mesh.reaches = <Py_ssize_t*> malloc(levels * sizeof(Py_ssize_t))
    if not (mesh.levels and mesh.reaches):
        return False
    mesh.reach = 0
    for s in range(mesh.count):
        span = &mesh.spans[s]
        for n in range(span.steps + 1):
            level = span.first_level + n
            time = span.start + (span.end - span.start) * n / span.steps
            mesh.levels[level].discount = exp(-integrate(&market.rates, time, &rate_node))
            mesh.levels[level].stock = market.retained[span.paid] * exp(
                -integrate(&market.carry, time, &carry_node)
            )
            widest = resolution.deviations * sqrt(time) / span.spacing
            # From the root, no path gets further than a node a step.
            widest = at_most(widest, n) if s == 0 else widest
            mesh.reaches[level] = <Py_ssize_t> widest + SPARE_NODES + (s > 0)
        span.split = 1
        if s + 1 < mesh.count:
            span.split = <Py_ssize_t> ceil(span.spacing / span[1].spacing * (1 - 1e-9))
        span.handover_reach = mesh.reaches[level]
        if span.split > 1:
            span.handover_reach = (mesh.reaches[level] + STENCIL // 2) * span.split
        mesh.reach = max(mesh.reach, span.handover_reach)
    return True


cdef void free_mesh(Mesh* mesh) noexcept nogil:
    free(mesh.spans)
    free(mesh.levels)
    free(mesh.reaches)
    mesh.spans, mesh.levels, mesh.reaches = NULL, NULL, NULL
