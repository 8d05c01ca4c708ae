"""Instants, and the ACT/365 years between them."""

from datetime import UTC, datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from volsmith.arrays import Floats, Ints
from volsmith.errors import InputError

SECONDS_PER_YEAR = 365 * 86_400
ONE_DAY = 1 / 365
# Columns of instants are NumPy datetimes of this type, in UTC.
INSTANT = np.dtype("datetime64[s]")

Instants = NDArray[np.datetime64]

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
# Wide enough for any listed option, and far enough from datetime's limits for date arithmetic.
_FIRST_YEAR, _LAST_YEAR = 1900, 2400


def aware(name: str, instant: datetime) -> datetime:
    """A user's instant, in UTC."""
    if not isinstance(instant, datetime) or instant.utcoffset() is None:
        raise InputError(
            f"{name} must be a datetime with a time zone, such as 2025-09-04T14:30-04:00.", name
        )
    if not _FIRST_YEAR <= instant.year <= _LAST_YEAR:
        raise InputError(f"{name} must be in the years {_FIRST_YEAR} to {_LAST_YEAR}.", name)
    return instant.astimezone(UTC)


def years_between(start: datetime, end: datetime) -> float:
    return (end.astimezone(UTC) - start.astimezone(UTC)).total_seconds() / SECONDS_PER_YEAR


def years_until(start: datetime, ends: Instants) -> Floats:
    """`years_between` for a column, with the same result to the last bit."""
    seconds: Floats | Ints
    if ends.dtype == INSTANT and not start.microsecond and not np.isnat(ends).any():
        seconds = ends.view(np.int64) - int(start.timestamp())  # Several times as fast.
    else:
        origin = np.datetime64(start.astimezone(UTC).replace(tzinfo=None), "us")
        seconds = (ends - origin) / np.timedelta64(1, "s")
    return np.asarray(seconds / SECONDS_PER_YEAR, dtype=np.float64)


def years_after(start: datetime, years: float) -> datetime:
    return start.astimezone(UTC) + timedelta(seconds=years * SECONDS_PER_YEAR)


def to_datetime(instant: np.datetime64) -> datetime:
    return _EPOCH + timedelta(seconds=int(instant.astype(INSTANT).astype(np.int64)))


def to_instant(moment: datetime) -> np.datetime64:
    return np.datetime64(moment.astimezone(UTC).replace(tzinfo=None), "s")
