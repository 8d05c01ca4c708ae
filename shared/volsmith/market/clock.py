"""The volatility clock: the time in which variance accrues evenly."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta

import numpy as np
from numpy.typing import ArrayLike

from volsmith.arrays import Bools, Floats, finite, freeze_fields
from volsmith.errors import InputError
from volsmith.kernels._polyline import Polyline
from volsmith.market.exchanges import Exchange
from volsmith.market.time import ONE_DAY, Instants, aware, to_instant, years_until

# Past this, single weekends and holidays no longer matter to an interpolated vol.
HORIZON_DAYS = 400
# An event's variance accrues over the minute that ends at it, so total variance stays continuous.
EVENT_YEARS = ONE_DAY / (24 * 60)


@dataclass(frozen=True, slots=True)
class Event:
    """A scheduled jump, such as earnings.

    `move` is the standard deviation of the log return across it. Without one, it is implied from
    the term structure.
    """

    at: datetime
    move: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "at", aware("events", self.at))
        if self.move is not None and not 0 <= self.move <= 2:
            raise InputError(
                f"An event's move must be a decimal from 0 to 2, not {self.move:g}.", "events"
            )


@dataclass(frozen=True, slots=True, eq=False)
class VolClock:
    """Clock time against calendar years, from (0, 0): linear between nodes, slope one after."""

    years: Floats
    times: Floats
    _line: Polyline = field(init=False, repr=False)

    def __post_init__(self) -> None:
        freeze_fields(self, "years", "times")
        years, times = finite("clock", self.years), finite("clock", self.times)
        starts_at_zero = years.size > 0 and years.shape == times.shape and years[0] == times[0] == 0
        if not (starts_at_zero and (np.diff(years) > 0).all() and (np.diff(times) > 0).all()):
            raise InputError("A clock must start at zero and keep going forward.", "clock")
        object.__setattr__(self, "_line", Polyline(years[1:], times[1:], 1.0))

    @classmethod
    def calendar(cls) -> "VolClock":
        return cls(np.zeros(1), np.zeros(1))

    @classmethod
    def trading(
        cls, as_of: datetime, venue: Exchange, closed_day_weight: float, years: float
    ) -> "VolClock":
        """A clock on which each day without a session counts for less, out to `years`."""
        days = min(math.ceil(years * 365), HORIZON_DAYS) + 2
        closes, is_open = _runs_of_days(venue, venue.local_date(as_of), days)
        ends = years_until(as_of, closes)
        weights = np.where(is_open, 1.0, closed_day_weight)[ends > 0]
        nodes = np.concatenate(([0.0], ends[ends > 0]))
        average_weight = (252 + 113 * closed_day_weight) / 365
        times = np.cumsum(np.diff(nodes) * weights / average_weight)
        return cls(nodes, np.concatenate(([0.0], times)))

    def with_events(self, years: Sequence[float], extra_times: Sequence[float]) -> "VolClock":
        """The clock with a step of extra time just before each of `years`."""
        ends = np.asarray(years, dtype=np.float64)
        starts = np.maximum(ends - EVENT_YEARS, 0.0)
        nodes = np.unique(np.concatenate((self.years, starts, ends)))
        nodes = nodes[np.append(True, np.diff(nodes) > 1e-6 * EVENT_YEARS)]
        elapsed = np.clip((nodes[:, None] - starts) / (ends - starts), 0.0, 1.0)
        return VolClock(nodes, self.time(nodes) + elapsed @ np.asarray(extra_times))

    def time(self, years: ArrayLike) -> Floats:
        return self._line.values(years)

    def speed(self, years: ArrayLike) -> Floats:
        """The slope of `time`; at a node, the slope just before it."""
        return self._line.slopes(years)


@functools.lru_cache(maxsize=256)
def _runs_of_days(venue: Exchange, first: date, count: int) -> tuple[Instants, Bools]:
    """When each run of open or of closed days ends, and which it is. A day ends at its close."""
    days = [first + timedelta(days=offset) for offset in range(count)]
    is_open = np.array([venue.is_session(day) for day in days])
    last = np.flatnonzero(np.append(is_open[:-1] != is_open[1:], True))
    return np.array([to_instant(venue.close_on(days[i])) for i in last]), is_open[last]
