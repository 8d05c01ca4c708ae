"""An expiry's quotes as the prices and weights that the kernel fits."""

import numpy as np

from volsmith.arrays import Bools, Floats
from volsmith.calibration.fitters.mixture.settings import MixtureFitSettings
from volsmith.forwards.quotes import NO_ROW
from volsmith.kernels.black import black_price, black_vega
from volsmith.kernels.mixture import Targets
from volsmith.market.vols import SliceVols

# The wall stands this share of the way from a quote's price to its bid and its ask.
WALL_SHARE = 0.7
# No price is known better than this, in units of the forward. It keeps the weights finite.
LEAST_PRICE_ERROR = 1e-12


def otm_price(log_moneyness: Floats, years: float, vol: Floats) -> Floats:
    return black_price(1.0, np.exp(log_moneyness), years, vol, log_moneyness >= 0)


def atm_deviation(piece: SliceVols) -> float:
    """The scale of an expiry's smile, from its quotes nearest the forward."""
    return float(np.interp(0.0, piece.log_moneyness, piece.vol) * np.sqrt(piece.years))


def quote_targets(piece: SliceVols, settings: MixtureFitSettings, is_settled: bool) -> Floats:
    """The table of `Targets` for the objective that `settings` names."""
    quotes = error_bar_targets(piece, settings)
    price, zero = np.maximum(quotes.price, LEAST_PRICE_ERROR), np.zeros(len(piece))
    if settings.objective == "relative-price":
        # In percent, so that a misfit of one is about as large as under error bars.
        return np.array(quotes._replace(weight=100 / price, wall=zero, softness=zero))
    least = (is_settled & (piece.row != NO_ROW)) / (settings.settlement_error * price)
    quotes = quotes._replace(weight=np.maximum(quotes.weight, least))
    return np.hstack((quotes, _caps(piece, settings)))


def error_bar_targets(piece: SliceVols, settings: MixtureFitSettings) -> Targets:
    k, years = piece.log_moneyness, piece.years
    price = otm_price(k, years, piece.vol)
    error = black_vega(1.0, np.exp(k), years, piece.vol) * piece.error
    weight = 1 / np.maximum(error, LEAST_PRICE_ERROR)
    has_ask = piece.ask_vol < np.inf
    bid = otm_price(k, years, piece.bid_vol)
    ask = np.where(has_ask, otm_price(k, years, np.where(has_ask, piece.ask_vol, 0.0)), np.inf)
    low = np.where(piece.bid_vol > 0, price + WALL_SHARE * (bid - price), -np.inf)
    high = price + WALL_SHARE * (ask - price)
    softness = np.full(len(k), settings.outlier_scale**-2)
    return Targets(k, price, weight, low, high, settings.spread_weight * weight, softness)


def _caps(piece: SliceVols, settings: MixtureFitSettings) -> Targets:
    """Of a wing's run of equal asks, only the nearest says anything: prices fall outward."""
    k = piece.cap_log_moneyness
    ask = np.maximum(otm_price(k, piece.years, piece.cap_vol), LEAST_PRICE_ERROR)
    puts, calls = np.flatnonzero(k < 0)[::-1], np.flatnonzero(k >= 0)
    telling = np.concatenate([side[_new_lows(ask[side])] for side in (puts, calls)])
    k, ask = k[telling], ask[telling]
    zero = np.zeros(len(k))
    return Targets(k, ask, zero, zero - np.inf, ask, 2 / ask, zero + settings.outlier_scale**-2)


def _new_lows(prices: Floats) -> Bools:
    return prices < 0.99 * np.minimum.accumulate(np.append(np.inf, prices))[:-1]


def limits(log_moneyness: Floats, price: Floats, firmness: float, *, is_floor: bool) -> Floats:
    """Targets that only keep prices above `price`, or below. `firmness` weighs relative misses."""
    zero = np.zeros(len(price))
    low, high = (price, zero + np.inf) if is_floor else (zero - np.inf, price)
    return np.array(Targets(log_moneyness, price, zero, low, high, firmness / price, zero))


def thinned(targets: Floats, most: int) -> Floats:
    """At most `most` of a table's targets, weighted up to stand for the rest."""
    if targets.shape[1] <= most:
        return targets
    ranks = np.linspace(0, targets.shape[1] - 1, most).round().astype(np.int64)
    few, gain = Targets(*targets[:, np.argsort(targets[0])[ranks]]), targets.shape[1] / most
    return np.array(
        few._replace(
            weight=few.weight * np.sqrt(gain),
            wall=few.wall * np.sqrt(gain),
            softness=few.softness / gain,
        )
    )
