"""The third stage: each quote's vol and error bar, and a point for each strike of each expiry."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from volsmith.arrays import Bools, Codes, Floats, Ints
from volsmith.forwards import filters
from volsmith.forwards.american import ImpliedQuotes, imply_quotes
from volsmith.forwards.groups import MAD_TO_DEVIATION, Groups
from volsmith.forwards.quotes import Quotes, QuoteSettings, has
from volsmith.kernels.black import VolStatus, black_vega, black_vol
from volsmith.market.forward_curve import ForwardCurve
from volsmith.market.vols import MarketVols, QuoteStatus, QuoteVols, SliceVols
from volsmith.settings import Overrides, section

# Fomytskyi's 2ε in equation 14: no vol is known better than its root was found.
LEAST_VOL_ERROR = 2e-6
# A quote with a larger error bar says nothing, and a finite one keeps fitters' weights finite.
GREATEST_VOL_ERROR = 10.0
# An in-the-money quote with less weight than this is reported as adding nothing.
LEAST_SAY = 0.01
# It moves a point at most this share of the way to the out-of-the-money bid or ask.
GREATEST_DRAG = 0.5
# A wing with fewer out-of-the-money points than this is filled from in-the-money quotes.
LEAST_WING_POINTS = 3
# Such a quote is left out if its error bar is more than this share of its vol.
GREATEST_LONE_ERROR = 0.5
# A call and a put whose vols differ by this many error bars can't both be current.
STALE_DEVIATIONS = 4.0
# Settlement prices' scatter is at least this share of the vol, where strikes are too few to tell.
UNKNOWN_SCATTER = 0.01
GUESS_NOTE = "No quote pins a vol down, so the level of vol is only a guess beneath the asks."


@dataclass(frozen=True, slots=True, eq=False)
class _Points:
    rungs: Ints
    row: Ints
    vol: Floats
    error: Floats
    bid_vol: Floats
    ask_vol: Floats


def imply_vols(
    quotes: Quotes,
    curve: ForwardCurve,
    overrides: Overrides | None = None,
    implier: Callable[..., ImpliedQuotes] = imply_quotes,
) -> MarketVols:
    """Pure-stock European vols on `curve`, which need not have come from these quotes.

    `implier` gives what `imply_quotes` does, perhaps from other processes.
    """
    settings = section(QuoteSettings, "quotes", overrides) if overrides else quotes.settings
    vols = _quote_vols(quotes, curve, settings, implier)
    ladder, status = quotes.ladder, vols.status
    is_high = ladder.strike >= curve.forward(quotes.years)[ladder.expiries.index]
    outer = np.where(is_high, ladder.call, ladder.put)
    inner = np.where(is_high, ladder.put, ladder.call)
    if quotes.uses_settlements:
        _add_scatter(quotes, vols, outer, inner)
    if settings.filters == "bloomberg":
        _filter_as_bloomberg(ladder.expiries, vols, outer, inner)
    points = _combine(quotes, vols, outer, inner, is_high, settings)
    notes = quotes.notes
    if not len(points.row):
        points = _guesses(quotes, vols, outer, inner)
        notes += (GUESS_NOTE,) * bool(len(points.row))
    caps = np.flatnonzero(has(outer, (status == QuoteStatus.UPPER_BOUND) & (vols.ask_vol > 0)))
    slices = _slices(quotes, vols, points, outer[caps], ladder.expiries.select(caps))
    return MarketVols(quotes.chain, curve, vols, slices, quotes.uses_settlements, notes)


def _quote_vols(
    quotes: Quotes,
    curve: ForwardCurve,
    settings: QuoteSettings,
    implier: Callable[..., ImpliedQuotes],
) -> QuoteVols:
    chain = quotes.chain
    forwards, shifts = curve.forward_and_shift(quotes.years)
    # An expired row's index is -1, which picks the NaN.
    years, forward, shift, discount = (
        np.append(column, np.nan)[quotes.expiry]
        for column in (quotes.years, forwards - shifts, shifts, curve.discount(quotes.years))
    )
    strike = np.where(chain.strike > shift, chain.strike - shift, np.nan)
    bid = np.where(quotes.bid > 0, quotes.bid, np.nan)
    status = quotes.status.copy()
    if chain.is_american.any():
        rows = np.flatnonzero((strike > 0) & (quotes.price > 0))
        found = implier(
            curve, quotes.price[rows], chain.strike[rows], years[rows], chain.is_call[rows],
            chain.is_american[rows], bid=bid[rows], ask=quotes.ask[rows],
        )  # fmt: skip
        implied, why = np.zeros((4, len(chain))), np.full_like(status, QuoteStatus.ABOVE_BOUND)
        implied[:, rows] = found.vol, found.bid_vol, found.ask_vol, found.vega
        why[rows] = found.status
        vol, bid_vol, ask_vol, vega = np.where(implied > 0, implied, np.nan)
    else:
        prices = np.stack((quotes.price, bid, quotes.ask)) / discount
        implied, failures = black_vol(prices, forward, strike, years, chain.is_call)
        vol, bid_vol, ask_vol = np.where(implied > 0, implied, np.nan)
        vega = discount * black_vega(forward, strike, years, vol)
        why = np.full_like(status, QuoteStatus.BELOW_INTRINSIC)
        why[(failures[0] == VolStatus.ABOVE_BOUND) | np.isnan(strike)] = QuoteStatus.ABOVE_BOUND
    # A mid just under intrinsic value is no fault, if the ask is over it.
    why[(why == QuoteStatus.BELOW_INTRINSIC) & (ask_vol > 0)] = QuoteStatus.IN_THE_MONEY
    np.copyto(status, why, where=(status == QuoteStatus.USED) & np.isnan(vol))
    error = _vol_errors(quotes, np.where(vol > 0, np.fmax(vega, 0), np.nan), status, settings)
    moneyness, price_error = np.log(strike / forward), quotes.price_error.copy()
    return QuoteVols(status, moneyness, quotes.price, price_error, vol, error, bid_vol, ask_vol)


def _vol_errors(quotes: Quotes, vega: Floats, status: Codes, settings: QuoteSettings) -> Floats:
    """Fomytskyi's equation 14."""
    vega = np.maximum(vega, quotes.price_error / GREATEST_VOL_ERROR)
    error = np.sqrt((quotes.price_error / vega) ** 2 + LEAST_VOL_ERROR**2)
    if settings.vega_power != 1:
        greatest, used = np.zeros(len(quotes.years)), status == QuoteStatus.USED
        np.maximum.at(greatest, quotes.expiry[used], vega[used])
        error *= np.maximum(greatest[quotes.expiry] / vega, 1) ** (settings.vega_power - 1)
    return np.asarray(error)


def _add_scatter(quotes: Quotes, vols: QuoteVols, outer: Ints, inner: Ints) -> None:
    """Widens settlement prices' error bars by how far their vols stray from a smooth smile."""
    used = vols.status == QuoteStatus.USED
    rungs = np.flatnonzero(has(outer, used) | has(inner, used))
    rows = np.where(has(outer, used), outer, inner)[rungs]
    expiries = quotes.ladder.expiries.select(rungs)
    k, vol = vols.log_moneyness[rows], vols.vol[rows]
    # Each vol against the parabola through three neighbours, so that curvature is not scatter.
    nodes = [(expiries.neighbour(k, step), expiries.neighbour(vol, step)) for step in (-1, 1, 2)]
    miss, noise = vol.copy(), np.ones(len(rows))
    for i, (node, value) in enumerate(nodes):
        (a, _), (b, _) = nodes[i - 1], nodes[i - 2]
        gaps = (node - a) * (node - b)
        basis = (k - a) * (k - b) / np.where(gaps != 0, gaps, np.nan)
        miss, noise = miss - basis * value, noise + basis**2
    known = ~np.isnan(miss)
    strays = (np.abs(miss) / np.sqrt(noise) / vol)[known]
    overall = MAD_TO_DEVIATION * np.median(strays) if len(strays) > 3 else UNKNOWN_SCATTER
    judged = expiries.select(known)
    scatter = np.where(judged.sizes > 3, MAD_TO_DEVIATION * judged.median(strays), overall)
    widened = np.hypot(vols.error, np.maximum(scatter, overall / 2)[quotes.expiry] * vols.vol)
    vols.price_error[:] *= np.fmax(widened / vols.error, 1)
    vols.error[:] = widened


def _filter_as_bloomberg(expiries: Groups, vols: QuoteVols, outer: Ints, inner: Ints) -> None:
    """Section 11, items 2, 6 and 7."""
    status = vols.status
    status[inner[has(inner, status == QuoteStatus.USED)]] = QuoteStatus.IN_THE_MONEY
    used = has(outer, status == QuoteStatus.USED)
    rows, expiries = outer[used], expiries.select(used)
    abnormal = filters.abnormal_vols(vols.vol[rows], expiries)
    thin = filters.thin_expiries(expiries.select(~abnormal))
    status[rows[thin[expiries.index]]] = QuoteStatus.EXPIRY_NOT_FITTED
    status[rows[abnormal]] = QuoteStatus.ABNORMAL_VOL


def _combine(
    quotes: Quotes, vols: QuoteVols, outer: Ints, inner: Ints, high: Bools, settings: QuoteSettings
) -> _Points:
    """Fomytskyi's section 6, with the out-of-the-money quote having the last word."""
    status = vols.status
    used = status == QuoteStatus.USED
    has_outer, has_inner = has(outer, used), has(inner, used)
    alone = has_inner & _lacks_a_wing(quotes, vols, outer, inner, has_outer, high)
    alone &= vols.error[inner] < GREATEST_LONE_ERROR * vols.vol[inner]
    status[inner[has(inner, status <= QuoteStatus.UPPER_BOUND) & ~alone]] = QuoteStatus.IN_THE_MONEY
    status[inner[alone]] = QuoteStatus.USED

    rungs = np.flatnonzero(has_outer | alone)
    row = np.where(alone, inner, outer)[rungs]
    vol, error = vols.vol[row], vols.error[row]
    # An in-the-money quote's spread is no bound on the out-of-the-money one.
    bid_vol = np.where(alone[rungs], 0.0, np.clip(np.nan_to_num(vols.bid_vol[row]), 0, vol))
    ask_vol = np.where(alone[rungs], np.inf, np.fmin(np.maximum(vols.ask_vol[row], vol), np.inf))

    both = np.flatnonzero((has_outer & has_inner)[rungs])
    own, other = row[both], inner[rungs[both]]
    gap, other_error = vols.vol[other] - vol[both], vols.error[other]
    is_stale = (vols.bid_vol[other] > ask_vol[both]) | (vols.ask_vol[other] < bid_vol[both])
    is_far = np.abs(gap) > STALE_DEVIATIONS * (error[both] + other_error)
    is_stale |= is_far & np.isnan(quotes.ask[other])
    deviation = vol[both] * np.sqrt(quotes.years[quotes.expiry[own]])
    reach = np.minimum(np.abs(vols.log_moneyness[own]) / deviation / settings.in_the_money_reach, 9)
    weight = np.exp(-(reach**2) / 2) / 2
    weight[is_stale | (np.isnan(vols.bid_vol[other]) & ~np.isnan(quotes.bid[other]))] = 0
    precision = (1 - weight) / error[both] ** 2 + weight / other_error**2
    say = weight / other_error**2 / precision
    room = (bid_vol[both] - vol[both], ask_vol[both] - vol[both])
    vol[both] += np.clip(say * gap, GREATEST_DRAG * room[0], GREATEST_DRAG * room[1])
    # A wide in-the-money quote takes nothing from what the other says.
    error[both] = np.minimum(error[both], 1 / np.sqrt(precision))
    status[other[say >= LEAST_SAY]] = QuoteStatus.USED
    status[other[is_stale]] = QuoteStatus.STALE
    return _Points(rungs, row, vol, error, bid_vol, ask_vol)


def _lacks_a_wing(
    quotes: Quotes, vols: QuoteVols, outer: Ints, inner: Ints, has_outer: Bools, is_high: Bools
) -> Bools:
    """The rungs with no out-of-the-money price, on a side of the forward that has next to none."""
    side = 2 * quotes.ladder.expiries.index + is_high
    points = np.bincount(side[has_outer], minlength=2 * len(quotes.years))
    is_capped = has(outer, (vols.status == QuoteStatus.UPPER_BOUND))
    # A cap that is wider than the in-the-money quote is the worse guide of the two.
    is_capped &= quotes.price_error[outer] < quotes.price_error[inner]
    return np.asarray(~has_outer & ~is_capped & (points[side] < LEAST_WING_POINTS))


def _guesses(quotes: Quotes, vols: QuoteVols, outer: Ints, inner: Ints) -> _Points:
    """For a chain with nothing better, a point for each expiry at half of its lowest ask."""
    is_offered = (quotes.status <= QuoteStatus.UPPER_BOUND) & (vols.ask_vol > 0)
    asks = [np.where(has(rows, is_offered), vols.ask_vol[rows], np.inf) for rows in (outer, inner)]
    row, lowest = np.where(asks[0] <= asks[1], outer, inner), np.minimum(*asks)
    expiries = quotes.ladder.expiries
    rungs = np.flatnonzero((lowest == expiries.min(lowest)[expiries.index]) & (lowest < np.inf))
    row, ask_vol = row[rungs], lowest[rungs]
    vols.vol[row] = np.where(vols.vol[row] > 0, vols.vol[row], ask_vol / 2)
    vols.error[row], vols.status[row] = vols.vol[row] / 2, QuoteStatus.USED
    return _Points(
        rungs,
        row,
        vols.vol[row],
        vols.error[row],
        np.zeros(len(row)),
        np.maximum(ask_vol, vols.vol[row]),
    )


def _slices(
    quotes: Quotes, vols: QuoteVols, points: _Points, caps: Ints, cap_expiries: Groups
) -> tuple[SliceVols, ...]:
    starts = quotes.ladder.expiries.select(points.rungs).starts.tolist()
    cap_starts = cap_expiries.starts.tolist()
    moneyness = vols.log_moneyness[points.row]
    cap_moneyness, cap_vol = vols.log_moneyness[caps], vols.ask_vol[caps]
    slices = []
    for i, years in enumerate(quotes.years.tolist()):
        own, capped = slice(*starts[i : i + 2]), slice(*cap_starts[i : i + 2])
        slices.append(
            SliceVols(
                settlement=quotes.settlements[i],
                years=years,
                log_moneyness=moneyness[own],
                vol=points.vol[own],
                error=points.error[own],
                bid_vol=points.bid_vol[own],
                ask_vol=points.ask_vol[own],
                row=points.row[own],
                cap_log_moneyness=cap_moneyness[capped],
                cap_vol=cap_vol[capped],
            )
        )
    return tuple(slices)
