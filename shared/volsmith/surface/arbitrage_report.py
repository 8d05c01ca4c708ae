"""What an arbitrage check finds."""

from dataclasses import dataclass
from typing import Literal

ArbitrageKind = Literal["butterfly", "calendar", "call-spread", "wing"]


@dataclass(frozen=True, slots=True)
class Violation:
    """A run of strikes with one kind of arbitrage, described at its worst point.

    `amount` is the present value per share that the trade would bring in. `spreads` is that amount
    over the cost of crossing the spread on its legs, so above one it can be traded; it is NaN
    without quotes to compare with. A calendar violation is between `years` and an earlier time.
    """

    kind: ArbitrageKind
    years: float
    strike: float
    lowest_strike: float
    highest_strike: float
    amount: float
    spreads: float


@dataclass(frozen=True, slots=True)
class ArbitrageReport:
    """`certified` means proved free of arbitrage everywhere; a clean scan is not a proof."""

    certified: bool
    violations: tuple[Violation, ...] = ()
