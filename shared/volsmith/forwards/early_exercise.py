"""De-Americanization of pairs, so that they lie on a parity line as European ones do."""

from dataclasses import replace

import numpy as np

from volsmith.arrays import Floats, Ints
from volsmith.forwards.american import price_from_pure_vol
from volsmith.forwards.pairs import QUOTED_SCATTER, Pairs
from volsmith.forwards.parity import Measured
from volsmith.forwards.quotes import Quotes
from volsmith.kernels.black import black_price, black_vol
from volsmith.market.forward_curve import ForwardCurve

# Premiums are priced out to this normalized strike, more densely near the money.
WIDEST_STRIKE = 3.0
# A pair that is as good as exercised says next to nothing of the forward.
LEAST_HEARD = 0.05
CARRY_YEARS = 0.25
# A stretch under 2 can't make the rounds diverge, however wrong it is.
GREATEST_STRETCH = 1.5
# A premium at the strike's own flat vol misses the market's by about this share, in the units of a
# pair's error bar. An interpolated one misses by more.
PRICED_ERROR, INTERPOLATED_ERROR = 0.1, 0.5
# A call's premium for a dividend also rests on its size and date, and on how much variance follows.
EX_DATE_ERROR = 1.0
# That miss is alike at neighbouring strikes, so it tilts a line far more than it scatters it.
TILTING_ERROR = 2.0
# Calls may keep about this share of a quarter's yield, up to a limit, if it is really one dividend.
HIDDEN_ERROR, GREATEST_HIDDEN = 0.3, 0.015
# A tilt across the strikes counts from this many errors.
PLAIN_TILT = 3.5
# A pair's vol comes from its cheaper option, with each one's premium counted this many times more.
PREMIUM_AVERSION = 4.0
# Premiums are interpolated in logarithms, above this share of the forward.
PREMIUM_FLOOR = 1e-6


class EarlyExercise:
    """The premiums of a chain's pairs: priced at a few strikes, and interpolated between them."""

    def __init__(self, quotes: Quotes, pairs: Pairs, strikes: Floats, count: int) -> None:
        """`strikes` are the pairs' normalized ones, and `count` are priced at each expiry."""
        self._pairs, self._expiry_years = pairs, quotes.years
        span = 8 * WIDEST_STRIKE
        # One rising scale for all expiries lets one call search or interpolate in every one.
        self._position = span * (pairs.expiries.index + np.arctan(strikes / span) / 4)
        self._priced = _pick(pairs, self._position, span, count)
        priced = pairs.select(self._priced)
        self._index, self._strike = priced.expiries.index, priced.strike
        self._prices = quotes.price[np.stack((priced.call, priced.put))]
        self._is_american = quotes.chain.is_american[np.stack((priced.call, priced.put))]
        self._opposite = quotes.price[np.stack((pairs.put, pairs.call))]
        self._last = np.zeros((2, len(priced)))
        self._error_share = np.full(len(pairs), INTERPOLATED_ERROR)
        self._error_share[self._priced] = PRICED_ERROR

    def european_pairs(self, curve: ForwardCurve) -> tuple[Pairs, Floats]:
        """The pairs less their premiums on `curve`, and their error bars for finding a slope.

        A higher forward raises the put's premium and lowers the call's, which hides part of the
        change from parity. The pairs are stretched to undo that, so that few rounds are needed.
        """
        pairs, index = self._pairs, self._pairs.expiries.index
        forwards, shifts = curve.forward_and_shift(self._expiry_years)
        floor = PREMIUM_FLOOR * forwards
        logs = np.log(self._premiums(curve, forwards, shifts) + floor[self._index])
        nodes = self._position[self._priced]
        premiums = np.exp([np.interp(self._position, nodes, row) for row in logs]) - floor[index]
        premiums = np.maximum(premiums, 0)
        # The chance of early exercise, roughly: its gain against the option that it gives up.
        calls, puts = np.sqrt(premiums / (premiums + self._opposite))
        # A short put's exercise hides only its own carry, which is slight beside the spot's level.
        heard = 1 - calls - puts * np.minimum(self._expiry_years / CARRY_YEARS, 1)[index]
        heard, stretch = np.maximum(heard, LEAST_HEARD), 1 / np.maximum(heard, 1 / GREATEST_STRETCH)
        size, forward = premiums.sum(axis=0), forwards[index]
        doubt = self._error_share * size
        if curve.ex_years.size:
            is_after = curve.ex_years[0] <= self._expiry_years
            doubt += EX_DATE_ERROR * premiums[0] * is_after[index]
        european = replace(
            pairs,
            pivot=forward + (pairs.strike - forward) * stretch,
            difference=(pairs.difference - premiums[0] + premiums[1]) * stretch,
            error=np.hypot(pairs.error, doubt) / heard,
            reach=(pairs.reach + doubt) / heard,
        )
        return european, np.hypot(pairs.error, TILTING_ERROR * size) / heard

    def model_error(self, curve: ForwardCurve, is_scheduled: bool) -> Floats:
        """How far the forwards may be out through their premiums, or through those of dividends
        that the curve holds only as a yield."""
        years, expiries = self._expiry_years, self._pairs.expiries.select(self._priced)
        nearness = 1 / (np.log(self._strike / curve.forward(years)[self._index]) ** 2 + 1e-4) ** 2
        error = PRICED_ERROR * np.nan_to_num(expiries.mean(self._last.sum(axis=0), nearness))
        quarter = curve.carry.integral(years) - curve.carry.integral(np.maximum(years - 0.25, 0))
        hidden = 0.0 if is_scheduled else HIDDEN_ERROR * np.clip(quarter, 0, GREATEST_HIDDEN)
        return np.asarray(np.hypot(error, hidden * curve.spot))

    def _premiums(self, curve: ForwardCurve, forwards: Floats, shifts: Floats) -> Floats:
        """Rows of the calls' and the puts' premiums, at the vol of each pair's plainer option.

        That option's own premium is the last round's, so its vol settles along with the forward.
        """
        index, strike = self._index, self._strike
        years, discount = self._expiry_years[index], curve.discount(self._expiry_years)[index]
        pure = ((forwards - shifts)[index], strike - shifts[index], years)
        from_call = np.less(*(self._prices + PREMIUM_AVERSION * self._last))
        european = np.maximum(self._prices - self._last, self._prices / 2)
        vol = black_vol(np.where(from_call, *european) / discount, *pure, from_call)[0]
        premiums, rows = np.zeros((2, len(vol))), np.flatnonzero(vol > 0)
        is_call = np.array([[True], [False]])
        american = price_from_pure_vol(
            curve, strike[rows], years[rows], vol[rows], is_call, self._is_american[:, rows],
            accuracy="fast",
        )  # fmt: skip
        european = discount * black_price(*pure, vol, is_call)
        premiums[:, rows] = np.fmax(american.reshape(2, -1) - european[:, rows], 0)
        self._last = premiums
        return premiums


def unveiled(
    pairs: Pairs, strikes: Floats, discount: Floats, measured: Measured
) -> tuple[Measured, Floats]:
    """Forwards freed of any call premium that the curve missed, and that premium deep in the money.

    A dividend just before an expiry hardly shows in its forward, because the calls keep it by
    exercising. It shows as forwards that are higher at the low strikes, where they will.
    """
    exercised = (1 - np.tanh(0.85 * strikes)) / 2  # Close to the normal tail.
    errors = pairs.error * np.hypot(1, strikes / WIDEST_STRIKE)
    lines = pairs.expiries.lines(exercised, pairs.forwards(discount), errors, QUOTED_SCATTER)
    premium = np.where(lines.slope > PLAIN_TILT * lines.slope_error, lines.slope, 0.0)
    # The expiries after a dividend tilt too, but less and less.
    premium[1:][premium[1:] < 2 * premium[:-1]] = 0
    premium[0] = 0
    forward = np.where(premium > 0, lines.level - premium * lines.centre, measured.forward)
    error = np.hypot(measured.error, np.where(premium > 0, lines.slope_error / 2, 0))
    return replace(measured, forward=np.where(forward > 0, forward, np.nan), error=error), premium


def _pick(pairs: Pairs, position: Floats, span: float, count: int) -> Ints:
    """Each expiry's end pairs, and those nearest a fixed set of normalized strikes."""
    grid = np.linspace(-1, 1, count)[1:-1]
    targets = WIDEST_STRIKE * grid * (0.3 + 0.7 * np.abs(grid))
    expiries = pairs.expiries
    filled = np.flatnonzero(expiries.sizes)[:, None]
    wanted = span * (filled + np.arctan(targets / span) / 4)
    above = np.searchsorted(position, wanted)
    first, last = expiries.starts[filled], expiries.starts[filled + 1] - 1
    lower, upper = np.clip(above - 1, first, last), np.clip(above, first, last)
    is_picked = (expiries.sizes <= count)[expiries.index]
    is_picked[np.where(wanted - position[lower] < position[upper] - wanted, lower, upper)] = True
    is_picked[first] = is_picked[last] = True
    return np.flatnonzero(is_picked)
