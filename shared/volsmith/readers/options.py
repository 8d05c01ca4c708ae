"""What a user can say about a quote file: facts that it lacks, and overrides."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, datetime, time
from typing import TypedDict, get_args
from zoneinfo import ZoneInfo

from volsmith.arrays import positive
from volsmith.errors import InputError
from volsmith.market import exchanges
from volsmith.market.chain import Exercise, UnderlyingKind, check_underlying, is_american
from volsmith.market.dividends import DividendSchedule
from volsmith.market.rates import RateCurve
from volsmith.market.time import aware
from volsmith.readers.dates import DateOrder
from volsmith.readers.headings import MEANINGS

IGNORE = "ignore"


class ReadKeywords(TypedDict, total=False):
    """The keywords of `read_chain`, for type checkers."""

    underlying: str | None
    as_of: date | None
    spot: float | None
    rates: float | RateCurve | str | os.PathLike[str] | None
    dividends: DividendSchedule | str | os.PathLike[str] | None
    exercise: Exercise | None
    expiry: date | None
    exchange: str | None
    kind: UnderlyingKind | None
    settlement: str | None
    columns: Mapping[str, str] | None
    date_order: DateOrder | None
    timezone: str | None
    strike_scale: float | None
    encoding: str | None


@dataclass(frozen=True, slots=True)
class ReadOptions:
    """The keywords of `read_chain`, checked."""

    underlying: str | None = None
    as_of: date | None = None
    spot: float | None = None
    rates: float | RateCurve | str | os.PathLike[str] | None = None
    dividends: DividendSchedule | str | os.PathLike[str] | None = None
    exercise: Exercise | None = None
    expiry: date | None = None
    exchange: str | None = None
    kind: UnderlyingKind | None = None
    settlement: str | None = None
    columns: Mapping[str, str] | None = None
    date_order: DateOrder | None = None
    timezone: str | None = None
    strike_scale: float | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        if self.underlying is not None:
            check_underlying(self.underlying)
        for name in ("as_of", "expiry"):
            when = getattr(self, name)
            if when is not None and (isinstance(when, datetime) or not isinstance(when, date)):
                aware(name, when)
        for name in ("spot", "strike_scale"):
            if getattr(self, name) is not None:
                positive(name, getattr(self, name))
        if self.exercise is not None:
            is_american(self.exercise)
        if self.exchange is not None:
            exchanges.exchange(self.exchange)
        check_choice("kind", self.kind, get_args(UnderlyingKind))
        check_choice("date_order", self.date_order, get_args(DateOrder))
        for meaning in (self.columns or {}).values():
            check_choice("columns", re.sub("^(call|put)_", "", meaning), (*MEANINGS, IGNORE))
        if self.settlement is not None and self.settlement.lower() not in ("am", "pm"):
            self.settlement_time()
        if self.timezone is not None:
            try:
                ZoneInfo(self.timezone)
            except (KeyError, ValueError, OSError):
                raise InputError(
                    f"{self.timezone!r} is not a time zone, such as UTC or Europe/Paris.",
                    "timezone",
                ) from None

    def settlement_time(self) -> time:
        try:
            return time.fromisoformat(str(self.settlement).zfill(5))
        except ValueError:
            raise InputError(
                f"settlement must be am, pm or a time such as 13:00, not {self.settlement!r}.",
                "settlement",
            ) from None


def check_choice(name: str, value: str | None, choices: tuple[str, ...]) -> None:
    if value is not None and value not in choices:
        raise InputError(f"{name} takes one of {', '.join(choices)}, not {value!r}.", name)
