"""The two papers' quote filters. Each gives a status for every row, changed where one fails."""

import numpy as np

from volsmith.arrays import Bools, Codes, Floats
from volsmith.forwards.groups import Groups
from volsmith.forwards.quotes import Quotes
from volsmith.kernels._parity import longest_rises
from volsmith.market.vols import QuoteStatus

# Fomytskyi, section 3.4: quotes whose spread is at most this share of the price set the floor.
TIGHT_SPREAD = 0.1
# Bloomberg, section 11, items 6 and 7.
CHAIN_VOL_RATIO = 15.0
EXPIRY_VOL_RATIO = 5.0
LEAST_SHARE_OF_MEDIAN_COUNT = 0.2


def bloomberg_status(quotes: Quotes) -> Codes:
    """Bloomberg's section 2, items 3 to 5, but for `is_wide_for_a_dividend`."""
    status, settings = quotes.status.copy(), quotes.settings
    too_small = np.fmin(quotes.bid, quotes.price) < settings.least_price
    status[too_small & (status == QuoteStatus.USED)] = QuoteStatus.TOO_SMALL
    for is_call in (True, False):
        rows, expiries = quotes.ladder.side(is_call, status == QuoteStatus.USED)
        if not quotes.uses_settlements:
            bid, ask = quotes.bid[rows], quotes.ask[rows]
            evenly = np.ones(len(rows))
            excess = ask - bid - expiries.mean(ask - bid, evenly)[expiries.index]
            deviation = np.sqrt(expiries.mean(excess**2, evenly))[expiries.index]
            too_wide = excess > np.maximum(
                settings.widest_spread_deviations * deviation, quotes.tick
            )
            too_wide |= ask > settings.widest_ask_to_bid * bid
            status[rows[too_wide]] = QuoteStatus.TOO_WIDE
            rows, expiries = rows[~too_wide], expiries.select(~too_wide)
        rising = -quotes.price[rows] if is_call else quotes.price[rows]
        status[rows[~longest_rises(expiries.starts, rising)]] = QuoteStatus.NOT_MONOTONE
    return status


def is_wide_for_a_dividend(quotes: Quotes) -> Bools:
    """Bloomberg's last spread rule: the spread would move the implied dividend too far."""
    settings = quotes.settings
    is_short = quotes.years[quotes.expiry] <= 1
    share = np.where(is_short, settings.widest_short_spread, settings.widest_long_spread)
    return quotes.ask - quotes.bid > share * quotes.chain.strike


def fomytskyi_status(quotes: Quotes) -> Codes:
    """Fomytskyi's sections 3.2 and 3.3. A quote whose error bar he scales by 1e9 is set aside."""
    status, chain = quotes.status.copy(), quotes.chain
    priced = (status == QuoteStatus.USED) | (status == QuoteStatus.UPPER_BOUND)
    for is_call in (True, False):
        rows, expiries = quotes.ladder.side(is_call, priced)
        bid, price = quotes.bid[rows], quotes.price[rows] * (-1 if is_call else 1)
        unbid = (bid == 0) & (expiries.neighbour(bid, -1) == 0) & (expiries.neighbour(bid, 1) == 0)
        status[rows[unbid]] = QuoteStatus.TOO_SMALL
        before = np.minimum(expiries.neighbour(price, -1), expiries.neighbour(price, -2))
        after = np.maximum(expiries.neighbour(price, 1), expiries.neighbour(price, 2))
        offends = ((price < before) | (price > after)) & ~np.isnan(before + after) & (bid != 0)
        status[rows[offends]] = QuoteStatus.NOT_MONOTONE
    if chain.spot is not None and quotes.settings.filters == "fomytskyi":
        intrinsic = np.where(chain.is_call, 1, -1) * (chain.spot - chain.strike)
        below = chain.is_american & (quotes.bid < intrinsic) & (status == QuoteStatus.USED)
        status[below] = QuoteStatus.BELOW_INTRINSIC
    return status


def fomytskyi_errors(quotes: Quotes) -> Floats:
    """Section 3.4: no error bar is less than the average of its expiry's tightly quoted options."""
    error, count = quotes.price_error, len(quotes.years)
    tight = (quotes.status == QuoteStatus.USED) & (2 * error <= TIGHT_SPREAD * quotes.price)
    total = np.bincount(quotes.expiry[tight], error[tight], count)
    floor = total / np.maximum(np.bincount(quotes.expiry[tight], minlength=count), 1)
    return np.maximum(error, floor[quotes.expiry])


def abnormal_vols(
    vol: Floats,
    expiries: Groups,
    chain_ratio: float = CHAIN_VOL_RATIO,
    expiry_ratio: float = EXPIRY_VOL_RATIO,
) -> Bools:
    """Bloomberg's section 11, item 6: vols far from the chain's median, then from the expiry's."""
    if not len(vol):
        return np.zeros(0, np.bool_)
    abnormal = np.abs(np.log(vol / np.median(vol))) > np.log(chain_ratio)
    median = expiries.select(~abnormal).median(vol[~abnormal])[expiries.index]
    return np.asarray(abnormal | (np.abs(np.log(vol / median)) > np.log(expiry_ratio)))


def thin_expiries(expiries: Groups, least_share: float = LEAST_SHARE_OF_MEDIAN_COUNT) -> Bools:
    """Item 7: the expiries with far fewer prices than most."""
    counts = expiries.sizes[expiries.sizes > 0]
    least = least_share * np.median(counts) if len(counts) else 0.0
    return np.asarray(expiries.sizes < least)
