"""Quotes as implied vols with error bars: what every model is fitted to.

Vols here are European (an American quote has had its early-exercise premium taken out) and belong
to the pure stock, whose log-moneyness is ln((K − D_T)/(F_T − D_T)). Without cash dividends D_T is
zero, and they are plain Black vols.
"""

from dataclasses import dataclass
from datetime import datetime
from enum import IntEnum

from volsmith.arrays import Codes, Floats, Ints
from volsmith.market.chain import Chain
from volsmith.market.forward_curve import ForwardCurve


class QuoteStatus(IntEnum):
    """What became of a quote. Saved surfaces hold these numbers, so they never change."""

    USED = 1
    UPPER_BOUND = 2  # No bid, or a price of one tick: it only caps the smile.
    OUTLIER = 3  # Far from its neighbours, and so given next to no weight.
    IN_THE_MONEY = 4  # Sound, but it adds nothing to the out-of-the-money quotes.
    EXPIRED = 5
    NON_STANDARD = 6
    DUPLICATE = 7
    NO_PRICE = 8
    CROSSED = 9
    STALE = 10
    TOO_SMALL = 11
    TOO_WIDE = 12
    NOT_MONOTONE = 13
    BELOW_INTRINSIC = 14
    ABOVE_BOUND = 15
    ABNORMAL_VOL = 16
    TOO_SHORT = 17
    EXPIRY_NOT_FITTED = 18
    EXERCISED = 19  # Worth its exercise value over a range of vols, so it implies none.


@dataclass(frozen=True, slots=True, eq=False)
class QuoteVols:
    """A row for each row of the chain. A value that can't be computed is NaN.

    `price` is the quote's best estimate (microprice, mid or settlement) and `price_error` its error
    bar, both as quoted. `vol` and `error` are the same two as vols. Quotes that were set aside have
    vols too, where their prices imply any.
    """

    status: Codes
    log_moneyness: Floats
    price: Floats
    price_error: Floats
    vol: Floats
    error: Floats
    bid_vol: Floats
    ask_vol: Floats


@dataclass(frozen=True, slots=True, eq=False)
class SliceVols:
    """One expiry, with a point per strike in increasing order; it may have none.

    A point's call and put are combined. `vol` and `error` are positive and finite. A smile from
    `bid_vol` to `ask_vol` prices the point's out-of-the-money quote inside its spread; they are 0
    and infinity where there is no such bound. `row` is that quote's row in the chain.

    Caps are the out-of-the-money quotes that only bound the smile from above.
    """

    settlement: datetime
    years: float
    log_moneyness: Floats
    vol: Floats
    error: Floats
    bid_vol: Floats
    ask_vol: Floats
    row: Ints
    cap_log_moneyness: Floats
    cap_vol: Floats

    def __len__(self) -> int:
        return len(self.vol)

    @property
    def total_variance(self) -> Floats:
        return self.vol**2 * self.years


@dataclass(frozen=True, slots=True, eq=False)
class MarketVols:
    """A chain's vols, with a slice for each settlement instant still to come, earliest first."""

    chain: Chain
    curve: ForwardCurve
    quotes: QuoteVols
    slices: tuple[SliceVols, ...]
    # True when the chain has too few bids and asks, and last or settlement prices stand in.
    uses_settlements: bool = False
    notes: tuple[str, ...] = ()
