"""A spot for the hours when options trade and the stocks don't (Bloomberg 2017, section 6)."""

from datetime import datetime

from volsmith.errors import InputError
from volsmith.forwards.results import ImpliedForwards
from volsmith.market.exchanges import Exchange
from volsmith.market.rates import RateCurve
from volsmith.market.time import years_between


def spot_from_futures(
    last_session: ImpliedForwards,
    futures: float,
    settlement: datetime,
    as_of: datetime,
    rates: RateCurve,
    venue: Exchange,
) -> float:
    """Keeps the last session's ratio of the spot to the discounted forward at `settlement`."""
    if not last_session.as_of <= as_of < settlement:
        raise InputError(
            f"as_of must be from the last session's time, {last_session.as_of.isoformat()}, to "
            f"before the futures settle, {settlement.isoformat()}.",
            "as_of",
        )
    curve, then = last_session.curve, years_between(last_session.as_of, settlement)
    paid = sum(
        each.amount for each in last_session.dividends if venue.open_on(each.ex_date) <= as_of
    )
    discounted = futures * rates.discount(years_between(as_of, settlement))
    return float((curve.spot - paid) * discounted / (curve.forward(then) * curve.discount(then)))
