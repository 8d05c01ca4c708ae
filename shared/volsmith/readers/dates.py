"""Dates and times in any common spelling. The order of day and month is never guessed."""

import re
import unicodedata
from collections.abc import Iterable
from datetime import UTC, date, datetime, timedelta
from typing import Literal, NamedTuple, TypeAlias

import polars as pl

from volsmith.errors import ReadError
from volsmith.market.exchanges import Exchange
from volsmith.readers.months import month_of
from volsmith.readers.table import shown, text

DateOrder: TypeAlias = Literal["mdy", "dmy", "ymd"]

DAY = 86_400
_EPOCH = date(1970, 1, 1).toordinal()
_FIRST_YEAR, _LAST_YEAR = 1950, 2199
# Two-digit years from here on are in the 1900s, as in POSIX.
_PIVOT_YEAR = 69
_BUDDHIST_ERA = 543
_EXCEL_EPOCH = 25_569
_LONGEST = 120

NEW_YORK = "America/New_York"
_ZONES: dict[str, int | str] = {
    **dict.fromkeys(("et", "est", "edt", "hne", "hae"), NEW_YORK),
    **dict.fromkeys(("ct", "cst", "cdt"), "America/Chicago"),
    **dict.fromkeys(("pt", "pst", "pdt"), "America/Los_Angeles"),
    **dict.fromkeys(("mt", "mst", "mdt"), "America/Denver"),
    **dict.fromkeys(("z", "utc", "gmt"), 0),
    **dict.fromkeys(("cet", "mez", "bst"), 3600),
    **dict.fromkeys(("cest", "mesz"), 7200),
    **dict.fromkeys(("hkt", "sgt"), 8 * 3600),
    **dict.fromkeys(("jst", "kst"), 9 * 3600),
    "ist": 19_800,
    "brt": -3 * 3600,
}
_AFTERNOON = re.compile(r"(?<![a-z])p\.? ?m\b|下午|晚上|午後|오후|μ\.μ|\bptg\b|\bös\b|\sم\s")
_MORNING = re.compile(r"(?<![a-z])a\.? ?m\b|上午|凌晨|午前|오전|π\.μ|\söö\b|\sص\s")
_CLOCK = re.compile(r"(\d\d?)(?::| ?h ?|[时時시] ?)(\d\d)(?::(\d\d)(?:[.,]\d+)?)?")
# Danish, Finnish and Indonesian write 14.30, which is told from a date by what surrounds it.
_DOTTED_CLOCK = re.compile(r"(?<= )(\d\d?)\.(\d\d)(?:\.(\d\d))?(?= *(?:[a-z]|$))")
_OFFSET = re.compile(r"(?:gmt|utc|^) ?([+-])(\d\d?)(?::?(\d\d))?\b")
_NAMED_OFFSET = re.compile(r"(?:gmt|utc) ?[+-]\d\d?(?::?\d\d)?")
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)(?:[ t_-]?(\d\d):?(\d\d):?(\d\d)?(z)?)?")
# FRED writes DGS3MO, and the Treasury's feed BC_3MONTH.
_TENOR = re.compile(
    r"(?:dgs|bc_)?(\d{1,5}(?:[.,]\d+)?)[ _-]?"
    r"(?:(d)(?:ays?)?|(w)(?:k|eek)?s?|(m)(?:o|th|onth)?s?|y(?:r|ear)?s?|(?<=dgs\d)|(?<=dgs\d\d))"
)
_WORD = re.compile(r"\d+|[^\d\s.,/_:;@()'’-]+")


class Stamp(NamedTuple):
    """A date as days since 1970, with the time and zone if they were written.

    `swapped` is the day-first reading of a date that is also valid month first. `order` is the
    order that the spelling proves. A zone is seconds east of Greenwich, or a name.
    """

    day: int
    second: int | None = None
    zone: int | str | None = None
    swapped: int | None = None
    order: DateOrder | None = None


def day_number(day: date) -> int:
    return day.toordinal() - _EPOCH


def day_of(number: int) -> date:
    return date.fromordinal(number + _EPOCH)


def _day(year: int, month: int, day: int) -> int | None:
    if year < 100:
        year += 1900 if year >= _PIVOT_YEAR else 2000
    elif year > _LAST_YEAR:
        year -= _BUDDHIST_ERA
    try:
        return day_number(date(year, month, day)) if _FIRST_YEAR <= year <= _LAST_YEAR else None
    except (ValueError, OverflowError):
        return None


def parse_stamp(written: str, year_first: bool = False) -> Stamp | None:
    if len(written) > _LONGEST:
        return None
    if written[4:5] == "-" and written[10:11] in "T ":
        try:
            return _from_datetime(datetime.fromisoformat(written))
        except ValueError:
            pass
    written = unicodedata.normalize("NFKC", written).casefold().replace("−", "-")
    written = re.sub("гринуич|غرينتش", "gmt", written)
    # This word is October in Croatian, which puts a dot after the day, and November in Polish.
    written = written.replace(". listopada", ". oct")
    if match := _COMPACT.fullmatch(written):
        year, month, day_of_month, hour, minute, second = (int(g or 0) for g in match.groups()[:6])
        if (day := _day(year, month, day_of_month)) is not None and year <= _LAST_YEAR:
            clock = _second(hour, minute, second) if match[4] else None
            return Stamp(day, clock, 0 if match[7] else None)
    if re.fullmatch(r"\d+(\.\d*)?", written):
        return _from_number(written)
    clock, zone, rest = split_clock(written)
    stamp = _calendar_date(rest, year_first)
    return stamp and stamp._replace(second=clock, zone=zone)


def _from_datetime(moment: datetime) -> Stamp | None:
    if not _FIRST_YEAR <= moment.year <= _LAST_YEAR:
        return None
    offset = moment.utcoffset()
    return Stamp(
        moment.toordinal() - _EPOCH,
        moment.hour * 3600 + moment.minute * 60 + moment.second or None,
        None if offset is None else int(offset.total_seconds()),
    )


def _second(hour: int, minute: int, second: int) -> int | None:
    """Midnight is how a plain date gets written as a time, so it counts as no time."""
    return (hour * 3600 + minute * 60 + second or None) if hour < 24 and minute < 60 else None


def _from_number(written: str) -> Stamp | None:
    """A spreadsheet's day count, yymmdd, or Unix time in seconds down to nanoseconds."""
    whole = written.partition(".")[0]
    if len(whole) == 5 and whole >= "30000":
        day, second = divmod(round((float(written) - _EXCEL_EPOCH) * DAY), DAY)
        return Stamp(day, second or None)
    if len(whole) in (6, 8) and float(written) == int(whole):
        found = _day(int(whole[:-4]), int(whole[-4:-2]), int(whole[-2:]))
        return None if found is None else Stamp(found)
    if len(whole) in (9, 10, 12, 13, 16, 19):
        day, second = divmod(int(whole) // 1000 ** ((len(whole) - 9) // 3), DAY)
        return Stamp(day, second or None, 0) if day_of(day).year <= _LAST_YEAR else None
    return None


def split_clock(written: str) -> tuple[int | None, int | str | None, str]:
    """The time of day and the zone in lower-case text, and the text without them."""
    # Some exports lose the space between the date and the time.
    written = re.sub(r"(\d{4}-\d\d-\d\d)t?(?=\d\d:)", r"\1 ", written)
    named = _NAMED_OFFSET.search(written)
    if named:
        written = written.replace(named[0], " ")
    match = _CLOCK.search(written) or _DOTTED_CLOCK.search(written)
    if not match:
        return None, None, written
    hour, minute, second = (int(group or 0) for group in match.groups())
    before, after = written[: match.start()], written[match.end() :]
    marks = f" {before[-4:]} {after} "
    if hour < 12 and _AFTERNOON.search(marks):
        hour += 12
    elif hour == 12 and _MORNING.search(marks):
        hour = 0
    zone: int | str | None
    if offset := _OFFSET.search(named[0] if named else after):
        zone = int(f"{offset[1]}1") * (int(offset[2]) * 3600 + int(offset[3] or 0) * 60)
        after = after if named else after[offset.end() :]
    else:
        zone = next((_ZONES[w] for w in re.findall("[a-z]+", after) if w in _ZONES), None)
    return _second(hour, minute, second), zone, f"{before} {after}"


def _calendar_date(written: str, year_first: bool) -> Stamp | None:
    words = _WORD.findall(written)
    digits = [word for word in words if word.isdecimal()]
    numbers = [int(word) for word in digits]
    if len(numbers) == 2:
        # The last name, because a weekday comes first and may look like a month ("mar.").
        month = next(filter(None, map(month_of, reversed(words))), None)
        day_of_month, year = numbers[::-1] if len(digits[0]) == 4 or year_first else numbers
        day = _day(year, month, day_of_month) if month else None
        return None if day is None else Stamp(day)
    if len(numbers) != 3:
        return None
    first, second, third = numbers
    if len(digits[0]) == 4 or (year_first and len(digits[2]) < 4):
        day = _day(first, second, third)
        return None if day is None else Stamp(day)
    month_first, day_first = _day(third, first, second), _day(third, second, first)
    if day_first is None:
        return None if month_first is None else Stamp(month_first, order="mdy")
    # No country writes the month first with dots, and Vietnamese names the month by number.
    if month_first is None or re.search(r"\d\. ?\d+\. ?\d|th(án)?g", written):
        return Stamp(day_first, order="dmy")
    return Stamp(month_first, swapped=None if first == second else day_first)


class DateColumn:
    """A column of dates. Each distinct spelling is parsed once."""

    def __init__(self, cells: pl.Series, heading: str, order: DateOrder | None = None) -> None:
        if isinstance(cells.dtype, pl.Datetime):
            cells = cells.dt.to_string("iso:strict")
        self.heading = heading
        self._cells = cells
        self._distinct = cells.unique(maintain_order=True).drop_nulls()
        self._written = text(self._distinct).to_list()
        self.stamps = [w and parse_stamp(w, order == "ymd") for w in self._written]

    @property
    def order(self) -> DateOrder | None:
        return proven_order(self.stamps)

    @property
    def is_ambiguous(self) -> bool:
        return self.order is None and any(s and s.swapped is not None for s in self.stamps)

    def read(self, order: DateOrder | None, source: str) -> pl.DataFrame:
        """Each row's "day", "second" and "zone". `order` serves where the column proves none."""
        order = self.order or order
        days = []
        for written, stamp in zip(self._written, self.stamps, strict=True):
            if stamp and stamp.swapped is not None and order not in ("mdy", "dmy"):
                raise ReadError(
                    f"In {source}, {shown(written)} under {shown(self.heading)} could be "
                    f"{day_of(stamp.day):%d %B} or {day_of(stamp.swapped):%d %B}. "
                    "Pass --date-order mdy or --date-order dmy."
                )
            days.append(stamp and in_order(stamp, order))
        distinct = pl.DataFrame(
            {
                "day": days,
                "second": [stamp and stamp.second for stamp in self.stamps],
                "zone": [None if not s or s.zone is None else str(s.zone) for s in self.stamps],
            },
            schema={"day": pl.Int32, "second": pl.Int32, "zone": pl.String},
        )
        if not distinct.height:
            return distinct.clear(len(self._cells))
        at = self._cells.replace_strict(
            self._distinct, pl.int_range(distinct.height, eager=True), default=None
        )
        return distinct.select(pl.all().gather(at))


def in_order(stamp: Stamp, order: DateOrder | None) -> int:
    return stamp.swapped if order == "dmy" and stamp.swapped is not None else stamp.day


def proven_order(stamps: Iterable[Stamp | None]) -> DateOrder | None:
    orders = {stamp.order for stamp in stamps if stamp and stamp.order}
    return orders.pop() if len(orders) == 1 else None


def instants(rows: pl.DataFrame, name: str, default_zone: str) -> pl.Series:
    """Unix seconds for a date column's rows that have a time of day."""
    wall = rows[name].cast(pl.Int64) * DAY + rows[f"{name}_second"]
    zones = rows[f"{name}_zone"].fill_null(default_zone)
    result = wall - zones.cast(pl.Int64, strict=False)
    for zone in zones.filter(result.is_null() & wall.is_not_null()).unique():
        local = (wall * 1000).cast(pl.Datetime("ms"))
        placed = local.dt.replace_time_zone(zone, ambiguous="earliest", non_existent="null")
        result = placed.dt.epoch("s").zip_with(zones == zone, result)
    return result


def moment(seconds: int) -> datetime:
    return datetime.fromtimestamp(0, UTC) + timedelta(seconds=seconds)


def local_times(seconds: pl.Series, venue: Exchange) -> pl.Series:
    return (seconds * 1000).cast(pl.Datetime("ms", "UTC")).dt.convert_time_zone(venue.zone.key)


def tenor_years(written: str) -> float | None:
    """A term such as "3M", "1.5 Month", "10 Yr" or "ON", in years."""
    written = written.strip().casefold()
    if written in ("on", "o/n", "overnight"):
        return 1 / 365
    match = _TENOR.fullmatch(written)
    if not match:
        return None
    unit = 1 / 365 if match[2] else 7 / 365 if match[3] else 1 / 12 if match[4] else 1.0
    return float(match[1].replace(",", ".")) * unit
