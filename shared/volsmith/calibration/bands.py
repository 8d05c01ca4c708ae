"""A surface's error bars and bid/ask spreads, from its fit and its quotes."""

import numpy as np

from volsmith.arrays import Floats
from volsmith.calibration.model import ModelFit
from volsmith.market.vols import MarketVols, SliceVols
from volsmith.surface.bands import Band, BandSlice, VolBands

# Neighbouring strikes are averaged down to this many points, as single spreads jump with the tick.
MAX_POINTS = 16


def fitted_bands(vols: MarketVols, fit: ModelFit) -> VolBands:
    """Where the fitter gives no error bars, the quotes' own stand in."""
    errors, spreads = [], []
    for index, piece in enumerate(vols.slices):
        if not len(piece):
            continue
        if index in fit.error_bars:
            errors.append(BandSlice(piece.years, *fit.error_bars[index]))
        elif not fit.error_bars:
            errors.append(_thinned(piece, piece.error))
        spread = np.where(piece.ask_vol < np.inf, piece.ask_vol - piece.bid_vol, 2 * piece.error)
        spreads.append(_thinned(piece, spread))
    return VolBands(Band(tuple(errors)), Band(tuple(spreads)))


def _thinned(piece: SliceVols, width: Floats) -> BandSlice:
    if len(piece) <= MAX_POINTS:
        return BandSlice(piece.years, piece.log_moneyness, width)
    bounds = np.arange(MAX_POINTS + 1) * len(piece) // MAX_POINTS
    starts, sizes = bounds[:-1], bounds[1:] - bounds[:-1]
    k = np.add.reduceat(piece.log_moneyness, starts) / sizes
    return BandSlice(piece.years, k, np.add.reduceat(width, starts) / sizes)
