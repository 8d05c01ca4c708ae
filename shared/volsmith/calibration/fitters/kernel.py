"""The `kernel` model: Nadaraya-Watson smiles, with the bandwidth by cross-validation."""

from dataclasses import dataclass

import numpy as np

from volsmith.arrays import Floats
from volsmith.calibration.fitters.slices import (
    atm_deviation,
    joined,
    subdivided,
    with_enough_quotes,
)
from volsmith.calibration.model import FitRequest, Model, ModelFit
from volsmith.market.vols import SliceVols
from volsmith.settings import require_within
from volsmith.smiles.kernel import KernelSmile, kernel_weights

LEAST_QUOTES = 3
# The bandwidths tried, in usual gaps between strikes. Any narrower, and the smile is a staircase.
_GAPS = np.geomspace(0.7, 12, 10)
# The widest is taken whose mean loss is within this of the best, which is about a quarter of an
# error bar. The best alone follows the ticks, and its density is mostly noise.
_SLACK = 0.06


@dataclass(frozen=True, slots=True)
class KernelSettings:
    # In ATM deviations at the money. None chooses it for each expiry from the quotes.
    bandwidth: float | None = None

    def __post_init__(self) -> None:
        if self.bandwidth is not None:
            require_within("kernel.bandwidth", self.bandwidth, 0.01, 10)


def fit(request: FitRequest, settings: KernelSettings) -> ModelFit:
    slices, skipped = with_enough_quotes(request, LEAST_QUOTES)
    smiles = {index: _smile(quotes, settings.bandwidth) for index, quotes in slices.items()}
    return ModelFit(joined(request, smiles, skipped), skipped)


def _smile(quotes: SliceVols, bandwidth: float | None) -> KernelSmile:
    scale = atm_deviation(quotes)
    # Weights that changed from strike to strike would tilt the average, so only quotes that are
    # far wider than the rest count for less.
    weights = np.minimum(3 * np.median(quotes.error) / quotes.error, 1.0) ** 2
    position = np.arcsinh(quotes.log_moneyness / scale)
    if bandwidth is None:
        candidates = _GAPS * np.quantile(np.diff(position), 0.8)
        misfits = np.array([_left_out_misfit(quotes, position / h, weights) for h in candidates])
        bandwidth = float(candidates[misfits <= misfits.min() + _SLACK][-1])
    # A gap wider than the window would be a step, and crowded strikes would pull the average their
    # way. So gaps are bridged by straight lines, and each point counts for the stretch it covers.
    bridged = subdivided(position, bandwidth)
    deviations = np.interp(bridged, position, quotes.vol) * quotes.years**0.5
    weights = np.interp(bridged, position, weights) * np.gradient(bridged)
    return KernelSmile(scale * np.sinh(bridged), deviations, weights, scale, float(bandwidth))


def _left_out_misfit(quotes: SliceVols, position: Floats, weights: Floats) -> float:
    distance = position[:, None] - position
    np.fill_diagonal(distance, np.inf)
    misfit = (kernel_weights(distance, weights) @ quotes.vol - quotes.vol) / quotes.error
    return float(np.log1p(misfit**2).mean())


MODEL = Model(KernelSmile, KernelSettings, fit)
