"""A surface's error bars and bid/ask spreads, from its fit and its quotes."""

from collections.abc import Sequence

import numpy as np

from volsmith.arrays import Floats
from volsmith.calibration.model import ModelFit
from volsmith.market.vols import MarketVols, SliceVols
from volsmith.surface.bands import Band, BandSlice, VolBands

# Neighbouring strikes are averaged down to this many points, as single spreads jump with the tick.
MAX_POINTS = 16


def fitted_bands(vols: MarketVols, fit: ModelFit) -> VolBands:
    """Where the fitter gives no error bars, the quotes' own stand in."""
    quoted = [piece for piece in vols.slices if len(piece)]
    k, error, bid, ask = (
        np.concatenate([getattr(piece, name) for piece in quoted])
        for name in ("log_moneyness", "error", "bid_vol", "ask_vol")
    )
    spreads = _thinned(quoted, k, np.where(ask < np.inf, ask - bid, 2 * error))
    errors = tuple(
        BandSlice(vols.slices[i].years, *bars) for i, bars in sorted(fit.error_bars.items())
    )
    return VolBands(Band(errors) if errors else _thinned(quoted, k, error), spreads)


def _thinned(slices: Sequence[SliceVols], k: Floats, width: Floats) -> Band:
    """The band through the means of runs of points. `k` and `width` hold all slices' in turn."""
    counts = np.array([len(piece) for piece in slices])
    kept = np.minimum(counts, MAX_POINTS)
    ends, owner = np.cumsum(kept), np.repeat(np.arange(len(slices)), kept)
    place = np.arange(ends[-1]) - (ends - kept)[owner]
    starts = (np.cumsum(counts) - counts)[owner] + place * counts[owner] // kept[owner]
    k, width = np.add.reduceat((k, width), starts, axis=1) / np.diff(starts, append=len(k))
    bounds = zip(slices, (ends - kept).tolist(), ends.tolist(), strict=True)
    return Band(tuple(BandSlice(piece.years, k[a:b], width[a:b]) for piece, a, b in bounds))
