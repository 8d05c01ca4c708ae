"""The volatility clock of a chain, with its events sized from the ATM term structure."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from volsmith.arrays import Floats
from volsmith.calibration.strays import stray_expiries
from volsmith.errors import InputError, LimitError
from volsmith.market import exchanges
from volsmith.market.clock import EVENT_YEARS, Event, VolClock
from volsmith.market.time import ONE_DAY, years_after, years_between
from volsmith.market.vols import MarketVols
from volsmith.settings import require_within
from volsmith.surface.interpolation import Interpolation

MAX_EVENTS = 100
# An event is found only between expiries this close: in a longer gap its day is too much a guess.
WIDEST_WINDOW = 8.5 * ONE_DAY
# It must add at least this move, this many errors, and this many times the gap's usual variance.
LEAST_MOVE, LEAST_ERRORS, LEAST_EXCESS = 0.025, 3.0, 1.2
# Given moves may claim at most this share of the variance between two expiries.
GREATEST_SHARE = 0.95


@dataclass(frozen=True, slots=True)
class TimeSettings:
    """How variance accrues between expiries."""

    # A weekend day's or holiday's variance over a trading day's. One gives calendar time.
    closed_day_weight: float = 0.2
    # Whether to look for earnings in a stock's term structure when no event is given.
    find_events: bool = True
    interpolation: Interpolation = "linear"

    def __post_init__(self) -> None:
        require_within("time.closed_day_weight", self.closed_day_weight, 0.001, 1)


class TermStructure(NamedTuple):
    """Gap i ends at expiry i, the first starting now. `error` is that of the `variance` gained."""

    ends: Floats
    time: Floats
    variance: Floats
    error: Floats

    def usual_rate(self, gap: int, busy: set[int]) -> float | None:
        """The variance rate in the nearest gaps that hold no event."""
        quiet = [i for i in range(len(self.ends)) if i != gap and i not in busy]
        near = [i for i in quiet if i < gap][-2:] + [i for i in quiet if i > gap][:2]
        rate = self.variance[near].sum() / self.time[near].sum() if near else 0.0
        return float(rate) if rate > 0 else None

    def step_end(self, years: float) -> float:
        """When an event's step ends: late enough that none of it falls before the gap starts."""
        gap = int(np.searchsorted(self.ends, years))
        start = self.ends[gap - 1] if gap else 0.0
        end = self.ends[gap] if gap < len(self.ends) else np.inf
        return float(min(max(years, start + EVENT_YEARS), end))


def build_clock(
    vols: MarketVols, events: Sequence[Event], settings: TimeSettings
) -> tuple[VolClock, list[str]]:
    """The clock, and what was assumed in making it."""
    chain = vols.chain
    if len(events) > MAX_EVENTS:
        raise LimitError(f"At most {MAX_EVENTS} events can be given.", "events")
    if not all(isinstance(event, Event) for event in events):
        raise InputError("Each event must be a volsmith.Event.", "events")
    venue = exchanges.exchange(chain.exchange)
    last = vols.slices[-1].years
    clock = VolClock.trading(chain.as_of, venue, settings.closed_day_weight, last)
    searches = not events and settings.find_events and chain.kind == "equity"
    terms = _term_structure(vols, clock) if events or searches else None
    if terms is None:
        return clock, []
    notes = [
        f"The event at {event.at:%Y-%m-%d %H:%M} UTC is past, and was ignored."
        for event in events
        if event.at <= chain.as_of
    ]
    if searches:
        events = _find(terms, chain.as_of, venue, notes)
    coming = [event for event in events if event.at > chain.as_of]
    years = [terms.step_end(years_between(chain.as_of, event.at)) for event in coming]
    return clock.with_events(years, _extra_times(terms, coming, years, notes)), notes


def _term_structure(vols: MarketVols, clock: VolClock) -> TermStructure | None:
    strays = stray_expiries(vols.slices)
    known = [piece for i, piece in enumerate(vols.slices) if len(piece) and i not in strays]
    if not known:
        return None
    ends = np.array([piece.years for piece in known])
    vol = np.array([np.interp(0, piece.log_moneyness, piece.vol) for piece in known])
    error = np.array([np.interp(0, piece.log_moneyness, piece.error) for piece in known])
    # Quotes all on one side of the money say little about it.
    one_sided = [piece.log_moneyness[0] * piece.log_moneyness[-1] > 0 for piece in known]
    error = 2 * vol * ends * np.where(one_sided, vol, error)
    gained = np.diff(vol**2 * ends, prepend=0.0)
    gaps = np.diff(clock.time(ends), prepend=0.0)
    return TermStructure(ends, gaps, gained, np.hypot(error, np.append(0.0, error[:-1])))


def _find(
    terms: TermStructure, as_of: datetime, venue: exchanges.Exchange, notes: list[str]
) -> list[Event]:
    """The clearest step in the term structure, placed at the middle open of its gap."""
    starts = np.append(0.0, terms.ends[:-1])
    candidates = []
    for gap in np.flatnonzero(terms.ends - starts <= WIDEST_WINDOW).tolist():
        rate = terms.usual_rate(gap, set())
        if rate is not None:
            usual = rate * terms.time[gap]
            excess = terms.variance[gap] - usual
            if excess > max(LEAST_MOVE**2, LEAST_ERRORS * terms.error[gap], LEAST_EXCESS * usual):
                candidates.append((excess, gap))
    for _, gap in sorted(candidates, reverse=True):
        start, end = years_after(as_of, starts[gap]), years_after(as_of, terms.ends[gap])
        days = [venue.local_date(start) + timedelta(days=n) for n in range((end - start).days + 2)]
        opens = [venue.open_on(day) for day in days if venue.is_session(day)]
        opens = [instant for instant in opens if start < instant < end]
        if opens:
            at = opens[len(opens) // 2]
            notes.append(
                f"The term structure shows an event between {venue.local_date(start)} and "
                f"{venue.local_date(end)}. It was put at the open on {venue.local_date(at)}; "
                "give it as an event if you know better."
            )
            return [Event(at)]
    return []


def _extra_times(
    terms: TermStructure, events: Sequence[Event], years: Sequence[float], notes: list[str]
) -> list[float]:
    """Each event's variance, as the clock time in which that much would usually accrue."""
    gaps = np.searchsorted(terms.ends, years).tolist()
    average_rate = terms.variance.sum() / terms.time.sum()
    extra = []
    for event, gap in zip(events, gaps, strict=True):
        together = [other.move for other, its in zip(events, gaps, strict=True) if its == gap]
        given = sum(move**2 for move in together if move is not None)
        is_quoted = gap < len(terms.ends) and terms.variance[gap] > 0
        usual = terms.usual_rate(gap, set(gaps))
        rate, implied = usual or average_rate, 0.0
        if is_quoted:
            total, time = terms.variance[gap], terms.time[gap]
            left = max(total - given, (1 - GREATEST_SHARE) * total)
            if event.move and given > total:
                notes.append(
                    f"The quotes leave no room for the move of the event at "
                    f"{event.at:%Y-%m-%d %H:%M} UTC, so it was cut from {event.move:.1%} to "
                    f"{event.move * np.sqrt(total / (given + left)):.1%}."
                )
            if None in together and usual is not None:
                implied = max(left - usual * time, 0.0)
            rate = (left - implied) / time
        if event.move is None and not implied:
            notes.append(
                f"The term structure shows no extra variance for the event at "
                f"{event.at:%Y-%m-%d %H:%M} UTC, so it has none. Give its move."
            )
        variance = implied / together.count(None) if event.move is None else event.move**2
        extra.append(variance / rate)
    return extra
