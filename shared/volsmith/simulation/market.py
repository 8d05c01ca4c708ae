"""A simulated option chain, with the truth behind it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from volsmith.arrays import Codes, Floats, flatten, positive
from volsmith.errors import InputError
from volsmith.forwards.american import price_from_pure_vol
from volsmith.kernels.black import black_price, black_vega, black_vol
from volsmith.market.chain import Chain, Exercise, is_american, settlement_of
from volsmith.market.clock import Event
from volsmith.market.dividends import Dividend, DividendSchedule
from volsmith.market.forward_curve import ForwardCurve
from volsmith.market.rates import RateCurve, interest_rates
from volsmith.market.time import aware, to_instant, years_between
from volsmith.simulation.bates import Bates
from volsmith.simulation.listing import (
    MAX_EXPIRIES,
    VENUE,
    listed_expiries,
    listed_strikes,
    quarterly_dates,
)
from volsmith.simulation.quoting import Quoting, quote

AS_OF = datetime(2025, 3, 4, 19, 30, tzinfo=UTC)  # A Tuesday, 14:30 in New York.
MAX_STRIKES = 2_000

INDEX = Bates()
INDEX_QUOTING = Quoting()
STOCK = Bates(0.28, 0.3, 2.0, 0.7, -0.5, 0.6, -0.05, 0.1)
STOCK_QUOTING = Quoting(tick=0.01, vol_spread=0.005, price_spread=0.012)


@dataclass(frozen=True, slots=True, eq=False)
class SimulatedMarket:
    """A chain and its truth. `true_price` and `faults` have a row for each of the chain's."""

    chain: Chain
    curve: ForwardCurve
    dynamics: Bates
    dividends: DividendSchedule
    true_price: Floats
    faults: Codes

    def true_vol(self, strike: ArrayLike, years: ArrayLike) -> Floats:
        """The Black vol of the European price on the forward, as `Surface.vol` gives."""
        shape, (strikes, t) = flatten(positive("strike", strike), positive("years", years))
        vol = _pure_vol(self.dynamics, self.curve, strikes, t)
        if self.curve.has_cash_dividends:
            forward, shift = self.curve.forward_and_shift(t)
            is_call = strikes >= forward
            price = black_price(forward - shift, strikes - shift, t, vol, is_call)
            vol = black_vol(price, forward, strikes, t, is_call)[0]
        return vol.reshape(shape)


def simulate(
    underlying: str = "SIMULATED",
    *,
    seed: int | Sequence[int] = 0,
    as_of: datetime = AS_OF,
    spot: float = 5000.0,
    rates: float | RateCurve = 0.04,
    carry: float | RateCurve = 0.015,
    dividends: DividendSchedule | None = None,
    exercise: Exercise = "european",
    dynamics: Bates = INDEX,
    earnings: Event | None = None,
    expiries: int | Sequence[date] = 11,
    strikes: int | ArrayLike = 50,
    quoting: Quoting = INDEX_QUOTING,
    disclose: bool = False,
) -> SimulatedMarket:
    """A simulated market: by default, European options on an index.

    `carry` is the continuous yield, borrow included. `expiries` and `strikes` (per expiry) are each
    a count or the values themselves. With `disclose`, the chain carries the true rates and
    dividends; without, they are left to be implied.
    """
    as_of = aware("as_of", as_of)
    schedule = dividends or DividendSchedule()
    curve = _true_curve(as_of, spot, rates, carry, schedule)
    if earnings is not None:
        if earnings.move is None:
            raise InputError("A simulated earnings event needs its move.", "earnings")
        until = years_between(as_of, earnings.at)
        dynamics = replace(dynamics, earnings_move=earnings.move, earnings_years=until)

    settlements = _settlements(as_of, expiries)
    expiry_years = np.array([years_between(as_of, when) for when in settlements])
    ladders = _ladders(dynamics, curve, expiry_years, strikes)
    expiry = np.repeat(np.arange(len(ladders)), [ladder.size for ladder in ladders])
    strike, years = np.concatenate(ladders), expiry_years[expiry]
    vol = _pure_vol(dynamics, curve, strike, years)

    expiry, strike, years, vol = (np.repeat(column, 2) for column in (expiry, strike, years, vol))
    is_call = np.arange(strike.size) % 2 == 0
    american = np.full(strike.size, is_american(exercise))
    price = price_from_pure_vol(curve, strike, years, vol, is_call, american)
    vega = black_vega(curve.forward(years), strike, years, vol)
    columns = quote(price, vega, quoting, np.random.default_rng(seed))._asdict()
    faults = columns.pop("faults")
    chain = Chain.from_quotes(
        underlying,
        as_of,
        expiry=np.array([to_instant(when) for when in settlements])[expiry],
        strike=strike,
        is_call=is_call,
        exercise=exercise,
        spot=spot,
        rates=curve.rates if disclose else None,
        dividends=dividends if disclose else None,
        kind="equity" if american[0] or schedule.dividends else "index",
        is_simulated=True,
        **columns,
    )
    return SimulatedMarket(chain, curve, dynamics, schedule, price, faults)


def simulate_stock(underlying: str = "SIMULATED-STOCK", **changes: Any) -> SimulatedMarket:
    """`simulate` with the defaults of a US stock: American, at 100, paying 0.60 a quarter."""
    return simulate(underlying, **(stock_terms() | changes))


def stock_terms() -> dict[str, Any]:
    return {
        "spot": 100.0,
        "carry": 0.0,
        "dividends": quarterly_dividends(0.6),
        "exercise": "american",
        "dynamics": STOCK,
        "expiries": 8,
        "strikes": 25,
        "quoting": STOCK_QUOTING,
    }


def quarterly_dividends(
    amount: float, next_ex_date: date = date(2025, 4, 9), years: float = 3.25
) -> DividendSchedule:
    """A year of history, a declared dividend on `next_ex_date`, and forecasts for `years`."""
    days = quarterly_dates(
        next_ex_date - timedelta(weeks=52), next_ex_date + timedelta(days=365 * years)
    )
    return DividendSchedule(
        tuple(Dividend(day, amount, declared=index <= 4) for index, day in enumerate(days))
    )


def _true_curve(
    as_of: datetime,
    spot: float,
    rates: float | RateCurve,
    carry: float | RateCurve,
    schedule: DividendSchedule,
) -> ForwardCurve:
    coming = schedule.after(VENUE.local_date(as_of))
    return ForwardCurve(
        spot,
        interest_rates(rates),
        carry if isinstance(carry, RateCurve) else RateCurve.flat(carry),
        np.array([years_between(as_of, VENUE.open_on(dividend.ex_date)) for dividend in coming]),
        np.array([dividend.amount for dividend in coming]),
        np.zeros(len(coming)),
    )


def _settlements(as_of: datetime, expiries: int | Sequence[date]) -> list[datetime]:
    if isinstance(expiries, int):
        if not 1 <= expiries <= MAX_EXPIRIES:
            raise InputError(f"expiries must be 1 to {MAX_EXPIRIES}, or dates.", "expiries")
        expiries = listed_expiries(VENUE.local_date(as_of), expiries)
    settlements = sorted({settlement_of(expiry, VENUE) for expiry in expiries})
    if not settlements or settlements[0] <= as_of:
        raise InputError("A simulated market needs expiries, all after as_of.", "expiries")
    return settlements


def _ladders(
    dynamics: Bates, curve: ForwardCurve, years: Floats, strikes: int | ArrayLike
) -> list[Floats]:
    """Each expiry's strikes. One below the dividends still to come has no vol, and is left out."""
    forwards, shifts = curve.forward_and_shift(years)
    if not isinstance(strikes, int):
        ladders = [np.unique(positive("strikes", strikes))] * years.size
    elif 1 <= strikes <= MAX_STRIKES:
        ladders = [
            listed_strikes(forward, dynamics.log_contract_variance(t) ** 0.5, strikes)
            for forward, t in zip(forwards, years, strict=True)
        ]
    else:
        raise InputError(f"strikes must be 1 to {MAX_STRIKES:,}, or strikes.", "strikes")
    return [ladder[ladder > 1.1 * shift] for ladder, shift in zip(ladders, shifts, strict=True)]


def _pure_vol(dynamics: Bates, curve: ForwardCurve, strike: Floats, years: Floats) -> Floats:
    forward, shift = curve.forward_and_shift(years)
    moneyness = positive("strike less the dividends to come", strike - shift) / (forward - shift)
    return dynamics.implied_vol(np.log(moneyness), years)
