"""Dividends as a user knows them: dates and amounts, past and to come."""

import math
from dataclasses import dataclass
from datetime import date, datetime

from volsmith.errors import InputError

MAX_DIVIDENDS = 2_000


@dataclass(frozen=True, slots=True)
class Dividend:
    """Cash per share. The stock drops at the open on `ex_date`.

    A declared amount is matched exactly. Any other is a forecast, which the quotes may correct.
    """

    ex_date: date
    amount: float
    declared: bool = True

    def __post_init__(self) -> None:
        if isinstance(self.ex_date, datetime) or not isinstance(self.ex_date, date):
            raise InputError(f"An ex-date must be a date, not {self.ex_date!r}.", "dividends")
        if not 0 <= self.amount < math.inf:
            raise InputError(
                f"The dividend of {self.ex_date} must be zero or more, not {self.amount:g}.",
                "dividends",
            )


@dataclass(frozen=True, slots=True)
class DividendSchedule:
    """Dividends in date order. Those before a chain's date are its history.

    An empty schedule says that the stock pays nothing, which is more than giving no schedule says.
    """

    dividends: tuple[Dividend, ...] = ()

    def __post_init__(self) -> None:
        ordered = tuple(sorted(self.dividends, key=lambda dividend: dividend.ex_date))
        if len(ordered) > MAX_DIVIDENDS:
            raise InputError(f"A schedule holds at most {MAX_DIVIDENDS} dividends.", "dividends")
        object.__setattr__(self, "dividends", ordered)

    def after(self, day: date) -> tuple[Dividend, ...]:
        return tuple(dividend for dividend in self.dividends if dividend.ex_date > day)

    def until(self, day: date) -> tuple[Dividend, ...]:
        return tuple(dividend for dividend in self.dividends if dividend.ex_date <= day)
