"""Calls and puts of one strike, as points on each expiry's parity line."""

from dataclasses import dataclass, fields

import numpy as np

from volsmith.arrays import Bools, Floats, Ints
from volsmith.forwards import filters
from volsmith.forwards.groups import Groups
from volsmith.forwards.quotes import Quotes, has
from volsmith.forwards.settings import ForwardSettings
from volsmith.market.vols import QuoteStatus

# An expiry with fewer sound pairs than this also uses those that the filters would leave out.
ENOUGH_PAIRS = 3
# Mids stray from parity by about this share of their half-spreads, on the chains measured.
QUOTED_SCATTER = 0.25
# Settlement prices too few to show their scatter are taken to be out by this share of the strike.
UNKNOWN_SCATTER = 0.001
# How far a rate may be from one that is assumed, when judging pairs far from the money.
ROUGH_RATE_ERROR = 0.03
# An at-the-money straddle is worth this times the forward and the deviation: sqrt(2/π).
STRADDLE_FACTOR = 0.8


@dataclass(frozen=True, slots=True, eq=False)
class Pairs:
    """Points of the line `difference = discount × (forward − pivot)`, by expiry and strike.

    For European options `difference` is the call less the put, and `pivot` is the strike.
    Early exercise changes both. `reach` is how far the spreads let the difference go either way.
    """

    expiries: Groups
    call: Ints
    put: Ints
    strike: Floats
    pivot: Floats
    difference: Floats
    error: Floats
    reach: Floats

    def __len__(self) -> int:
        return len(self.strike)

    def select(self, rows: Bools | Ints) -> "Pairs":
        columns = {field.name: getattr(self, field.name)[rows] for field in fields(self)[1:]}
        return Pairs(self.expiries.select(rows), **columns)

    def forwards(self, discount: Floats) -> Floats:
        """What each pair says, given each expiry's discount factor."""
        return self.pivot + self.difference / discount[self.expiries.index]


def find_pairs(quotes: Quotes, settings: ForwardSettings) -> Pairs:
    """The pairs that pass the filters of the method's paper."""
    ladder = quotes.ladder
    if settings.method == "dividend":
        passes = filters.bloomberg_status(quotes) == QuoteStatus.USED
        tiers = [passes & ~filters.is_wide_for_a_dividend(quotes), passes]
    else:
        tiers = [filters.fomytskyi_status(quotes) == QuoteStatus.USED]
    chosen = np.zeros(len(ladder.strike), np.bool_)
    for among in (*tiers, quotes.status <= QuoteStatus.UPPER_BOUND):
        lacks = ladder.expiries.sum(chosen) < ENOUGH_PAIRS
        if lacks.any():
            is_pair = has(ladder.call, among) & has(ladder.put, among)
            chosen |= is_pair & ~ladder.is_stray & lacks[ladder.expiries.index]
    rungs = np.flatnonzero(chosen)
    call, put = ladder.call[rungs], ladder.put[rungs]
    # Two caps bound the forward only loosely, and their mids mean nothing.
    is_priced = (quotes.status[call] == QuoteStatus.USED) | (quotes.status[put] == QuoteStatus.USED)
    rungs, call, put = rungs[is_priced], call[is_priced], put[is_priced]
    a, b, strike = quotes.price_error[call], quotes.price_error[put], ladder.strike[rungs]
    error = np.sqrt(a * a + b * b - 2 * settings.error_correlation * a * b)  # Fomytskyi, (7).
    difference = quotes.price[call] - quotes.price[put]
    expiries, reach = ladder.expiries.select(rungs), a + b
    if quotes.uses_settlements and len(rungs):
        # Rounding is the least of a settlement price's errors. The fuller expiries show the rest.
        scatter = expiries.lines(strike, difference, error, 1.0).scatter[
            expiries.sizes > ENOUGH_PAIRS
        ]
        unknown = UNKNOWN_SCATTER * np.median(strike / error)
        scale = max(np.median(scatter) if len(scatter) else unknown, 1.0)
        error, reach = scale * error, scale * reach
    return Pairs(expiries, call, put, strike, strike, difference, error, reach)


def expected_scatter(quotes: Quotes) -> float:
    """The usual misfit of a pair, in error bars. A settlement price's is its rounding at least."""
    return 1.0 if quotes.uses_settlements else QUOTED_SCATTER


def rough_forwards(pairs: Pairs, years: Floats, discount: Floats) -> Floats:
    """A first forward for each expiry, from the pairs that depend least on the rate."""
    doubt = np.abs(pairs.difference) * (ROUGH_RATE_ERROR * years[pairs.expiries.index] + 0.01)
    forward = pairs.expiries.median(pairs.forwards(discount), 1 / (pairs.error + doubt))
    return np.where(forward > 0, forward, np.nan)


def normalized_strikes(quotes: Quotes, pairs: Pairs, forward: Floats) -> Floats:
    """ln(K/F) in at-the-money deviations, which the straddles nearest the forward give."""
    index = pairs.expiries.index
    moneyness = np.log(pairs.strike / forward[index])
    straddle = (quotes.price[pairs.call] + quotes.price[pairs.put]) / forward[index]
    # A straddle is close to the hyperbola through its value at the money and its intrinsic value.
    squared = np.maximum(straddle**2 - (pairs.difference / forward[index]) ** 2, 0)
    nearness = 1 / (moneyness**2 + squared / 4 + 1e-12) ** 2
    deviation = np.sqrt(pairs.expiries.mean(squared, nearness)) / STRADDLE_FACTOR
    # With strikes far apart, the nearest ones still count as near.
    least = pairs.expiries.min(np.abs(moneyness)) + quotes.tick / forward + 1e-12
    return np.asarray(moneyness / np.maximum(deviation, least)[index])
