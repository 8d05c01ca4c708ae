"""Forwards where no strike has both a call and a put: the one at which the quotes make a smile.

Out-of-the-money calls and puts meet smoothly only at the right forward, and options deep in the
money are worth little more than their distance from it.
"""

import numpy as np

from volsmith.arrays import Bools, Floats, Ints
from volsmith.forwards.discounting import Discounting
from volsmith.forwards.quotes import Quotes, has
from volsmith.kernels._least_squares import least_squares
from volsmith.kernels.black import black_price, black_vega, black_vol
from volsmith.market.vols import QuoteStatus

# An expiry of a chain that has pairs elsewhere needs this many calls, and as many puts. With no
# spot, any expiry needs this many quotes.
LEAST_OF_EACH = 3
# The log of the vol is a cubic in the tanh of so many deviations, with terms of about these sizes.
SMILE_REACH = 4.0
SHAPE_ERRORS = np.array([1.5, 2.0, 1.5])
# Such a smile misses a real one by about this share of the vol, and by more in the wings.
SMILE_ERROR = 0.01
# A stated spot is this stale, and the carry this uncertain. With no spot, anything goes.
SPOT_ERROR, CARRY_ERROR, FREE_ERROR = 0.015, 0.03, 0.5
# A forward is of no use if its error is more than this many deviations.
USELESS_ERROR = 0.5
# Stale quotes can fool the fit by this share of the forward, and still leave it looking sure.
RIVAL_ERROR = 0.005
BUMP = 1e-6


def lacks_pairs(quotes: Quotes, has_pairs: Bools) -> Bools:
    """The expiries to fit: those with both wings, or where no expiry has pairs, all."""
    if has_pairs.all():
        return ~has_pairs
    used = quotes.status == QuoteStatus.USED
    calls, puts = (quotes.ladder.side(is_call, used)[1].sizes for is_call in (True, False))
    if has_pairs.any():
        return np.asarray(~has_pairs & (np.minimum(calls, puts) >= LEAST_OF_EACH))
    return np.asarray(
        calls + puts > 0 if (calls + puts).any() else quotes.ladder.expiries.sizes > 0
    )


def smile_forwards(
    quotes: Quotes, wanted: Bools, carried: Floats, discounting: Discounting
) -> Floats:
    """Rows of forwards, their errors, discount factors and theirs. They are NaN where unknown.

    `carried` are the forwards that the stated spot suggests.
    """
    result, ladder = np.full((4, len(wanted)), np.nan), quotes.ladder
    for i in np.flatnonzero(wanted):
        rungs = slice(*ladder.expiries.starts[i : i + 2])
        rows = np.concatenate((ladder.call[rungs], ladder.put[rungs]))
        used = has(rows, quotes.status == QuoteStatus.USED)
        rows = rows[used if used.any() else has(rows, quotes.status == QuoteStatus.UPPER_BOUND)]
        if len(rows) >= (1 if carried[i] > 0 else LEAST_OF_EACH):
            expected = carried[i] if carried[i] > 0 else None
            result[:, i] = _fit(
                quotes, rows, expected, discounting.discount[i], discounting.error[i]
            )
    return result


def _start(strike: Floats, value: Floats, is_call: Bools, expected: float | None) -> float:
    """The calls' undiscounted values bound the forward from above, and the puts' from below."""
    if is_call.any() and not is_call.all():
        return float(np.sqrt(strike[is_call].min() * strike[~is_call].max()))
    bounds = np.sort(strike + value if is_call.all() else value - strike)
    bound = abs(float(np.median(bounds[:3])))
    if expected is None:
        return bound * (0.999 if is_call.all() else 1.001)
    return min(expected, bound) if is_call.all() else max(expected, bound)


def _fit(
    quotes: Quotes, rows: Ints, expected: float | None, discount: float, discount_error: float
) -> Floats:
    chain, years = quotes.chain, quotes.years[quotes.expiry[rows[0]]]
    strike, is_call, price = chain.strike[rows], chain.is_call[rows], quotes.price[rows]
    start = _start(strike, price / discount, is_call, expected)
    vols = black_vol(price / discount, start, strike, years, is_call)[0]
    if not (vols > 0).any():
        return np.full(4, np.nan)
    nearest = np.argsort(np.where(vols > 0, np.abs(np.log(strike / start)), np.inf))[:3]
    vol = float(np.median(vols[nearest][vols[nearest] > 0]))
    deviation = vol * np.sqrt(years)
    z = np.log(strike / start) / deviation
    u = np.tanh(z / SMILE_REACH)
    powers = np.stack((np.ones(len(u)), u, u**2, u**3))
    vega = discount * black_vega(
        start, strike, years, np.where(vols > 0, np.minimum(vols, 2 * vol), vol)
    )
    error = np.hypot(quotes.price_error[rows], SMILE_ERROR * (1 + z * z) * vol * vega)
    # Early exercise is not modelled here. It adds at most the interest on the strike.
    exercised = chain.is_american[rows] & ~is_call & (strike > start)
    error = np.hypot(error, exercised * strike * abs(1 - discount) / 2)

    # The unknowns: the logs of the forward, discount factor and vol, then the smile's shape.
    centre = np.array([np.log((expected or start) / start), 0, 0, 0, 0, 0])
    spread = SPOT_ERROR + CARRY_ERROR * years if expected else FREE_ERROR
    widths = np.concatenate(([spread, discount_error / discount + 1e-9, 1.0], SHAPE_ERRORS))
    trials = np.vstack((np.zeros(6), BUMP * np.eye(6)))

    def residuals(x: Floats) -> tuple[Floats, Floats]:
        tried = x + trials
        smile = vol * np.exp(tried[:, 2:] @ powers)
        values = black_price(start * np.exp(tried[:, :1]), strike, years, smile, is_call)
        misses = (discount * np.exp(tried[:, 1:2]) * values - price) / error
        # The square of this grows only as a logarithm, so one bad quote can't rule the fit.
        softened = 2 * np.sign(misses) * np.sqrt(np.log1p((misses / 2) ** 2))
        every = np.hstack((softened, (tried - centre) / widths))
        return every[0], (every[1:] - every[0]) / BUMP

    x, cost = least_squares(residuals, np.zeros(6), np.full(6, -3.0), np.full(6, 3.0), 60, 1e-8)
    axes, sizes, _ = np.linalg.svd(residuals(x)[1] * widths[:, None], full_matrices=False)
    errors = widths * np.sqrt(axes**2 @ np.maximum(sizes, 1) ** -2)
    errors = np.maximum(errors * max(1, np.sqrt(cost / len(rows))), 1e-12)
    if expected is None and errors[0] > USELESS_ERROR * deviation:
        return np.full(4, np.nan)
    forward, fitted = start * np.exp(x[0]), discount * np.exp(x[1])
    # Only what the quotes added to the prior is passed on as a measurement of the discount factor.
    gained = 1 - (errors[1] / widths[1]) ** 2
    if gained < 0.1:
        return np.array([forward, forward * errors[0], np.nan, np.nan])
    own = discount * np.exp(x[1] / gained)
    return np.array([forward, forward * errors[0], own, fitted * errors[1] / np.sqrt(gained)])
