"""Exchanges' hours and holidays."""

import functools
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from volsmith.errors import InputError

_SATURDAY = 5


@dataclass(frozen=True, slots=True)
class Exchange:
    """A market's regular session. `code` is its ISO 10383 market identifier."""

    code: str
    zone: ZoneInfo
    opens: time
    closes: time

    def open_on(self, day: date) -> datetime:
        return datetime.combine(day, self.opens, self.zone).astimezone(UTC)

    def close_on(self, day: date) -> datetime:
        return datetime.combine(day, self.closes, self.zone).astimezone(UTC)

    def local_date(self, instant: datetime) -> date:
        return instant.astimezone(self.zone).date()

    def is_session(self, day: date) -> bool:
        return day.weekday() < _SATURDAY and day not in _holidays(self.code, day.year)

    def session_on_or_before(self, day: date) -> date:
        while not self.is_session(day):
            day -= timedelta(days=1)
        return day

    def session_on_or_after(self, day: date) -> date:
        while not self.is_session(day):
            day += timedelta(days=1)
        return day


EXCHANGES = {
    code: Exchange(code, ZoneInfo(zone), opens, closes)
    for code, zone, opens, closes in [
        ("XNYS", "America/New_York", time(9, 30), time(16)),
        ("XTSE", "America/Toronto", time(9, 30), time(16)),
        ("BVMF", "America/Sao_Paulo", time(10), time(17)),
        ("XLON", "Europe/London", time(8), time(16, 30)),
        ("XETR", "Europe/Berlin", time(9), time(17, 30)),
        ("XPAR", "Europe/Paris", time(9), time(17, 30)),
        ("XSWX", "Europe/Zurich", time(9), time(17, 30)),
        ("XNSE", "Asia/Kolkata", time(9, 15), time(15, 30)),
        ("XSHG", "Asia/Shanghai", time(9, 30), time(15)),
        ("XHKG", "Asia/Hong_Kong", time(9, 30), time(16)),
        ("XKRX", "Asia/Seoul", time(9), time(15, 30)),
        ("XJPX", "Asia/Tokyo", time(9), time(15, 30)),
        ("XASX", "Australia/Sydney", time(10), time(16)),
    ]
}


def exchange(code: str) -> Exchange:
    if code not in EXCHANGES:
        raise InputError(
            f"The exchange {code!r} is not known. Use one of {', '.join(EXCHANGES)}.", "exchange"
        )
    return EXCHANGES[code]


@functools.cache
def _holidays(code: str, year: int) -> frozenset[date]:
    import holidays  # A tenth of a second that only a fit or a reader should pay.

    return frozenset(holidays.financial_holidays(code, years=year))
