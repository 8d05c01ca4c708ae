"""A request's columns, counted against a limit before anything is made of them."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from volsmith.arrays import Floats, require
from volsmith.errors import InputError
from volsmith.market.chain import MAX_YEARS
from volsmith.v1.market_pb2 import Expiries
from volsmith.wire import expiries
from volsmith_services.runtime.calls import require_at_most


def years_of(
    message: Expiries, as_of: datetime, exchange: str, limit: int, name: str = "expiries"
) -> Floats:
    require_at_most(limit, expiries.count(message), "expiries", name)
    return expiries.decode_expiries(message, as_of, exchange, name)


def still_to_come(years: Floats, name: str = "expiries") -> Floats:
    rule = f"after the time of the quotes, and within {MAX_YEARS:g} years of it"
    require(name, years, (years > 0) & (years <= MAX_YEARS), rule)
    return years


def rows(limit: int, columns: Mapping[str, NDArray[Any]]) -> list[NDArray[Any]]:
    """Columns of one length. A single value serves for every row."""
    longest = max(columns, key=lambda name: len(columns[name]))
    count = len(columns[longest])
    require_at_most(limit, count, "rows", longest)
    for name, values in columns.items():
        if not len(values):
            raise InputError(f"{name} is empty.", name)
        if len(values) not in (1, count):
            raise InputError(f"{name} has {len(values)} rows, and {longest} has {count}.", name)
    return [values if len(values) == count else values.repeat(count) for values in columns.values()]


def pairings(limit: int, years: Floats, levels: Floats, name: str) -> list[Floats]:
    """Each of `levels` at the first of `years`, then at the second, and so on."""
    if not (years.size and levels.size):
        raise InputError(f"A grid needs expiries and {name}.", name)
    require_at_most(limit, years.size * levels.size, "points", name)
    return [years.repeat(levels.size), np.tile(levels, years.size)]
