"""American prices, implied vols and Greeks from plain numbers, with no chain or surface."""

from collections.abc import Callable, Sequence
from dataclasses import fields

import numpy as np
from numpy.typing import ArrayLike

from volsmith.arrays import (
    Floats,
    Numbers,
    finite,
    flags,
    flatten,
    numbers,
    positive,
    require,
    restore,
)
from volsmith.errors import InputError, LimitError
from volsmith.forwards.american import model_vols
from volsmith.forwards.american_book import Accuracy, Book
from volsmith.forwards.american_greeks import AmericanGreeks, book_greeks
from volsmith.market.dividends import MAX_DIVIDENDS
from volsmith.market.forward_curve import DividendModel, ForwardCurve
from volsmith.market.rates import MAX_RATE, RateCurve

__all__ = ["AmericanGreeks", "american_greeks", "american_implied_vol", "american_price"]

MAX_YEARS = 100.0
# A vol above this is taken for a percentage typed where a decimal belongs.
MAX_VOL = 20.0
# Borrow on a scarce stock can cost several times its price a year.
MAX_CARRY = 5.0
_NO_RATE = RateCurve.flat(0.0)

Dividends = Sequence[Sequence[float]] | Floats
Rates = ArrayLike | RateCurve


def american_price(
    spot: ArrayLike,
    strike: ArrayLike,
    years: ArrayLike,
    vol: ArrayLike,
    rate: Rates,
    carry: Rates,
    is_call: ArrayLike,
    dividends: Dividends = (),
    dividend_model: DividendModel = "full-hybrid",
    *,
    accuracy: Accuracy = "standard",
) -> Numbers:
    """The present value of an American option. Numbers broadcast, and scalars give a scalar.

    `rate` and `carry` (the continuous yield, borrow included) are continuously compounded, and
    either may be a `RateCurve`. `dividends` holds (years, cash) or (years, cash, proportional); one
    on the expiry counts. `vol` is that of the `dividend_model`: "full-hybrid", "partial-hybrid",
    "spot-strike" or "spot". In the full hybrid model, dividends after the expiry matter too.
    `accuracy` is "fast", "standard" or "fine".
    """
    options = _Options(spot, strike, years, _vols(vol), rate, carry, is_call)
    (price,) = options.apply(
        lambda book, vols: book.values(vols)[:1], 1, dividends, dividend_model, accuracy
    )
    return price


def american_implied_vol(
    price: ArrayLike,
    spot: ArrayLike,
    strike: ArrayLike,
    years: ArrayLike,
    rate: Rates,
    carry: Rates,
    is_call: ArrayLike,
    dividends: Dividends = (),
    dividend_model: DividendModel = "full-hybrid",
    *,
    accuracy: Accuracy = "standard",
) -> Numbers:
    """The vol at which `american_price` gives `price`.

    It is NaN where there is none: the price is NaN, above what any vol gives, or no more than the
    value at zero vol. An option at its exercise value has that price over a whole range of vols.
    """
    options = _Options(
        spot, strike, positive("years", years), numbers("price", price), rate, carry, is_call
    )
    (vol,) = options.apply(
        lambda book, prices: [model_vols(book, prices, np.full(len(book), np.nan))],
        1,
        dividends,
        dividend_model,
        accuracy,
    )
    return vol


def american_greeks(
    spot: ArrayLike,
    strike: ArrayLike,
    years: ArrayLike,
    vol: ArrayLike,
    rate: Rates,
    carry: Rates,
    is_call: ArrayLike,
    dividends: Dividends = (),
    dividend_model: DividendModel = "full-hybrid",
    *,
    accuracy: Accuracy = "standard",
) -> AmericanGreeks[Numbers]:
    """The price and its slopes, for the arguments of `american_price`."""
    names = [field.name for field in fields(AmericanGreeks)]

    def columns(book: Book, vols: Floats) -> list[Floats]:
        greeks = book_greeks(book, vols)
        return [getattr(greeks, name) for name in names]

    vols = _vols(positive("vol", vol))
    options = _Options(spot, strike, positive("years", years), vols, rate, carry, is_call)
    return AmericanGreeks(*options.apply(columns, len(names), dividends, dividend_model, accuracy))


class _Options:
    """Users' arguments, checked and flattened. `column` is a vol or a price for each option."""

    def __init__(
        self,
        spot: ArrayLike,
        strike: ArrayLike,
        years: ArrayLike,
        column: Floats,
        rate: Rates,
        carry: Rates,
        is_call: ArrayLike,
    ) -> None:
        times = numbers("years", years)
        require("years", times, (times >= 0) & (times <= MAX_YEARS), f"from 0 to {MAX_YEARS:g}")
        self.rate_curve, rates = _curve_and_shifts("rate", rate, MAX_RATE)
        self.carry_curve, carries = _curve_and_shifts("carry", carry, MAX_CARRY)
        spots, strikes = positive("spot", spot), positive("strike", strike)
        self.shape, flat = flatten(
            spots, rates, carries, strikes, times, flags("is_call", is_call), column
        )
        self.rows = np.array(flat)

    def apply(
        self,
        compute: Callable[[Book, Floats], Sequence[Floats]],
        outputs: int,
        dividends: Dividends,
        model: DividendModel,
        accuracy: Accuracy,
    ) -> list[Numbers]:
        ex_years, cash, proportional = _schedule(dividends)
        results = np.empty((outputs, self.rows.shape[1]))
        for group in self._groups(cash.any(), model):
            spot, rate, carry, strike, years, is_call, column = self.rows[:, group]
            rates, carries = self.rate_curve, self.carry_curve
            if cash.any():
                rates, carries = rates.shifted(rate[0]), carries.shifted(carry[0])
            curve = ForwardCurve(spot.min(), rates, carries, ex_years, cash, proportional, model)
            book = Book.of(curve, strike, years, is_call, accuracy).with_spots(spot)
            results[:, group] = compute(book if cash.any() else book.shifted(rate, carry), column)
        return [restore(result, self.shape) for result in results]

    def _groups(self, has_cash: bool | np.bool_, model: str) -> list[np.typing.NDArray[np.intp]]:
        """The options that can share a curve: what cash is worth depends on the rates."""
        everything = np.arange(self.rows.shape[1])
        if not has_cash or len(everything) < 2:
            return [everything] if everything.size else []
        keys = self.rows[0 if model == "spot" else 1 : 3]
        order = np.lexsort(keys)
        return np.split(order, 1 + np.flatnonzero(np.diff(keys[:, order]).any(axis=0)))


def _vols(vol: ArrayLike) -> Floats:
    vols = numbers("vol", vol)
    require("vol", vols, (vols >= 0) & (vols <= MAX_VOL), f"a decimal from 0 to {MAX_VOL:g}")
    return vols


def _curve_and_shifts(name: str, rate: Rates, most: float) -> tuple[RateCurve, Floats]:
    curve, shifts = (
        (rate, np.zeros(())) if isinstance(rate, RateCurve) else (_NO_RATE, finite(name, rate))
    )
    for rates in (curve.zero_rates, shifts):
        require(name, rates, np.abs(rates) < most, f"a decimal between -{most:g} and {most:g}")
    return curve, shifts


def _schedule(dividends: Dividends) -> tuple[Floats, Floats, Floats]:
    """Ex-dates in order, with their cash and proportional amounts. Those on one date are merged."""
    try:
        if len(dividends) > MAX_DIVIDENDS:
            raise LimitError(f"There may be at most {MAX_DIVIDENDS} dividends.", "dividends")
        rows = [(*row, 0.0) if len(row) == 2 else tuple(row) for row in dividends]
    except TypeError:
        rows = [()]
    if any(len(row) != 3 for row in rows):
        raise InputError(
            "dividends must be a list of (years, cash) or (years, cash, proportional), "
            "for example [(0.25, 0.6), (0.5, 0.6)].",
            "dividends",
        )
    years, cash, shares = finite("dividends", rows).reshape(-1, 3).T
    for values, valid, rule in (
        (years, (years > 0) & (years <= MAX_YEARS), f"still to come, within {MAX_YEARS:g} years"),
        (cash, cash >= 0, "of zero cash or more"),
        (shares, (shares >= 0) & (shares < 1), "of a proportion from 0 to under 1"),
    ):
        require("dividends", values, valid, rule)
    dates, places = np.unique(years, return_inverse=True)
    kept = np.bincount(places, np.log1p(-shares), len(dates))
    return dates, np.bincount(places, cash, len(dates)).astype(np.float64), -np.expm1(kept)
