"""A dividend before the first expiry, which no step between expiries can show.

To European options it looks like a stale spot. But American calls deep in the money are exercised
ahead of it and keep it, while the puts' parity does not.
"""

from statistics import NormalDist

import numpy as np

from volsmith.arrays import Floats
from volsmith.forwards import schedule
from volsmith.forwards.carry import LEAST_STEP, RESOLVED_YEARS
from volsmith.forwards.discounting import Discounting
from volsmith.forwards.groups import Groups
from volsmith.forwards.pairs import Pairs, expected_scatter
from volsmith.forwards.parity import SHARED_ERROR
from volsmith.forwards.quotes import Quotes
from volsmith.forwards.results import ImpliedDividend
from volsmith.kernels.black import black_price, black_vol

NODES = np.array([NormalDist().inv_cdf((i + 0.5) / 12) for i in range(12)])
MOST_DATES = 5
# With no gap to the stated spot to go by, the calls are tried with this share of the spot.
TRIAL_SHARE = 0.005
# A gap to the stated spot that the calls confirm needs only this many errors from them.
CONFIRMING_DEVIATIONS = 2.0
# Stale quotes can pass for a dividend, so alone the calls must be this much plainer, and not huge.
UNCONFIRMED_FACTOR = 2.0
GREATEST_UNCONFIRMED = 0.04
# The share of the puts' premium, and of the dividend itself, that these approximations may miss.
MODEL_ERROR = 0.3, 0.1
# A stated spot that is not plainly stale is still out by about this share.
SPOT_ERROR = 0.0012


def imminent_dividend(
    quotes: Quotes, pairs: Pairs, forwards: Floats, discounting: Discounting, significance: float
) -> ImpliedDividend | None:
    """`pairs` are as quoted, and `forwards` are measured as if there were no such dividend."""
    first = int(np.argmax(forwards > 0))
    years, discount = quotes.years[first], discounting.discount[first]
    # With a spot, a yield serves for a far expiry. With none, the dividend is what places the spot.
    longest = RESOLVED_YEARS if quotes.chain.spot else 1.0
    days = schedule.sessions_between(quotes.chain, 0.0, years) if years <= longest else []
    pairs = pairs.select(pairs.expiries.index == first)
    if not days or len(pairs) < 4:
        return None
    forward, strike, spot = forwards[first], pairs.strike, quotes.chain.spot
    from_call = pairs.difference < 0
    price = quotes.price[np.where(from_call, pairs.call, pairs.put)]
    vol = np.nan_to_num(black_vol(price / discount, forward, strike, years, from_call)[0])
    # A put is exercised once the interest on its strike is worth more than the call given up.
    interest = strike * max(1 - discount, 0)
    level = pairs.difference + discount * strike
    level += interest**2 / (interest + 2 * np.maximum(quotes.price[pairs.call], 0) + 1e-12)
    doubt = forward * (MODEL_ERROR[0] * abs(1 - discount) + discounting.error[first])

    tried = [
        days[i] for i in np.unique(np.linspace(0, len(days) - 1, MOST_DATES).round().astype(int))
    ]
    times = schedule.ex_years(quotes.chain, tried)
    gap = spot - forward * discount if spot else 0.0
    amounts = np.full(len(tried), gap if gap > LEAST_STEP * forward else TRIAL_SHARE * forward)
    groups = Groups(np.repeat(np.arange(len(tried)), len(pairs)), len(tried))
    levels, errors = np.tile(level, len(tried)), np.tile(pairs.error, len(tried))
    for _ in range(2):
        kept = _premiums(forward, strike, vol, years, discount, times, amounts) / amounts[:, None]
        lines = groups.lines(kept.ravel(), levels, errors, expected_scatter(quotes))
        if not (lines.slope > CONFIRMING_DEVIATIONS * lines.slope_error).any():
            return None
        amounts = np.clip(lines.slope, LEAST_STEP * forward, forward / 2)
    # Dates that fit about as well are told apart by their distance from the middle of the window.
    middle = np.abs(np.linspace(-1, 1, len(tried)))
    best = int(np.argmin(2 * len(pairs) * np.log(lines.scatter) + middle))
    amount, error = lines.slope[best], np.hypot(lines.slope_error[best], doubt)
    gap = spot - (lines.level - lines.slope * lines.centre)[best] if spot else 0.0
    # A stock that is hard to borrow has its calls exercised too, but then the later forwards sag.
    if amount < 2 * _later_carry(quotes.years, forwards * discounting.discount) * years * forward:
        return None
    is_confirmed = amount > gap / 2 > LEAST_STEP * forward and amount < 1.5 * gap + 2 * error
    needed = CONFIRMING_DEVIATIONS if is_confirmed else UNCONFIRMED_FACTOR * significance
    greatest = 0.5 if is_confirmed else GREATEST_UNCONFIRMED
    least = max(needed * lines.slope_error[best], min(needed, significance) * error)
    if not max(least, LEAST_STEP * forward) < amount < greatest * forward:
        return None
    # Deep in the money a mid can be far from fair, and all of them the same way.
    error = np.hypot(
        error, np.hypot(MODEL_ERROR[1] * amount, SHARED_ERROR * np.median(pairs.error))
    )
    if is_confirmed:
        say = error**2 / (error**2 + (SPOT_ERROR * forward) ** 2)
        amount, error = amount + say * (gap - amount), error * np.sqrt(1 - say)
    return ImpliedDividend(tried[best], float(amount), float(error), "found", days[0], days[-1])


def _later_carry(years: Floats, prepaid: Floats) -> float:
    known = np.flatnonzero(prepaid > 0)[:6]
    if len(known) < 2:
        return 0.0
    return float(
        np.median(
            np.log(prepaid[known[0]] / prepaid[known[1:]]) / (years[known[1:]] - years[known[0]])
        )
    )


def _premiums(
    forward: float,
    strike: Floats,
    vol: Floats,
    years: float,
    discount: float,
    times: Floats,
    amounts: Floats,
) -> Floats:
    """A row of call premiums for each ex-date: exercise gains the dividend, and gives up the put
    and the interest on the strike."""
    t, amount = times[:, None, None], amounts[:, None, None]
    strike, vol = strike[:, None], vol[:, None]
    deviation = vol * np.sqrt(t)
    later = forward * np.exp(deviation * NODES - deviation**2 / 2)
    put = black_price(later, strike, np.maximum(years - t, 1e-9), vol, False)
    interest = strike * (1 - discount ** (1 - t / years))
    return np.asarray(np.maximum(amount - put - interest, 0).mean(axis=2))
