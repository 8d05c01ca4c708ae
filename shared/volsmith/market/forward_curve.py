"""The forward curve: spot, rates, carry and discrete dividends together."""

from dataclasses import dataclass, field, replace
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from volsmith.arrays import Floats, finite, freeze_fields, positive, require
from volsmith.errors import InputError
from volsmith.kernels._polyline import TimeIndex
from volsmith.market.rates import RateCurve

DividendModel = Literal["full-hybrid", "partial-hybrid", "spot-strike", "spot"]


def retained_shares(proportional: Floats) -> Floats:
    """Entry i: the share of the stock that is left after i proportional dividends."""
    return np.concatenate(([1.0], np.cumprod(1 - proportional)))


def _none() -> Floats:
    return np.empty(0)


@dataclass(frozen=True, slots=True, eq=False)
class ForwardCurve:
    """Forwards and discount factors at any time, in years from the quotes.

    `carry` is the continuous yield, borrow included. On an ex-date the stock first loses its
    `proportional` share and then its `cash`. A dividend counts toward an expiry at or after it.
    `dividend_model` says how an American option is priced; a surface's coordinates are always
    those of the full hybrid model.
    """

    spot: float
    rates: RateCurve
    carry: RateCurve
    ex_years: Floats = field(default_factory=_none)
    cash: Floats = field(default_factory=_none)
    proportional: Floats = field(default_factory=_none)
    dividend_model: DividendModel = "full-hybrid"
    _ex_dates: TimeIndex = field(init=False, repr=False)
    # Entry i of each holds for the time after i dividends.
    _retained: Floats = field(init=False, repr=False)
    _cash_to_come: Floats = field(init=False, repr=False)

    def __post_init__(self) -> None:
        freeze_fields(self, "ex_years", "cash", "proportional")
        self._check()
        object.__setattr__(self, "_ex_dates", TimeIndex(np.nextafter(self.ex_years, 0)))
        object.__setattr__(self, "_retained", retained_shares(self.proportional))
        present = self.cash / self.growth(self.ex_years)
        to_come = np.concatenate((np.cumsum(present[::-1])[::-1], [0.0]))
        object.__setattr__(self, "_cash_to_come", to_come)
        if not to_come[0] < self.spot:
            raise InputError(
                f"The cash dividends are worth {to_come[0]:g}, which is not less than the spot, "
                f"{self.spot:g}.",
                "dividends",
            )

    def _check(self) -> None:
        positive("spot", self.spot)
        if not self.ex_years.shape == self.cash.shape == self.proportional.shape:
            raise InputError("Each ex-date needs a cash and a proportional amount.", "dividends")
        if (np.diff(positive("ex_years", self.ex_years)) <= 0).any():
            raise InputError("Ex-dates must increase.", "dividends")
        require("cash", self.cash, finite("cash", self.cash) >= 0, "zero or more")
        shares = self.proportional
        require("proportional", shares, (shares >= 0) & (shares < 1), "from 0 to under 1")
        if self.dividend_model not in get_args(DividendModel):
            raise InputError(
                f"The dividend model {self.dividend_model!r} is not known. "
                f"Use one of {', '.join(get_args(DividendModel))}.",
                "dividend_model",
            )

    @property
    def has_cash_dividends(self) -> bool:
        return bool(self._cash_to_come[0] > 0)

    def discount(self, years: ArrayLike) -> Floats:
        return self.rates.discount(years)

    def growth(self, years: ArrayLike) -> Floats:
        """The proportional forward factor: all of the drift but the cash dividends."""
        drift = np.exp(self.rates.integral(years) - self.carry.integral(years))
        if self._retained[-1] == 1:
            return np.asarray(drift)
        return np.asarray(drift * self._retained[self._ex_dates.count_before(years)])

    def forward(self, years: ArrayLike) -> Floats:
        return self.forward_and_shift(years)[0]

    def shift(self, years: ArrayLike) -> Floats:
        """D_T of the full hybrid model: the value at T of the cash dividends after T."""
        return self.forward_and_shift(years)[1]

    def forward_and_shift(self, years: ArrayLike) -> tuple[Floats, Floats]:
        growth = self.growth(years)
        if not self.has_cash_dividends:
            return np.asarray(growth * self.spot), np.zeros_like(growth)
        to_come = self._cash_to_come[self._ex_dates.count_before(years)]
        paid = self._cash_to_come[0] - to_come
        return np.asarray(growth * (self.spot - paid)), np.asarray(growth * to_come)

    def with_spot(self, spot: float) -> "ForwardCurve":
        """The curve at a newer spot, with the same dividends and carry (Bloomberg 2017, 1.3)."""
        return replace(self, spot=spot)
