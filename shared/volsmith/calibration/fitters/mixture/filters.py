"""Bloomberg's seven filters (2017, section 11).

The choice between quotes and settlements, and the third filter, on stale trades, have been applied
before any forward was implied.
"""

from dataclasses import dataclass, replace

import numpy as np

from volsmith.arrays import Bools, Floats, Ints
from volsmith.calibration.fitters.mixture.settings import MixtureFitSettings
from volsmith.errors import CalibrationError
from volsmith.forwards.filters import abnormal_vols, thin_expiries
from volsmith.forwards.groups import Groups
from volsmith.kernels._parity import longest_rises
from volsmith.market.time import ONE_DAY
from volsmith.market.vols import MarketVols, QuoteStatus, SliceVols


@dataclass(frozen=True, slots=True)
class Filtered:
    """The slices that are left, by their index in the request, and what became of the rest."""

    slices: dict[int, SliceVols]
    skipped: dict[int, str]
    set_aside: dict[int, QuoteStatus]
    warnings: tuple[str, ...] = ()


class _Sieve:
    """Every expiry's points in one run, with those that have passed so far."""

    def __init__(self, vols: MarketVols) -> None:
        self.rows: Ints = np.concatenate([piece.row for piece in vols.slices])
        sizes = [len(piece) for piece in vols.slices]
        self.expiries = Groups(np.repeat(np.arange(len(sizes)), sizes), len(sizes))
        self.kept: Bools = np.ones(len(self.rows), np.bool_)
        self.set_aside: dict[int, QuoteStatus] = {}

    def drop(self, failed: Bools | Ints, status: QuoteStatus) -> None:
        points = np.arange(len(self.rows))[failed]
        self.set_aside |= dict.fromkeys(self.rows[points[self.kept[points]]].tolist(), status)
        self.kept[points] = False


def apply_filters(vols: MarketVols, settings: MixtureFitSettings) -> Filtered:
    filtered = _filter(vols, settings)
    if filtered.slices:
        return filtered
    filtered = _filter(
        vols, replace(settings, out_of_the_money_only=False, widest_ask_to_bid=np.inf)
    )
    if not filtered.slices:
        raise CalibrationError(
            f"No expiry of {vols.chain.underlying} can be fitted by {settings.prefix}: "
            f"{'; '.join(dict.fromkeys(filtered.skipped.values()))}. Loosen the filters' settings, "
            "or use another model."
        )
    waived = "No quote passes the filters, so wide and in-the-money ones are used after all."
    return replace(filtered, warnings=(waived,))


def _filter(vols: MarketVols, settings: MixtureFitSettings) -> Filtered:
    sieve, chain, quotes = _Sieve(vols), vols.chain, vols.quotes
    rows, expiries = sieve.rows, sieve.expiries
    is_call, price = chain.is_call[rows], quotes.price[rows]
    vol: Floats = np.concatenate([piece.vol for piece in vols.slices])
    error: Floats = np.concatenate([piece.error for piece in vols.slices])

    too_short = np.array([piece.years < settings.least_days * ONE_DAY for piece in vols.slices])
    sieve.drop(too_short[expiries.index], QuoteStatus.TOO_SHORT)
    if settings.out_of_the_money_only:
        sieve.drop((quotes.log_moneyness[rows] >= 0) != is_call, QuoteStatus.IN_THE_MONEY)
        blended = np.setdiff1d(np.flatnonzero(quotes.status == QuoteStatus.USED), rows)
        sieve.set_aside |= dict.fromkeys(blended.tolist(), QuoteStatus.IN_THE_MONEY)
        vol, error = quotes.vol[rows], quotes.error[rows]
    sieve.drop(price < settings.least_price, QuoteStatus.TOO_SMALL)
    if not vols.uses_settlements:
        # Prices are in ticks, and a ratio right on the limit must not fail by a rounding.
        too_wide = chain.ask[rows] / settings.widest_ask_to_bid > chain.bid[rows] * (1 + 1e-9)
        sieve.drop(too_wide, QuoteStatus.TOO_WIDE)
    for side, rising in ((is_call, -price), (~is_call, price)) if settings.monotone_prices else ():
        points = np.flatnonzero(sieve.kept & side)
        rises = longest_rises(expiries.select(points).starts, rising[points])
        sieve.drop(points[~rises], QuoteStatus.NOT_MONOTONE)
    points = np.flatnonzero(sieve.kept)
    abnormal = abnormal_vols(
        vol[points], expiries.select(points), settings.chain_vol_ratio, settings.expiry_vol_ratio
    )
    sieve.drop(points[abnormal], QuoteStatus.ABNORMAL_VOL)
    left = expiries.select(sieve.kept)
    thin = thin_expiries(left, settings.least_quote_share)

    slices, skipped = {}, {}
    for index, piece in enumerate(vols.slices):
        if too_short[index]:
            skipped[index] = f"shorter than {settings.prefix}.least_days"
        elif not left.sizes[index]:
            skipped[index] = "no quote passes the filters"
        elif thin[index]:
            skipped[index] = (
                f"few quotes beside other expiries ({settings.prefix}.least_quote_share)"
            )
        else:
            own = slice(*expiries.starts[index : index + 2])
            slices[index] = _narrowed(piece, sieve.kept[own], vol[own], error[own])
    return Filtered(slices, skipped, sieve.set_aside)


def _narrowed(piece: SliceVols, kept: Bools, vol: Floats, error: Floats) -> SliceVols:
    return replace(
        piece,
        log_moneyness=piece.log_moneyness[kept],
        vol=vol[kept],
        error=error[kept],
        bid_vol=piece.bid_vol[kept],
        ask_vol=piece.ask_vol[kept],
        row=piece.row[kept],
    )
