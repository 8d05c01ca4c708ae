"""Forwards, dividends and borrow without a fit."""

import os
from datetime import date, datetime
from typing import Literal

from volsmith.api.fitting import checked_chain
from volsmith.arrays import Floats, positive
from volsmith.errors import InputError
from volsmith.forwards import implied, seasonality
from volsmith.forwards.extended_hours import spot_from_futures
from volsmith.forwards.results import ForwardState, ImpliedForwards
from volsmith.forwards.screening import screen
from volsmith.market import exchanges
from volsmith.market.chain import Chain, settlement_of
from volsmith.market.dividends import DividendSchedule
from volsmith.market.rates import RateCurve, interest_rates
from volsmith.market.time import aware
from volsmith.settings import Overrides, refuse_unknown_sections


def imply_forwards(
    chain: Chain, *, settings: Overrides | None = None, state: ForwardState | None = None
) -> ImpliedForwards:
    """The chain's forward curve, rates, dividends and borrow, with the evidence at each expiry.

    Args:
        settings: changes to the defaults by dotted name, such as `{"forwards.method": "dividend"}`.
        state: an earlier snapshot's `.state`, to smooth the dividends with.
    """
    refuse_unknown_sections(settings, implied.SETTINGS)
    return implied.imply_forwards(screen(checked_chain(chain), settings), settings, state)


def extended_hours_spot(
    last_session: ImpliedForwards,
    futures: float,
    futures_expiry: date,
    as_of: datetime,
    *,
    rates: float | RateCurve | None = None,
    exchange: str = "XNYS",
) -> float:
    """The spot that a futures price implies while the stock market is closed.

    Args:
        last_session: the forwards at the end of the last regular session.
        futures_expiry: an aware `datetime`, or a `date` for that day's close.
        rates: today's, if they are not the last session's.
    """
    if not isinstance(last_session, ImpliedForwards):
        raise InputError("last_session must be a result of imply_forwards.", "last_session")
    price = positive("futures", futures)
    if price.ndim:
        raise InputError("futures must be one price.", "futures")
    venue = exchanges.exchange(exchange)
    return spot_from_futures(
        last_session,
        float(price),
        settlement_of(futures_expiry, venue),
        aware("as_of", as_of),
        last_session.curve.rates if rates is None else interest_rates(rates),
        venue,
    )


def dividend_seasonality(
    dividends: DividendSchedule, today: date, bins: Literal["months", "weeks"] = "months"
) -> Floats:
    """Each of the 12 months' or 52 weeks' share of a year's dividends, January first."""
    if not isinstance(dividends, DividendSchedule):
        raise InputError("dividends must be a DividendSchedule. See read_dividends.", "dividends")
    if not isinstance(today, date):
        raise InputError(f"today must be a date, not {today!r}.", "today")
    if bins not in ("months", "weeks"):
        raise InputError(f'bins must be "months" or "weeks", not {bins!r}.', "bins")
    day = today.date() if isinstance(today, datetime) else today
    count = seasonality.MONTHS if bins == "months" else seasonality.WEEKS
    return seasonality.seasonality(dividends, day, count)


def save_forward_state(state: ForwardState, path: str | os.PathLike[str]) -> None:
    """Writes the state as its protobuf message: JSON if the name ends in .json, else binary."""
    from volsmith.wire import files

    if not isinstance(state, ForwardState):
        raise InputError("state must be the .state of a result of imply_forwards.", "state")
    files.save_state(state, path)


def load_forward_state(path: str | os.PathLike[str]) -> ForwardState:
    from volsmith.wire import files

    return files.load_state(path)
