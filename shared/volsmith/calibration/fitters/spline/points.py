"""The quotes of all fitted expiries as flat columns of total variance."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from volsmith.arrays import Bools, Floats, Ints
from volsmith.market.vols import SliceVols

# No quote is trusted to better than this share of its variance, which keeps the fit well scaled.
LEAST_RELATIVE_ERROR = 2e-5
# The true price is about this many half-spreads from the mid (measured on simulated chains, whose
# spreads are rounded out to ticks).
SCATTER = 0.47


@dataclass(frozen=True, slots=True)
class Points:
    """`smile` numbers each point's expiry, and `starts` holds where each expiry's points begin."""

    smile: Ints
    starts: Ints
    counts: Ints
    log_moneyness: Floats
    variance: Floats
    error: Floats
    low: Floats
    high: Floats
    row: Ints
    cap_smile: Ints
    cap_log_moneyness: Floats
    cap_variance: Floats

    @classmethod
    def of(cls, slices: Sequence[SliceVols]) -> "Points":
        def column(name: str) -> Floats:
            return np.concatenate([getattr(piece, name) for piece in slices])

        counts = np.array([len(piece) for piece in slices])
        smile = np.repeat(np.arange(len(slices)), counts)
        cap_smile = np.repeat(np.arange(len(slices)), [len(piece.cap_vol) for piece in slices])
        years = np.array([piece.years for piece in slices])
        vol, t = column("vol"), years[smile]
        variance = vol**2 * t
        return cls(
            smile=smile,
            starts=np.cumsum(counts) - counts,
            counts=counts,
            log_moneyness=column("log_moneyness"),
            variance=variance,
            error=np.maximum(2 * vol * t * column("error"), LEAST_RELATIVE_ERROR * variance),
            low=column("bid_vol") ** 2 * t,
            high=column("ask_vol") ** 2 * t,
            row=np.concatenate([piece.row for piece in slices]),
            cap_smile=cap_smile,
            cap_log_moneyness=column("cap_log_moneyness"),
            cap_variance=column("cap_vol") ** 2 * years[cap_smile],
        )

    def discounting(self, chosen: Bools) -> "Points":
        """The points with the chosen ones' error bars made so wide that they say nothing."""
        error = np.where(chosen, 1e3 * self.variance, self.error)
        return replace(self, error=error, high=np.where(chosen, np.inf, self.high))

    def widened(self, share: float) -> "Points":
        """The points with `share` of their variance added to their error bars and spreads."""
        if not share:
            return self
        extra = share * self.variance
        return replace(self, error=self.error + extra, low=self.low - extra, high=self.high + extra)

    @property
    def lowest(self) -> Floats:
        """The log-moneyness of each expiry's first point."""
        return self.log_moneyness[self.starts]

    @property
    def highest(self) -> Floats:
        return self.log_moneyness[self.starts + self.counts - 1]

    def sums(self, values: Floats) -> Floats:
        """The sum over each expiry's points."""
        return np.add.reduceat(values, self.starts)
