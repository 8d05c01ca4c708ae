"""How a fit went: for the whole surface, each expiry and each quote."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime

from volsmith.arrays import Bools, Codes, Floats
from volsmith.forwards.results import ImpliedForwards
from volsmith.market.time import Instants


@dataclass(frozen=True, slots=True)
class ExpiryDiagnostics:
    """One settlement instant. `reason` says why it has no fit of its own, and is empty if it has.

    `atm_vol`, `skew` and `curvature` are the universal parameters σ0, s2 and c2. `chi_square` is
    the mean squared misfit in error bars, and `average_error` the weighted mean misfit in vol.
    """

    settlement: datetime
    years: float
    roots: str
    forward: float
    discount: float
    atm_vol: float
    skew: float
    curvature: float
    quotes: int
    used: int
    scored: int
    inside: int
    chi_square: float
    average_error: float
    reason: str = ""

    @property
    def inside_share(self) -> float:
        return share(self.inside, self.scored)


@dataclass(frozen=True, slots=True, eq=False)
class QuoteDiagnostics:
    """A row for each row of the chain. Vols are European Black vols, as `Surface.vol` gives.

    `status` holds `QuoteStatus` numbers. `price` is the estimate that was fitted, and `vol` and
    `vol_error` are its vol and error bar. `scored` marks the quotes that count toward the inside
    share, and `inside` any quote whose `model_price`, in its own exercise style, is in its spread.
    """

    settlement: Instants
    strike: Floats
    is_call: Bools
    is_american: Bools
    bid: Floats
    ask: Floats
    price: Floats
    status: Codes
    bid_vol: Floats
    ask_vol: Floats
    vol: Floats
    vol_error: Floats
    model_vol: Floats
    model_price: Floats
    scored: Bools
    inside: Bools


@dataclass(frozen=True, slots=True, eq=False)
class Diagnostics:
    """`quotes` is None on a surface that was fetched without them."""

    model: str
    # True only if the surface is proved to have no static arbitrage at any strike and time.
    certified: bool
    in_the_money_scored: int
    in_the_money_inside: int
    expiries: tuple[ExpiryDiagnostics, ...]
    forwards: ImpliedForwards
    quotes: QuoteDiagnostics | None
    details: Mapping[str, str]
    assumptions: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def scored(self) -> int:
        return sum(expiry.scored for expiry in self.expiries)

    @property
    def inside(self) -> int:
        return sum(expiry.inside for expiry in self.expiries)

    @property
    def inside_share(self) -> float:
        """The share of two-sided out-of-the-money quotes, a day or more out, priced in spread."""
        return share(self.inside, self.scored)

    @property
    def in_the_money_inside_share(self) -> float:
        return share(self.in_the_money_inside, self.in_the_money_scored)


def share(inside: int, scored: int) -> float:
    return inside / scored if scored else float("nan")
