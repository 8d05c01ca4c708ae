"""The `benko` model: local quadratics in vol, held free of arbitrage where they are centred.

Those constraints bind each polynomial at its own centre, and not the curve through the centres.
So the estimates are joined by the default model's spline, which also gives them wings and a proof.
"""

from dataclasses import dataclass, replace
from operator import itemgetter
from typing import Literal, NamedTuple

import numpy as np

from volsmith.arrays import Floats, Ints
from volsmith.calibration.fitters.programs import solve_program
from volsmith.calibration.fitters.slices import atm_deviation, with_enough_quotes
from volsmith.calibration.fitters.spline.fit import fit_slices
from volsmith.calibration.fitters.spline.settings import SplineSettings
from volsmith.calibration.model import FitRequest, Model, ModelFit
from volsmith.market.vols import SliceVols
from volsmith.settings import require_within
from volsmith.smiles.density import butterfly_factor
from volsmith.smiles.parametric import strike_grid
from volsmith.smiles.spline import SplineSmile
from volsmith.smiles.taylor import Taylor

LEAST_QUOTES = 3
# The centres are this far apart in asinh(k/deviation), for the shortest expiry.
_CENTRE_STEP = 0.1
# A window takes in at least this many of the expiry's own quotes.
_WINDOW_QUOTES = 5
_ROBUST_PASSES, _LINEARIZATIONS = 3, 8
_BUMP = 1e-6
# The least g, and the least growth of total variance against a flat vol's.
_MARGIN = 0.02
# The spline is held this much closer to the estimates than the quotes' error bars.
_JOIN_SHARE, _JOIN_KNOTS = 0.2, 30


@dataclass(frozen=True, slots=True)
class BenkoSettings:
    # "smile" fits each expiry alone (equation 40), and "surface" all of them at once (equation 44).
    scope: Literal["surface", "smile"] = "surface"
    # The half-width of a window at the money, in ATM deviations. It grows in the wings.
    bandwidth: float = 0.35
    # The half-width in time, over the gap to the nearest expiry.
    time_bandwidth: float = 1.1

    def __post_init__(self) -> None:
        require_within("benko.bandwidth", self.bandwidth, 0.05, 10)
        require_within("benko.time_bandwidth", self.time_bandwidth, 1, 100)


class LocalFits(NamedTuple):
    """Least-squares problems, each for one expiry at one centre.

    The regressors are 1, u, u² and, for a surface, s and u·s. Here u is the distance from the
    centre over the window's `width`, and s is the relative distance in time. The coefficients are
    in units of the expiry's ATM vol, whose vol·√years is `scale`.
    """

    expiry: Ints
    centre: Floats
    width: Floats
    scale: Floats
    hessian: Floats
    coefficients: Floats


def fit(request: FitRequest, settings: BenkoSettings) -> ModelFit:
    slices, skipped = with_enough_quotes(request, LEAST_QUOTES)
    quoted = list(slices.values())
    fits = local_estimates(quoted, request.clock.time([q.years for q in quoted]), settings)
    estimates = [_as_quotes(quotes, fits, place) for place, quotes in enumerate(quoted)]
    spline = SplineSettings(knots=_JOIN_KNOTS, outlier_reach=100.0)
    joined = fit_slices(estimates, request.clock, spline, request.interpolation)
    return ModelFit(joined.variance, skipped, warnings=joined.warnings, certified=joined.certified)


def local_estimates(slices: list[SliceVols], times: Floats, settings: BenkoSettings) -> LocalFits:
    unit = min(map(atm_deviation, slices))
    lowest = min(quotes.log_moneyness[0] for quotes in slices)
    highest = max(quotes.log_moneyness[-1] for quotes in slices)
    count = 8 + int(np.ptp(np.arcsinh([lowest / unit, highest / unit])) / _CENTRE_STEP)
    centres = strike_grid(lowest, highest, unit, count)
    parts = [
        _unconstrained(slices, times, place, centres, settings) for place in range(len(slices))
    ]
    fits = LocalFits(*map(np.concatenate, zip(*parts, strict=True)))
    for centre in centres:
        rows = np.flatnonzero(fits.centre == centre)
        if rows.size:
            fits.coefficients[rows] = _constrained(LocalFits(*map(itemgetter(rows), fits)))
    return fits


def _unconstrained(
    slices: list[SliceVols], times: Floats, place: int, centres: Floats, settings: BenkoSettings
) -> LocalFits:
    own, scale = slices[place].log_moneyness, atm_deviation(slices[place])
    first, last = np.searchsorted(centres, own[[0, -1]])
    centres = centres[max(first - 1, 0) : last + 1]
    reach = np.sort(np.abs(own - centres[:, None]))[:, min(_WINDOW_QUOTES, len(own)) - 1]
    width = np.maximum(settings.bandwidth * np.hypot(centres, scale), 1.2 * reach)
    is_surface = settings.scope == "surface"
    gaps = np.abs(times - times[place])
    window = settings.time_bandwidth * gaps[gaps > 0].min(initial=np.inf)
    near = np.flatnonzero(gaps < window) if is_surface else [place]
    k, vol, error, time = np.hstack([_points(slices[i], times[i]) for i in near])
    level = scale / np.sqrt(times[place])
    u, s = (k - centres[:, None]) / width[:, None], time / times[place] - 1
    columns = [np.ones_like(u), u, u**2, *([s + 0 * u, s * u] if is_surface else [])]
    design = np.stack(columns, axis=1) * (level / error)
    kernel = np.maximum(1 - u**2, 0) * (1 - ((time - times[place]) / window) ** 2)
    # Where no other expiry has a quote in the window, this leaves the vol flat in time.
    ridge = np.diag([1e-9, 1e-6, 1e-6, 1e-2, 1e-2][: len(columns)])
    weight = kernel
    for _ in range(_ROBUST_PASSES):
        weighted = design * weight[:, None]
        hessian = weighted @ design.transpose(0, 2, 1) + ridge
        coefficients = np.linalg.solve(hessian, (weighted @ (vol / error))[:, :, None])
        weight = kernel / (1 + ((coefficients * design).sum(axis=1) - vol / error) ** 2 / 4)
    expiry, scales = np.full(len(centres), place), np.full(len(centres), scale)
    return LocalFits(expiry, centres, width, scales, hessian, coefficients[:, :, 0])


def _points(quotes: SliceVols, time: float) -> Floats:
    """Rows of log-moneyness, vol and error bar in clock time, and that time."""
    to_clock = np.sqrt(quotes.years / time)
    times = np.full(len(quotes), time)
    return np.array([quotes.log_moneyness, quotes.vol * to_clock, quotes.error * to_clock, times])


def _butterflies(fits: LocalFits, coefficients: Floats) -> Floats:
    level, slope, bend = coefficients[..., 0], coefficients[..., 1], coefficients[..., 2]
    deviation = Taylor(level, slope / fits.width, 2 * bend / fits.width**2) * fits.scale
    return butterfly_factor(fits.centre, (deviation * deviation).jet())


def _constrained(fits: LocalFits) -> Floats:
    """One centre's coefficients, for all its expiries, by quadratic programs with g linearized."""
    count, size = fits.coefficients.shape
    each, free = np.eye(count), fits.coefficients.ravel()
    # A positive vol and, for a surface, variance that grows at each expiry and between them.
    rows, least = [np.kron(each, np.eye(size)[0])], [np.full(count, 0.05)]
    if size > 3:
        rows += [
            np.kron(each, [1 - _MARGIN, 0, 0, 2, 0]),
            np.diff(rows[0] * fits.scale[:, None], axis=0),
        ]
        least += [np.zeros(count), np.zeros(count - 1)]
    linear, bounds, best = np.vstack(rows), np.concatenate(least), fits.coefficients.copy()
    hessian = np.einsum("ab,aij->aibj", each, fits.hessian).reshape(len(free), -1)
    for _ in range(_LINEARIZATIONS):
        is_met = (linear @ best.ravel() >= bounds - 1e-8).all()
        best[:, 0] = np.maximum(best[:, 0], least[0])
        factor = _butterflies(fits, best)
        if is_met and factor.min() >= _MARGIN / 2:
            break
        slopes = (_butterflies(fits, best + _BUMP * np.eye(size)[:, None]) - factor).T / _BUMP
        tangent = (each[:, :, None] * slopes).reshape(count, -1)
        matrix = np.vstack((linear, tangent))
        lower = np.append(bounds, _MARGIN - factor + tangent @ best.ravel()) - matrix @ free
        unit = np.sqrt(np.diag(hessian))
        scaled, upper = hessian / np.outer(unit, unit), np.full(len(lower), np.inf)
        move = solve_program(scaled, 0 * free, matrix / unit, lower, upper)
        if move is None:
            break
        best = (free + move / unit).reshape(count, size)
    return best


def _as_quotes(quotes: SliceVols, fits: LocalFits, place: int) -> SliceVols:
    own = fits.expiry == place
    k, scale = fits.centre[own], fits.scale[own]
    # Centres crowd near the money of a long expiry, and must not count for more on that account.
    crowding = _CENTRE_STEP / np.gradient(np.arcsinh(k / scale))
    error = _JOIN_SHARE * np.interp(k, quotes.log_moneyness, quotes.error) * np.sqrt(crowding)
    return replace(
        quotes,
        log_moneyness=k,
        vol=fits.coefficients[own, 0] * scale / np.sqrt(quotes.years),
        error=error,
        bid_vol=np.zeros_like(k),
        ask_vol=np.full_like(k, np.inf),
        row=np.zeros(len(k), np.int64),
    )


MODEL = Model(SplineSmile, BenkoSettings, fit)
