"""What implying forwards gives, and the state that one snapshot hands to the next."""

from dataclasses import dataclass
from datetime import date, datetime
from typing import Literal

from volsmith.market.forward_curve import ForwardCurve

# "borrow" is Fomytskyi's average over all strikes; "dividend" is Bloomberg's two-strike rule.
ForwardMethod = Literal["borrow", "dividend"]
ForwardSource = Literal["parity", "smile", "filter", "interpolated", "extrapolated"]
DividendSource = Literal["declared", "forecast", "found", "projected"]
SpotSource = Literal["stated", "implied"]
RateSource = Literal["given", "implied", "assumed"]
DividendUnit = Literal["cash", "yield"]


@dataclass(frozen=True, slots=True)
class ExpiryForward:
    """One expiry. `forward` and `discount` are the curve's; an error is one standard deviation.

    `raw_forward` is what this expiry's quotes say alone, and `forward_bid` to `forward_ask` is the
    range that their spreads allow. The four dividends are those forwards restated as everything
    that the holder of the stock earns up to the expiry, borrow included: S·exp(rT) − F in cash, or
    as a yield (see `ImpliedForwards.dividend_unit`). `dividend` is the smoothed one, and its
    bounds allow for both the raw and the smoothed rate. `borrow` is
    the continuous rate, from now to the expiry, that `ImpliedForwards.dividends` leave unexplained.

    What the expiry's own quotes can't give is NaN, and `reason` then says why.
    """

    settlement: datetime
    years: float
    source: ForwardSource
    pairs: int
    forward: float
    forward_error: float
    raw_forward: float
    forward_bid: float
    forward_ask: float
    discount: float
    discount_error: float
    dividend: float
    raw_dividend: float
    dividend_bid: float
    dividend_ask: float
    borrow: float
    borrow_error: float
    reason: str = ""


@dataclass(frozen=True, slots=True)
class ImpliedDividend:
    """A dividend in the curve, as cash per share before any blending.

    One that was `found` in the quotes goes ex between `earliest` and `latest`, and `ex_date` is
    the best guess. For the others the three dates are the same.
    """

    ex_date: date
    amount: float
    error: float
    source: DividendSource
    earliest: date
    latest: date


@dataclass(frozen=True, slots=True)
class DividendFilter:
    """The Kalman filter of one expiry, last measured at `updated`.

    `variance` is in units of one measurement's. `zero_rate` is the rate that `dividend` goes with.
    """

    settlement: datetime
    updated: datetime
    dividend: float
    variance: float
    zero_rate: float


@dataclass(frozen=True, slots=True)
class ForwardState:
    """What is remembered of an underlying after the snapshot at `as_of`. Pass it to the next one.

    `dividends` are those then expected, which leave the filters as they go ex. `rate_variance`
    belongs to the filter of implied rates.
    """

    underlying: str
    as_of: datetime
    dividend_unit: DividendUnit
    filters: tuple[DividendFilter, ...] = ()
    dividends: tuple[ImpliedDividend, ...] = ()
    rate_variance: float = 1.0


@dataclass(frozen=True, slots=True, eq=False)
class ImpliedForwards:
    """A forward curve, with the evidence for it at each expiry still to come, earliest first.

    `curve.spot` is the spot that agrees with the options; `stated_spot` is the chain's own.
    """

    underlying: str
    as_of: datetime
    method: ForwardMethod
    curve: ForwardCurve
    stated_spot: float | None
    spot_source: SpotSource
    rate_source: RateSource
    dividend_unit: DividendUnit
    expiries: tuple[ExpiryForward, ...]
    dividends: tuple[ImpliedDividend, ...]
    state: ForwardState
    assumptions: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return (
            f"<ImpliedForwards {self.underlying} at {self.as_of.isoformat()}: "
            f"{len(self.expiries)} expiries, {len(self.dividends)} dividends>"
        )
