"""One expiry's prices by strike, and what each kind of arbitrage in them would earn."""

from dataclasses import dataclass

import numpy as np

from volsmith.arrays import Bools, Floats
from volsmith.kernels.black import black_price, black_vega
from volsmith.market.forward_curve import ForwardCurve
from volsmith.surface.arbitrage_report import ArbitrageKind, Violation

# Less than this share of the forward is rounding.
PRICE_NOISE = 1e-11


def runs(flags: Bools, widen: int = 0) -> list[tuple[int, int]]:
    """The first and last index of each run of true flags, with `widen` more to each side."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return [
        (max(first - widen, 0), min(end - 1 + widen, len(flags) - 1))
        for first, end in zip(edges[::2], edges[1::2], strict=True)
    ]


@dataclass(frozen=True, slots=True)
class PriceStrip:
    """Undiscounted out-of-the-money `value`s on the pure stock, in units of its forward.

    `cost` is half the spread in the same units, and `scale` turns those into present value.
    """

    years: float
    moneyness: Floats
    strike: Floats
    value: Floats
    cost: Floats
    scale: float

    @classmethod
    def of(
        cls, curve: ForwardCurve, years: float, k: Floats, vol: Floats, half_spread: Floats
    ) -> "PriceStrip":
        forward, shift = curve.forward_and_shift(years)
        x, pure_forward = np.exp(k), float(forward - shift)
        value = black_price(1.0, x, years, vol, k >= 0)
        cost = black_vega(1.0, x, years, vol) * half_spread
        scale = pure_forward * float(curve.discount(years))
        return cls(years, x, shift + pure_forward * x, value, cost, scale)

    def prices(self, is_call: bool) -> Floats:
        return self.value + np.maximum((1 - self.moneyness) * (1 if is_call else -1), 0)

    def faults(self) -> tuple[Bools, Bools]:
        """Where prices are concave, and where a vertical spread to the next strike is free."""
        steps, widths = np.diff(self.prices(is_call=True)), np.diff(self.moneyness)
        concave = np.diff(steps / widths) * np.minimum(widths[1:], widths[:-1]) < -PRICE_NOISE
        wrong_way = (steps > PRICE_NOISE) | (steps + widths < -PRICE_NOISE)
        return np.pad(concave, 1)[: len(self.value)], np.append(wrong_way, False)

    def butterfly(self, first: int, last: int) -> Violation:
        """The wings bought at the ends of a run, and the body sold where it is dearest."""
        x, here = self.moneyness, slice(first, last + 1)
        price = self.prices(is_call=bool(x[first] * x[last] >= 1))[here]
        gain = price - np.interp(x[here], x[[first, last]], price[[0, -1]])
        cost = self.cost[here] + np.interp(x[here], x[[first, last]], self.cost[[first, last]])
        return self._worst("butterfly", first, last, gain, cost)

    def call_spread(self, first: int, last: int) -> Violation:
        """Calls that rise with the strike, or puts that fall."""
        here = slice(first, last + 1)
        calls, puts = self.prices(is_call=True)[here], self.prices(is_call=False)[here]
        gain = np.maximum(calls - calls[0], puts[0] - puts)
        return self._worst("call-spread", first, last, gain, self.cost[here] + self.cost[first])

    def calendar(self, gain: Floats, cost: Floats, first: int, last: int) -> Violation:
        here = slice(first, last + 1)
        return self._worst("calendar", first, last, gain[here], cost[here])

    def wing(self, side: float) -> Violation:
        """A wing steeper than Lee's bound. It lies beyond any listed strike, and has no price."""
        edge = float(self.strike[0 if side < 0 else -1])
        low, high = (0.0, edge) if side < 0 else (edge, np.inf)
        return Violation("wing", self.years, edge, low, high, 0.0, np.nan)

    def _worst(
        self, kind: ArbitrageKind, first: int, last: int, gain: Floats, cost: Floats
    ) -> Violation:
        worst = int(gain.argmax())
        amount, spread = max(float(gain[worst]), 0.0), float(cost[worst])
        return Violation(
            kind=kind,
            years=self.years,
            strike=float(self.strike[first + worst]),
            lowest_strike=float(self.strike[first]),
            highest_strike=float(self.strike[last]),
            amount=amount * self.scale,
            spreads=amount / spread if spread > 0 else np.nan,
        )
