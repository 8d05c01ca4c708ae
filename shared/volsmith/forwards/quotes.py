"""A screened chain: each row's status, price and error bar, and the rows arranged by strike."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

import numpy as np

from volsmith.arrays import Bools, Codes, Floats, Ints
from volsmith.forwards.groups import Groups
from volsmith.market.chain import Chain
from volsmith.settings import require_within

NO_ROW = -1


@dataclass(frozen=True, slots=True)
class QuoteSettings:
    """How quotes become prices with error bars."""

    # "auto" is Bloomberg's choice (section 11), by the next four settings.
    prices: Literal["auto", "bid-ask", "settlement"] = "auto"
    good_quote_share: float = 0.1
    good_quote_count: int = 3
    good_expiry_share: float = 0.1
    good_expiry_count: int = 3
    # Bloomberg, section 2: a trade older than this is not a price.
    stale_days: float = 3.0
    # The least step in price. Without one, it is read from the prices.
    tick: float | None = None
    # 0 takes the mid. 1 takes the size-weighted microprice, but at most half a tick from the mid.
    microprice_weight: float = 0.5
    # The papers' filters take sound quotes from the fit, so by default none does.
    filters: Literal["lenient", "bloomberg", "fomytskyi"] = "lenient"
    # Bloomberg, section 2, items 3 and 4.
    least_price: float = 0.001
    widest_ask_to_bid: float = 3.0
    widest_spread_deviations: float = 3.0
    # Item 4's last rule, read as a share of the strike, up to a year and beyond.
    widest_short_spread: float = 0.0009
    widest_long_spread: float = 0.021
    # Shorter expiries are set aside. Bloomberg's filters use 1 and Fomytskyi's 5 unless told.
    least_days: float | None = None
    # Fomytskyi, equation 14, where it is 1.5. Above 1 the wings count for less than their spreads.
    vega_power: float = 1.0
    # Fomytskyi's widthOTM: how far into the money, in deviations, a quote still has a say.
    in_the_money_reach: float = 0.3

    def __post_init__(self) -> None:
        for name in ("good_quote_share", "good_expiry_share", "microprice_weight"):
            require_within(f"quotes.{name}", getattr(self, name), 0, 1)
        for name in (
            "good_quote_count",
            "good_expiry_count",
            "stale_days",
            "least_price",
            "widest_spread_deviations",
            "widest_short_spread",
            "widest_long_spread",
        ):
            require_within(f"quotes.{name}", getattr(self, name), 0)
        require_within("quotes.widest_ask_to_bid", self.widest_ask_to_bid, 1)
        require_within("quotes.vega_power", self.vega_power, 1, 2)
        require_within("quotes.in_the_money_reach", self.in_the_money_reach, 0.01, 10)
        require_within("quotes.least_days", self.least_days or 0, 0)
        if self.tick is not None:
            require_within("quotes.tick", self.tick, 1e-12, 1e6)


@dataclass(frozen=True, slots=True, eq=False)
class Ladder:
    """A rung for each expiry and strike, in that order, with its call's and its put's row.

    A rung `is_stray` if its parity gives a forward that is grossly out.
    """

    expiries: Groups
    strike: Floats
    call: Ints
    put: Ints
    is_stray: Bools

    def side(self, is_call: bool, among: Bools) -> tuple[Ints, Groups]:
        """The calls' or the puts' rows that are `among` some, in order, and their expiries."""
        rows = self.call if is_call else self.put
        rungs = np.flatnonzero(has(rows, among))
        return rows[rungs], self.expiries.select(rungs)


def has(rows: Ints, among: Bools) -> Bools:
    """Whether each of `rows` exists and is `among` some."""
    return np.asarray((rows != NO_ROW) & among[rows])


@dataclass(frozen=True, slots=True, eq=False)
class Quotes:
    """`status`, `price`, `price_error`, `bid`, `ask` and `expiry` have a row for each of `chain`'s.

    `bid` and `ask` bound the price: 0 where there is no bid, and NaN for a settlement price, unless
    it is a cap. `expiry` indexes `settlements` and `years`, and is NO_ROW once expired. `tick` is
    0 for prices that lie on no grid.
    """

    chain: Chain
    status: Codes
    price: Floats
    price_error: Floats
    bid: Floats
    ask: Floats
    expiry: Ints
    settlements: tuple[datetime, ...]
    years: Floats
    ladder: Ladder
    tick: float
    uses_settlements: bool
    settings: QuoteSettings
    notes: tuple[str, ...] = ()
