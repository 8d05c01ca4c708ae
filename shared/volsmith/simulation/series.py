"""Simulated snapshots of one underlying, with its spot and vol moving under the same dynamics."""

import math
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from volsmith.errors import InputError
from volsmith.market.dividends import DividendSchedule
from volsmith.market.time import years_between
from volsmith.simulation.listing import VENUE
from volsmith.simulation.market import SimulatedMarket, simulate, simulate_stock

FIVE_MINUTES = timedelta(minutes=5)
# Heston variance can touch zero, where no real market trades.
_LOWEST_VOL = 0.05


def simulate_series(
    count: int = 78,
    *,
    step: timedelta = FIVE_MINUTES,
    stock: bool = False,
    dividend_cut: tuple[int, float] | None = None,
    seed: int = 0,
    **terms: Any,
) -> Iterator[SimulatedMarket]:
    """`count` snapshots, `step` apart within sessions: by default, one whole day.

    `terms` are those of `simulate`, or with `stock` of `simulate_stock`. With a `dividend_cut` of
    (n, share), dividends still to come lose that share from snapshot n on.
    """
    if count < 1 or step <= timedelta(0):
        raise InputError("A series needs a positive count and step.", "count")
    make = simulate_stock if stock else simulate
    market = make(seed=(seed, 0), **terms)
    if step < timedelta(days=1) and "as_of" not in terms:
        terms["as_of"] = VENUE.open_on(VENUE.local_date(market.chain.as_of)) + FIVE_MINUTES / 2
        market = make(seed=(seed, 0), **terms)
    yield market
    random = np.random.default_rng(seed)
    for index in range(1, count):
        as_of = _next_instant(market.chain.as_of, step)
        terms |= _moved(market, as_of, random) | {"as_of": as_of}
        if dividend_cut and index == dividend_cut[0]:
            terms["dividends"] = _cut(market.dividends, as_of, dividend_cut[1])
        if not isinstance(expiries := terms.get("expiries", 0), int):
            terms["expiries"] = [day for day in expiries if day > VENUE.local_date(as_of)]
        market = make(seed=(seed, index), **terms)
        yield market


def _next_instant(now: datetime, step: timedelta) -> datetime:
    local = now.astimezone(VENUE.zone) + step
    day = local.date()
    if step < timedelta(days=1) and local >= VENUE.close_on(day):
        return VENUE.open_on(VENUE.session_on_or_after(day + timedelta(days=1))) + FIVE_MINUTES / 2
    return local + (VENUE.session_on_or_after(day) - day)


def _moved(market: SimulatedMarket, to: datetime, random: np.random.Generator) -> dict[str, Any]:
    """The spot and dynamics after one Euler step."""
    model, years = market.dynamics, years_between(market.chain.as_of, to)
    spot_shock, own_shock = random.standard_normal(2)
    vol_shock = model.correlation * spot_shock + math.sqrt(1 - model.correlation**2) * own_shock
    deviation = model.vol * math.sqrt(years)
    log_return = deviation * spot_shock - deviation**2 / 2
    if 0 < model.earnings_years <= years:
        log_return += model.earnings_move * random.choice([-1, 1])
    variance = model.vol**2 + model.reversion * (model.long_vol**2 - model.vol**2) * years
    variance += model.vol_of_vol * deviation * vol_shock
    forward, shift = market.curve.forward_and_shift(years)
    return {
        "spot": float((forward - shift) * math.exp(log_return) + shift),
        "dynamics": replace(
            model,
            vol=math.sqrt(max(variance, _LOWEST_VOL**2)),
            earnings_years=model.earnings_years - years,
        ),
    }


def _cut(schedule: DividendSchedule, as_of: datetime, share: float) -> DividendSchedule:
    today = VENUE.local_date(as_of)
    coming = (replace(each, amount=each.amount * (1 - share)) for each in schedule.after(today))
    return DividendSchedule((*schedule.until(today), *coming))
