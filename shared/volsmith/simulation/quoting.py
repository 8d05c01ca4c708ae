"""True prices as a screen would show them: ticks, spreads, sizes and the odd bad quote."""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from volsmith.arrays import Codes, Floats, finite, positive, require


class Fault(IntEnum):
    NONE = 0
    STALE = 1  # Left over from when the spot was elsewhere.
    CROSSED = 2
    ABSURD = 3


@dataclass(frozen=True, slots=True)
class Quoting:
    """A spread is `vol_spread` of vega plus `price_spread` of the price, rounded out to ticks.

    `bad_share` of the quotes have a `Fault`. Every other quote has the true price in its spread.
    """

    tick: float = 0.05
    vol_spread: float = 0.002
    price_spread: float = 0.006
    bad_share: float = 0.004

    def __post_init__(self) -> None:
        positive("tick", self.tick)
        for name in ("vol_spread", "price_spread", "bad_share"):
            value = finite(name, getattr(self, name))
            require(name, value, (value >= 0) & (value <= 1), "from 0 to 1")


class Screen(NamedTuple):
    bid: Floats
    ask: Floats
    last: Floats
    bid_size: Floats
    ask_size: Floats
    volume: Floats
    open_interest: Floats
    faults: Codes


def quote(price: Floats, vega: Floats, quoting: Quoting, random: np.random.Generator) -> Screen:
    count, tick = price.size, quoting.tick
    width = quoting.vol_spread * vega + quoting.price_spread * price
    width *= random.lognormal(0.0, 0.2, count)
    # A fault on a quote with no bid would not show.
    is_bad = (random.random(count) < quoting.bad_share) & (price > 5 * tick)
    faults = np.where(is_bad, random.integers(Fault.STALE, Fault.ABSURD + 1, count), Fault.NONE)
    drift = random.choice([-1.0, 1.0], count) * random.uniform(3, 8, count) * (width + tick)
    shown = np.where(faults == Fault.STALE, np.maximum(price + drift, price / 2), price)
    shown = np.where(faults == Fault.ABSURD, 10 * price, shown)

    place = random.random(count)
    bid = np.round(tick * np.floor(np.maximum(shown - place * width, 0.0) / tick), 8)
    ask = np.round(tick * (np.floor((shown + (1 - place) * width) / tick) + 1), 8)
    last = np.where(random.random(count) < 0.5, bid, ask)

    # The side nearer the true price shows less size, as in a real book, but only on average.
    lean = np.clip((shown - bid) / (ask - bid), 0.1, 0.9)
    bid_size = np.where(bid > 0, np.ceil(lean * random.lognormal(4.5, 0.6, count)), 0.0)
    ask_size = np.ceil((1 - lean) * random.lognormal(4.5, 0.6, count))
    volume = np.floor(random.lognormal(3.0, 1.5, count) * vega / max(vega.max(), tick))
    open_interest = np.floor(random.lognormal(6.0, 1.2, count))
    is_crossed = faults == Fault.CROSSED
    return Screen(
        np.where(is_crossed, ask, bid),
        np.where(is_crossed, bid, ask),
        np.where((volume > 0) & (last > 0), last, np.nan),
        bid_size,
        ask_size,
        volume,
        open_interest,
        faults.astype(np.uint8),
    )
