"""The first stage: every row of a chain gets a status, a price and an error bar."""

from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from volsmith.arrays import Bools, Codes, Floats, Ints
from volsmith.errors import CalibrationError, LimitError
from volsmith.forwards import filters
from volsmith.forwards.groups import Groups
from volsmith.forwards.quotes import NO_ROW, Ladder, Quotes, QuoteSettings
from volsmith.forwards.strays import foreign_strikes, stray_pairs
from volsmith.kernels._parity import conflicting_puts
from volsmith.market.chain import Chain
from volsmith.market.time import INSTANT, ONE_DAY, to_instant, years_until
from volsmith.market.vols import QuoteStatus
from volsmith.settings import Overrides, section

# Exchanges' ticks, coarsest first.
TICKS = (5.0, 1.0, 0.5, 0.1, 0.05, 0.01, 0.005, 0.001, 0.0005, 0.0001)
# Cheap options trade in the finest ticks, so this many of the lowest prices are enough.
TICK_SAMPLE, TICK_ROWS = 64, 2000
# Prices on no grid come from a model. They are taken as exact to this share of themselves.
UNROUNDED_ERROR = 1e-8
# A price or size beyond these is a placeholder. The prices are shares of the strike.
LEAST_PRICE, GREATEST_PRICE, GREATEST_SIZE = 1e-30, 1e12, 1e12
# The term structures' cost grows with the cube of this. SPX lists about 60.
MAX_EXPIRIES = 500
# More than the range of the logarithms of all doubles.
LOG_RANGE = 2048
# A vertical spread is worth at most its discounted width. This leaves room for negative rates.
STEEPEST_PRICE = 1.1
LEAST_DAYS = {"lenient": 0.0, "bloomberg": 1.0, "fomytskyi": 5.0}


def screen(chain: Chain, overrides: Overrides | None = None) -> Quotes:
    """Judges each quote as far as that can be done without a forward."""
    settings = section(QuoteSettings, "quotes", overrides)
    settlements, years, expiry = _expiries(chain)
    bid, ask, last = (_price(column, chain) for column in (chain.bid, chain.ask, chain.last))
    is_listed = (expiry != NO_ROW) & chain.is_standard
    uses_settlements = _prefers_settlements(chain, bid, ask, last, expiry, is_listed, settings)
    tick = settings.tick or _tick((last if uses_settlements else np.maximum(bid, ask))[is_listed])
    status = np.full(len(chain), QuoteStatus.USED, np.uint8)
    if uses_settlements:
        price, error, bid, ask = _settlement_prices(chain, last, tick, status, settings)
    else:
        price, error, bid, ask = _quoted_prices(chain, bid, ask, tick, status, settings)
    error = np.maximum(error, UNROUNDED_ERROR * price)
    least_days = (
        LEAST_DAYS[settings.filters] if settings.least_days is None else settings.least_days
    )
    status[(years < least_days * ONE_DAY)[expiry]] = QuoteStatus.TOO_SHORT
    status[~chain.is_standard] = QuoteStatus.NON_STANDARD
    status[expiry == NO_ROW] = QuoteStatus.EXPIRED

    ladder = _ladder(chain, expiry, len(years), status, error)
    notes = (_settlement_note(settings),) if uses_settlements else ()
    quotes = Quotes(
        chain, status, price, error, bid, ask, expiry, settlements, years, ladder, tick,
        uses_settlements, settings, notes,
    )  # fmt: skip
    quotes = _without_strays(quotes)
    if not uses_settlements:
        _compare_neighbours(quotes)
    if settings.filters == "bloomberg":
        return replace(quotes, status=filters.bloomberg_status(quotes))
    if settings.filters == "fomytskyi":
        status, error = filters.fomytskyi_status(quotes), filters.fomytskyi_errors(quotes)
        return replace(quotes, status=status, price_error=error)
    return quotes


def _expiries(chain: Chain) -> tuple[tuple[datetime, ...], Floats, Ints]:
    """The settlements still to come, their years, and each row's place among them."""
    seconds = chain.settlement.view(np.int64)
    instants = np.sort(seconds)
    instants = instants[np.append(True, instants[1:] != instants[:-1])].view(INSTANT)
    years = years_until(chain.as_of, instants)
    instants, years = instants[years > 0], years[years > 0]
    if not len(years):
        raise CalibrationError(
            f"Every contract on {chain.underlying} had expired by {chain.as_of.isoformat()}. "
            "If the quotes are older than that, pass their time as as_of (--as-of)."
        )
    if len(years) > MAX_EXPIRIES:
        raise LimitError(
            f"A chain may have at most {MAX_EXPIRIES} expiries, not {len(years):,}.", "settlement"
        )
    settlements = tuple(instant.replace(tzinfo=UTC) for instant in instants.tolist())
    return settlements, years, np.searchsorted(instants.view(np.int64), seconds, "right") - 1


def _price(column: Floats, chain: Chain) -> Floats:
    """A column of prices, with 0 for any that is missing."""
    is_price = (column * (1 / GREATEST_PRICE) < chain.strike) & (
        column > chain.strike * LEAST_PRICE
    )
    return np.where(is_price, column, 0.0)


def _prefers_settlements(
    chain: Chain,
    bid: Floats,
    ask: Floats,
    last: Floats,
    expiry: Ints,
    is_listed: Bools,
    settings: QuoteSettings,
) -> bool:
    """Bloomberg's section 11. Few bids and asks still serve, unless trades are many more."""
    if settings.prices != "auto":
        return settings.prices == "settlement"
    listed = np.bincount(expiry[is_listed])
    quoted = np.bincount(expiry[is_listed & (bid > 0) & (ask >= bid)], minlength=len(listed))
    is_good = (quoted >= settings.good_quote_share * listed) & (quoted >= settings.good_quote_count)
    good = np.count_nonzero(is_good)
    if good >= min(settings.good_expiry_share * len(listed), settings.good_expiry_count):
        return False
    recent = np.count_nonzero(last[is_listed & ~_is_old(chain, settings)])
    return bool(recent > 2 * quoted.sum() or not ask[is_listed].any())


def _is_old(chain: Chain, settings: QuoteSettings) -> Bools:
    days = (to_instant(chain.as_of) - chain.last_trade) / np.timedelta64(1, "D")
    return np.asarray(days > settings.stale_days)


def _tick(prices: Floats) -> float:
    """The coarsest grid that the prices lie on, or 0 if there is none."""
    prices = prices[:: len(prices) // TICK_ROWS | 1]
    sample = np.array(sorted(set(prices[prices > 0].tolist()))[:TICK_SAMPLE])
    multiples = sample / np.array(TICKS)[:, None]
    # Prices that were stored in single precision miss their grid by a little.
    on_grid = np.abs(multiples - np.rint(multiples)) < np.minimum(2e-7 * multiples, 1e-3)
    fits = np.flatnonzero(on_grid.sum(axis=1) >= 0.9 * len(sample))
    if not len(fits):
        return 0.0
    # A handful of round prices is no proof of a coarse tick.
    return TICKS[fits[0]] if len(sample) >= 8 else min(TICKS[fits[0]], 0.01)


def _quoted_prices(
    chain: Chain, bid: Floats, ask: Floats, tick: float, status: Codes, settings: QuoteSettings
) -> tuple[Floats, Floats, Floats, Floats]:
    ask = np.where(ask > 0, ask, np.nan)
    price, error = (bid + ask) / 2, np.maximum(np.abs(ask - bid), tick) / 2
    is_sized = (chain.bid_size > 0) & (chain.ask_size > 0)
    if is_sized.any():
        is_sized &= (bid > 0) & (np.maximum(chain.bid_size, chain.ask_size) < GREATEST_SIZE)
        buying, selling = chain.bid_size[is_sized], chain.ask_size[is_sized]
        reach = settings.microprice_weight * np.clip((ask - bid)[is_sized], 0, tick) / 2
        price[is_sized] += reach * (buying - selling) / (buying + selling)
    status[(bid == 0) | (ask < 1.5 * tick)] = QuoteStatus.UPPER_BOUND
    status[bid > ask] = QuoteStatus.CROSSED
    status[np.isnan(ask)] = QuoteStatus.NO_PRICE
    return price, error, bid, ask


def _settlement_prices(
    chain: Chain, last: Floats, tick: float, status: Codes, settings: QuoteSettings
) -> tuple[Floats, Floats, Floats, Floats]:
    """The error bar is only the rounding here. `imply_vols` adds the scatter along the smile."""
    price = np.where(last > 0, last, np.nan)
    # Exchanges settle worthless options at one tick.
    is_cap = price < 1.5 * tick
    status[is_cap] = QuoteStatus.UPPER_BOUND
    status[_is_old(chain, settings)] = QuoteStatus.STALE
    status[last == 0] = QuoteStatus.NO_PRICE
    error = np.where(last > 0, tick / 2, np.nan)
    return price, error, np.where(is_cap, 0.0, np.nan), np.where(is_cap, price + error, np.nan)


def _settlement_note(settings: QuoteSettings) -> str:
    why = "As asked" if settings.prices == "settlement" else "Too few options have a bid and an ask"
    return f"{why}: last or settlement prices are used, with error bars from the tick and scatter."


def _ladder(chain: Chain, expiry: Ints, count: int, status: Codes, error: Floats) -> Ladder:
    """Arranges the priced rows. Of a contract's duplicates, the tightest and busiest is kept."""
    rows = np.flatnonzero(status <= QuoteStatus.UPPER_BOUND)
    key = LOG_RANGE * expiry[rows] + np.log(chain.strike[rows])
    order = np.argsort(key, kind="stable")
    rows, key = rows[order], key[order]
    is_new = np.ones(len(rows), np.bool_)
    is_new[1:] = key[1:] != key[:-1]
    slot = 2 * (np.cumsum(is_new) - 1) + chain.is_call[rows]
    slots = np.full(2 * np.count_nonzero(is_new), NO_ROW)
    slots[slot] = rows
    if (slots[slot] != rows).any():
        volume = np.nan_to_num(chain.volume[rows])
        best_first = np.lexsort((chain.last[rows], -volume, error[rows], status[rows]))
        filled, first = np.unique(slot[best_first], return_index=True)
        slots[filled] = rows[best_first[first]]
        status[rows[slots[slot] != rows]] = QuoteStatus.DUPLICATE
    first = rows[is_new]
    put, call = slots.reshape(-1, 2).T.copy()
    return Ladder(
        Groups(expiry[first], count), chain.strike[first], call, put, np.zeros(len(first), np.bool_)
    )


def _without_strays(quotes: Quotes) -> Quotes:
    ladder, price, error = quotes.ladder, quotes.price, quotes.price_error
    rungs = np.flatnonzero((ladder.call != NO_ROW) & (ladder.put != NO_ROW))
    if quotes.chain.kind == "futures" or not len(rungs):
        return quotes
    call, put = ladder.call[rungs], ladder.put[rungs]
    is_stray, has_kin = stray_pairs(
        ladder.expiries.select(rungs),
        quotes.years,
        ladder.strike[rungs],
        price[call] - price[put],
        error[call] + error[put],
    )
    ladder.is_stray[rungs] = is_stray
    if not has_kin.any():
        return quotes
    forwards = ladder.strike[rungs] + price[call] - price[put]
    is_foreign = np.zeros_like(ladder.is_stray)
    if not is_stray.all():
        is_foreign = foreign_strikes(ladder.strike, forwards[~is_stray], forwards[has_kin])
    is_foreign[rungs[has_kin]] = True
    rows = np.concatenate((ladder.call[is_foreign], ladder.put[is_foreign]))
    quotes.status[rows[rows != NO_ROW]] = QuoteStatus.OUTLIER
    note = (
        f"{np.count_nonzero(rows != NO_ROW)} quotes go with a forward far from the others', as "
        "adjusted contracts or another underlying's do, and are set aside as outliers."
    )
    return replace(quotes, notes=(*quotes.notes, note))


def _compare_neighbours(quotes: Quotes) -> None:
    """Sets aside quotes that their neighbours can arbitrage, and widens oddly tight ones."""
    status, error = quotes.status, quotes.price_error
    for is_call in (True, False):
        rows, expiries = quotes.ladder.side(is_call, status <= QuoteStatus.UPPER_BOUND)
        strike, bid, ask = quotes.chain.strike[rows], quotes.bid[rows], quotes.ask[rows]
        if is_call:  # Upside down, calls obey the rules of puts.
            bid, ask = -ask, -bid
        conflicts = conflicting_puts(expiries.starts, strike, bid, ask, STEEPEST_PRICE)
        status[rows[conflicts]] = QuoteStatus.NOT_MONOTONE
        own = error[rows]
        around = np.minimum(expiries.neighbour(own, -1), expiries.neighbour(own, 1))
        error[rows] = np.fmax(own, around / 2)
