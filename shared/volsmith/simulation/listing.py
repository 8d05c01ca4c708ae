"""The expiries and strikes that a US exchange would list."""

import math
from collections.abc import Sequence
from datetime import date, timedelta

import numpy as np

from volsmith.arrays import Floats
from volsmith.market.exchanges import EXCHANGES

VENUE = EXCHANGES["XNYS"]

_FRIDAY = 4
# Calendar days at which listed expiries cluster, in the order that a busier name gains them.
_TENORS = (30, 60, 150, 240, 9, 16, 90, 380, 23, 2, 730, 120, 37, 300, 44, 550, 180, 1, 1090, 210)
_LAST_WEEKLY_DAYS = 45
_STRIKE_STEPS = np.outer(10.0 ** np.arange(-2, 6), [1, 2.5, 5]).ravel()
# Strikes reach this many standard deviations below and above the forward.
_PUT_REACH, _CALL_REACH = 5.0, 2.8
_WIDEST_LOG_MONEYNESS = 1.4

MAX_EXPIRIES = len(_TENORS)


def listed_expiries(today: date, count: int) -> list[date]:
    """`count` expiries after today: dailies, then Fridays, then third Fridays."""
    expiries: set[date] = set()
    for days in _TENORS[:count]:
        while (expiry := _listed_near(today, days)) in expiries or expiry <= today:
            days += 1
        expiries.add(expiry)
    return sorted(expiries)


def _listed_near(today: date, days: int) -> date:
    day = today + timedelta(days=days)
    if days < 7:
        return VENUE.session_on_or_after(day)
    if days > _LAST_WEEKLY_DAYS:
        day = day.replace(day=15)
    return VENUE.session_on_or_before(day + timedelta(days=(_FRIDAY - day.weekday()) % 7))


def listed_strikes(forward: float, deviation: float, count: int) -> Floats:
    """About `count` round strikes, twice as far apart in the wings as near the money."""
    low = forward * math.exp(-min(_PUT_REACH * deviation, _WIDEST_LOG_MONEYNESS))
    high = forward * math.exp(min(_CALL_REACH * deviation, _WIDEST_LOG_MONEYNESS / 1.5))
    best = np.empty(0)
    finest = int(np.searchsorted(_STRIKE_STEPS, (high - low) / count / 4))
    for step in _STRIKE_STEPS[finest:]:
        multiples = np.arange(math.ceil(low / step), math.floor(high / step) + 1)
        is_near = np.abs(np.log(multiples * step / forward)) < 1.5 * deviation
        strikes = step * multiples[is_near | (multiples % 2 == 0)]
        if strikes.size < count and best.size:
            break
        best = strikes
    return np.round(_thinned(best, count), 3)


def _thinned(strikes: Floats, count: int) -> Floats:
    return strikes[sorted({round(place) for place in np.linspace(0, strikes.size - 1, count)})]


def quarterly_dates(first: date, until: date) -> Sequence[date]:
    """Ex-dates thirteen weeks apart."""
    quarters = range((until - first).days // 91 + 1)
    return [VENUE.session_on_or_after(first + timedelta(weeks=13 * i)) for i in quarters]
