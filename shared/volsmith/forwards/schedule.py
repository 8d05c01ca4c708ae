"""The dividends to expect before the quotes are heard, and how found ones join them."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from statistics import median

import numpy as np

from volsmith.arrays import Floats
from volsmith.forwards import seasonality
from volsmith.forwards.results import DividendSource, ImpliedDividend
from volsmith.forwards.settings import DividendSettings
from volsmith.market import exchanges
from volsmith.market.chain import Chain
from volsmith.market.dividends import MAX_DIVIDENDS
from volsmith.market.time import years_after, years_between

# A step this close to a forecast's date is that dividend, paid early or late.
SAME_DIVIDEND = timedelta(days=21)
QUARTER_DAYS = 91
# Steps within this factor of their median are the same regular dividend.
REGULAR = 2.5
# An index's schedule has a date a day, so it is projected only this far past the last expiry.
INDEX_PROJECTION_YEARS = 2.0


@dataclass(frozen=True, slots=True)
class Expected:
    """A chain's dividends to come. The quotes may add to them only after `settled_until`.

    `lapsed` are projected dates that have just passed, and so may in truth be still to come.
    """

    dividends: tuple[ImpliedDividend, ...] = ()
    lapsed: tuple[ImpliedDividend, ...] = ()
    settled_until: date = date.min
    is_complete: bool = False


def expected_dividends(chain: Chain, last_years: float, settings: DividendSettings) -> Expected:
    if chain.dividends is None or chain.kind == "futures":
        return Expected()
    today = last_ex_date(chain.as_of, chain.exchange)
    entries: list[tuple[date, float, DividendSource]] = [
        (dividend.ex_date, dividend.amount, "declared" if dividend.declared else "forecast")
        for dividend in chain.dividends.after(today)
    ]
    settled_until = max((day for day, _, source in entries if source == "declared"), default=today)
    projected = []
    if settings.project:
        is_index = chain.kind == "index"
        years = last_years + INDEX_PROJECTION_YEARS
        years = years if is_index else max(years, settings.discrete_years)
        bins = seasonality.WEEKS if is_index else seasonality.MONTHS
        until = years_after(chain.as_of, years).date()
        projected = seasonality.project(chain.dividends, today, until, bins)[:MAX_DIVIDENDS]
    entries += [(dividend.ex_date, dividend.amount, "projected") for dividend in projected]
    dividends = [
        ImpliedDividend(day, amount, 0.0, source, day, day)
        for day, amount, source in entries
        if amount > 0 and day > today - SAME_DIVIDEND
    ]
    end = years_after(chain.as_of, last_years).date()
    says_none = not chain.dividends.dividends or chain.dividends.dividends[-1].amount == 0
    if says_none or not settings.project:
        is_all_declared = all(source == "declared" for _, _, source in entries)
        settled_until = date.max if is_all_declared else settled_until
    return Expected(
        tuple(dividend for dividend in dividends if dividend.ex_date > today),
        tuple(dividend for dividend in dividends if dividend.ex_date <= today),
        settled_until,
        is_complete=says_none
        or not settings.project
        or any(day >= end for day, _, _ in entries)
        or bool(projected),
    )


def last_ex_date(instant: datetime, exchange: str) -> date:
    """The latest date whose dividends have gone ex by `instant`."""
    venue = exchanges.exchange(exchange)
    day = venue.local_date(instant)
    return day if instant >= venue.open_on(day) else day - timedelta(days=1)


def ex_years(chain: Chain, days: Sequence[date]) -> Floats:
    venue = exchanges.exchange(chain.exchange)
    return np.array([years_between(chain.as_of, venue.open_on(day)) for day in days])


def sessions_between(chain: Chain, start: float, end: float) -> list[date]:
    """The days on which a dividend could go ex between two times, in years."""
    venue = exchanges.exchange(chain.exchange)
    first, last = (last_ex_date(years_after(chain.as_of, t), chain.exchange) for t in (start, end))
    days = (first + timedelta(days=n) for n in range(1, (last - first).days + 1))
    return [day for day in days if venue.is_session(day)]


def reconcile(
    expected: Expected, found: Sequence[ImpliedDividend], exchange: str
) -> list[ImpliedDividend]:
    """The expected dividends, moved to where steps were found, and the other steps as dividends."""
    dividends = list(expected.dividends)
    movable = [each for each in (*expected.lapsed, *dividends) if each.source != "declared"]
    for step in _quarterly(found, exchanges.exchange(exchange)):
        near = [(abs(_within(each.ex_date, step) - each.ex_date), each) for each in movable]
        distance, nearest = min(near, key=lambda pair: pair[0], default=(timedelta.max, step))
        if distance > SAME_DIVIDEND:
            dividends.append(step)
            continue
        movable.remove(nearest)
        if distance:
            dividends = [each for each in dividends if each is not nearest]
            dividends.append(replace(step, ex_date=_within(nearest.ex_date, step)))
    return sorted(dividends, key=lambda dividend: dividend.ex_date)


def evened(found: Sequence[ImpliedDividend]) -> list[ImpliedDividend]:
    """Steps of about one size are taken for one regular dividend, and start from their median."""
    usual = median(each.amount for each in found) if found else 0.0
    return [
        replace(each, amount=usual) if 1 / REGULAR < each.amount / usual < REGULAR else each
        for each in found
    ]


def regular_amount(dividends: Sequence[ImpliedDividend]) -> float:
    """The amount that `evened` gave to more than one of the found dividends, or NaN."""
    amounts = Counter(each.amount for each in dividends if each.source == "found")
    return next((amount for amount, count in amounts.items() if count > 1), math.nan)


def _within(day: date, step: ImpliedDividend) -> date:
    return min(max(day, step.earliest), step.latest)


def _quarterly(
    found: Sequence[ImpliedDividend], venue: exchanges.Exchange
) -> list[ImpliedDividend]:
    """Dates the steps whole quarters apart, where all their windows allow it."""
    if len(found) < 2:
        return list(found)
    first = found[0].ex_date
    shifts = [
        timedelta(QUARTER_DAYS * round((step.ex_date - first).days / QUARTER_DAYS))
        for step in found
    ]
    earliest = max(step.earliest - shift for step, shift in zip(found, shifts, strict=True))
    latest = min(step.latest - shift for step, shift in zip(found, shifts, strict=True))
    if len(set(shifts)) < len(shifts) or earliest > latest + SAME_DIVIDEND / 3:
        return list(found)
    day = min(max(first, earliest), max(earliest, latest))
    return [
        replace(step, ex_date=venue.session_on_or_after(_within(day + shift, step)))
        for step, shift in zip(found, shifts, strict=True)
    ]
