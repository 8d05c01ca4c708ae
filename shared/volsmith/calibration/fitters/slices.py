"""The steps that every model fitted an expiry at a time begins and ends with."""

from collections.abc import Callable, Iterable, Mapping

import numpy as np

from volsmith.arrays import Floats, Numbers
from volsmith.calibration.model import FitRequest
from volsmith.errors import CalibrationError
from volsmith.market.vols import SliceVols
from volsmith.smiles.protocol import Smile
from volsmith.surface.sliced import SlicedSurface


def atm_deviation(quotes: SliceVols) -> float:
    """A rough vol·√years at the money, which one bad quote can't move: a unit for strikes."""
    nearest = np.sort(quotes.vol[np.argsort(np.abs(quotes.log_moneyness))[:3]])
    return float(nearest[(len(nearest) - 1) // 2] * quotes.years**0.5)


def subdivided(points: Floats, longest: Numbers) -> Floats:
    """Increasing `points`, with each gap cut into equal steps no longer than `longest`."""
    places = np.cumsum(np.append(0, np.ceil(np.diff(points) / longest)))
    return np.asarray(np.interp(np.arange(places[-1] + 1), places, points))


def with_enough_quotes(
    request: FitRequest, least: int
) -> tuple[dict[int, SliceVols], dict[int, str]]:
    """The slices that have `least` strikes or more, and the reason for each of the others."""
    usable, skipped = {}, {}
    for index, quotes in enumerate(request.vols.slices):
        if len(quotes) >= least:
            usable[index] = quotes
        else:
            skipped[index] = f"This model needs {least} usable strikes, and it has {len(quotes)}."
    require_any(usable, skipped)
    return usable, skipped


def require_any(fitted: Mapping[int, object], skipped: Mapping[int, str]) -> None:
    if not fitted:
        reason = f" The last: {skipped[max(skipped)]}" if skipped else ""
        raise CalibrationError(f"No expiry could be fitted.{reason} Try the spline model.")


def last_to_first(
    indices: Iterable[int], skipped: dict[int, str], fit: Callable[[int], Smile]
) -> dict[int, Smile]:
    """Fits each slice, the latest first. One that fails gets its reason in `skipped`."""
    smiles = {}
    for index in sorted(indices, reverse=True):
        try:
            smiles[index] = fit(index)
        except CalibrationError as error:
            skipped[index] = str(error)
    return smiles


def joined(
    request: FitRequest, smiles: Mapping[int, Smile], skipped: Mapping[int, str]
) -> SlicedSurface:
    require_any(smiles, skipped)
    order = sorted(smiles)
    years = [request.vols.slices[index].years for index in order]
    return SlicedSurface.through(
        years, [smiles[index] for index in order], request.clock, request.interpolation
    )
