"""What a trusted surface adds: points near the money and in the wings (Bloomberg 2017, section 12).

It is read at the same time to expiry and the same forward moneyness, so it may be from another day.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from volsmith.arrays import Bools, Floats
from volsmith.calibration.fitters.mixture.settings import MixtureSettings
from volsmith.forwards.quotes import NO_ROW
from volsmith.market.vols import SliceVols
from volsmith.surface.vol_surface import VolSurface

# Where points go, in ATM deviations.
ATM_POINTS = np.linspace(-1.0, 1.0, 5)
WING_POINTS = np.array([-4.0, -3.0, -2.0, -1.0, 1.0, 2.0, 3.0])
# A wing point keeps this far from the other points, which have the better claim.
CLEARANCE = 0.5
# The skew is expected to have moved by about this share of the vol for each ATM deviation.
USUAL_SKEW_CHANGE = 0.02
# A shift can take no more than half of a reference vol away.
LEAST_SHARE = 0.5


def near_the_money(piece: SliceVols, settings: MixtureSettings) -> Bools:
    return np.abs(np.expm1(piece.log_moneyness)) <= settings.atm_band


def with_reference(
    slices: Sequence[SliceVols], reference: VolSurface, settings: MixtureSettings
) -> list[SliceVols]:
    """The slices with the reference's points among their own."""
    years = np.array([piece.years for piece in slices])
    gaps = [piece.vol - _vols(reference, piece.log_moneyness, piece.years) for piece in slices]
    near = [near_the_money(piece, settings) for piece in slices]
    sound = [i for i, is_near in enumerate(near) if is_near.any()]
    moves = [np.interp(0.0, slices[i].log_moneyness[near[i]], gaps[i][near[i]]) for i in sound]
    shifts = np.interp(years, years[sound], moves) if sound else np.zeros(len(years))
    deviations = reference.pure_vol(np.zeros(len(years)), years) * np.sqrt(years)

    filled = []
    for piece, is_near, shift, deviation in zip(slices, near, shifts, deviations, strict=True):
        if not is_near.any():
            k = ATM_POINTS * min(deviation, np.log1p(settings.atm_band))
            piece = _with_points(piece, np.unique(k), shift, reference, settings.reference_error)
        if settings.reference_wings:
            piece = _with_wings(piece, deviation, reference, settings.reference_error)
        filled.append(piece)
    return filled


def _with_wings(
    piece: SliceVols, deviation: float, reference: VolSurface, error: float
) -> SliceVols:
    """Wing points, moved by the change in level and skew that the other points show."""
    z = piece.log_moneyness / deviation
    wing = WING_POINTS[np.abs(WING_POINTS - np.clip(WING_POINTS, z[0], z[-1])) > CLEARANCE]
    gap = piece.vol - _vols(reference, piece.log_moneyness, piece.years)
    weight = np.hypot(piece.error, error * piece.vol) ** -2
    centre, level = np.average(z, weights=weight), np.average(gap, weights=weight)
    doubt = (USUAL_SKEW_CHANGE * deviation) ** -2 * piece.years
    skew = weight @ ((z - centre) * (gap - level)) / (weight @ (z - centre) ** 2 + doubt)
    return _with_points(piece, wing * deviation, level + skew * (wing - centre), reference, error)


def _with_points(
    piece: SliceVols, k: Floats, shift: Floats | float, reference: VolSurface, error: float
) -> SliceVols:
    vol = _vols(reference, k, piece.years)
    vol = np.maximum(vol + shift, LEAST_SHARE * vol)
    added = {
        "log_moneyness": k,
        "vol": vol,
        "error": error * vol,
        "bid_vol": np.zeros(len(k)),
        "ask_vol": np.full(len(k), np.inf),
        "row": np.full(len(k), NO_ROW),
    }
    order = np.argsort(np.append(piece.log_moneyness, k), kind="stable")
    merged = {name: np.append(getattr(piece, name), new)[order] for name, new in added.items()}
    return replace(piece, **merged)  # type: ignore[arg-type]


def _vols(reference: VolSurface, log_moneyness: Floats, years: float) -> Floats:
    return reference.pure_vol(log_moneyness, np.full(len(log_moneyness), years))
