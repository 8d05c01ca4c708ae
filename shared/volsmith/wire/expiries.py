"""Expiries on the wire: years, instants or dates."""

from datetime import UTC, date, datetime

import numpy as np

from volsmith.arrays import Floats, finite, numbers, require
from volsmith.errors import InputError
from volsmith.market import exchanges
from volsmith.market.chain import settlement_of
from volsmith.market.time import aware, years_between, years_until
from volsmith.surface.vol_surface import Expiries
from volsmith.v1 import market_pb2
from volsmith.wire.fields import column, date_of, instant_of, set_columns

# Some three thousand years, and well inside what a count of microseconds can hold.
_MAX_UNIX_SECONDS = 1e11
# Each costs a look at a time zone. This is every day for a quarter of a century.
_MAX_DISTINCT_DATES = 10_000


def encode_expiry(expiry: Expiries) -> market_pb2.Expiry:
    if isinstance(expiry, np.datetime64 | np.ndarray) and np.asarray(expiry).dtype.kind == "M":
        many = encode_expiries(np.ravel(expiry))
        if many.dates:
            return market_pb2.Expiry(date=many.dates[0])
        expiry = datetime.fromtimestamp(finite("expiry", many.unix_seconds).item(), UTC)
    if isinstance(expiry, np.ndarray):
        expiry = expiry.item()
    if isinstance(expiry, datetime):
        return market_pb2.Expiry(time=aware("expiry", expiry))  # type: ignore[arg-type]
    if isinstance(expiry, date):
        return market_pb2.Expiry(date=expiry.isoformat())
    return market_pb2.Expiry(years=float(_years(np.asarray(expiry))))


def encode_expiries(expiries: Expiries) -> market_pb2.Expiries:
    """All of them must be of one kind, because only the server knows when its years start."""
    message, given = market_pb2.Expiries(), np.ravel(np.asarray(expiries))
    if given.dtype.kind == "M" and np.datetime_data(given.dtype)[0] == "D":
        message.dates.extend(given.astype(str).tolist())
    elif given.dtype.kind == "M":
        set_columns(message, unix_seconds=(given - np.datetime64(0, "s")) / np.timedelta64(1, "s"))
    elif given.dtype != object or not any(isinstance(when, date) for when in given):
        set_columns(message, years=_years(given))
    elif all(isinstance(when, datetime) for when in given):
        set_columns(message, unix_seconds=[aware("expiry", when).timestamp() for when in given])
    elif all(type(when) is date for when in given):
        message.dates.extend(when.isoformat() for when in given)
    else:
        raise InputError("One call's expiries must be all years, all dates or all times.", "expiry")
    return message


def count(message: market_pb2.Expiries) -> int:
    return len(message.years) + len(message.unix_seconds) + len(message.dates)


def decode_expiry(message: market_pb2.Expiry, as_of: datetime, exchange: str) -> float:
    """Years from `as_of`, which may be any number at all."""
    match message.WhichOneof("when"):
        case "years":
            return message.years
        case "time":
            return years_between(as_of, instant_of(message.time, "expiry.time"))
        case "date":
            return _years_to_close(message.date, as_of, exchange, "expiry.date")
    raise InputError("The contract needs an expiry: years, a time or a date.", "expiry")


def decode_expiries(
    message: market_pb2.Expiries, as_of: datetime, exchange: str, name: str = "expiries"
) -> Floats:
    """As `decode_expiry`, for a column."""
    if len(message.years) == count(message):
        return column(message, "years")
    if len(message.unix_seconds) == count(message):
        seconds = finite(name, column(message, "unix_seconds"))
        require(name, seconds, np.abs(seconds) < _MAX_UNIX_SECONDS, "seconds since 1970")
        return years_until(as_of, np.round(seconds * 1e6).astype(np.int64).view("datetime64[us]"))
    if len(message.dates) != count(message):
        raise InputError("Give expiries as years, as times or as dates, and not a mix.", name)
    dates = list(message.dates)
    if len(distinct := set(dates)) > _MAX_DISTINCT_DATES:
        raise InputError(f"One call takes at most {_MAX_DISTINCT_DATES:,} different dates.", name)
    years = {text: _years_to_close(text, as_of, exchange, name) for text in distinct}
    return np.array([years[text] for text in dates])


def _years(given: np.ndarray) -> Floats:
    if given.dtype.kind in "US":
        raise InputError("expiry must be years, a date or a datetime, not text.", "expiry")
    return numbers("expiry", given)


def _years_to_close(text: str, as_of: datetime, exchange: str, name: str) -> float:
    return years_between(as_of, settlement_of(date_of(text, name), exchanges.exchange(exchange)))
