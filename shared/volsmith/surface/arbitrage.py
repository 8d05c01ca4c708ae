"""Scans any surface for static arbitrage, and prices what it finds."""

import numpy as np

from volsmith.arrays import Floats
from volsmith.smiles.asymptotics import LEE_BOUND
from volsmith.smiles.density import butterfly_factor, tail_probability
from volsmith.surface.arbitrage_report import ArbitrageReport, Violation
from volsmith.surface.bands import Band
from volsmith.surface.certificate import is_certified
from volsmith.surface.mixture import MixtureSurface
from volsmith.surface.price_strip import PRICE_NOISE, PriceStrip, runs
from volsmith.surface.vol_surface import VolSurface

STRIKES = 801
# The scan covers this many ATM deviations to each side, and at most this much log-moneyness.
REACH, WIDEST = 25.0, 8.0
FAR_LOG_MONEYNESS = 30.0
# Less than this is rounding, in g, in a probability or in a share of total variance.
NOISE = 1e-9
# The half-widths, in ATM deviations, of the butterflies that are tried on a known kink.
KINK_WIDTHS = np.geomspace(1e-6, 0.1, 11)


def surface_arbitrage(surface: VolSurface, spreads: Band | None = None) -> ArbitrageReport:
    """Scans at each expiry, half-way to it and past the last. A certified surface needs no scan."""
    if is_certified(surface.variance):
        return ArbitrageReport(certified=True)
    expiries = surface.variance.expiries
    times = np.union1d(expiries, [*(expiries + np.append(0, expiries[:-1])) / 2, 2 * expiries[-1]])
    found: list[Violation] = []
    for before, years in zip([0.0, *times[:-1].tolist()], times.tolist(), strict=True):
        found += _scan(surface, spreads, before, years)
    return ArbitrageReport(certified=False, violations=tuple(found))


def _scan(
    surface: VolSurface, spreads: Band | None, before: float, years: float
) -> list[Violation]:
    variance, t = surface.variance, np.full(STRIKES, years)
    deviation = np.sqrt(variance.total_variance(np.zeros(1), t[:1])[0])
    k = deviation * np.sinh(
        np.linspace(-1, 1, STRIKES) * np.arcsinh(min(REACH, WIDEST / deviation))
    )
    jet = variance.jet(k, t).smile

    now = _strip(surface, spreads, years, k, jet.variance)
    # A kink or a jump between two points of the grid shows only in the prices.
    concave, wrong_way = now.faults()
    concave |= butterfly_factor(k, jet) < -NOISE
    wrong_way |= np.abs(tail_probability(k, jet) - 0.5) > 0.5 + NOISE
    found = [now.butterfly(*run) for run in runs(concave, widen=1)]
    for kink in variance.kinks(years) if isinstance(variance, MixtureSurface) else ():
        found += [
            new
            for new in _on_kink(surface, spreads, years, kink, deviation)
            if not any(old.lowest_strike <= new.strike <= old.highest_strike for old in found)
        ]
    found += [now.call_spread(*run) for run in runs(wrong_way, widen=1)]
    if before:
        earlier = variance.total_variance(k, np.full(STRIKES, before))
        then = _strip(surface, spreads, before, k, earlier)
        crossed = runs(jet.variance < earlier * (1 - NOISE))
        found += [
            now.calendar(then.value - now.value, then.cost + now.cost, *run) for run in crossed
        ]
    far = np.array([-FAR_LOG_MONEYNESS, FAR_LOG_MONEYNESS])
    outward = variance.jet(far, t[:2]).smile.slope * np.sign(far)
    return found + [now.wing(side) for side in far[outward > LEE_BOUND + NOISE]]


def _on_kink(
    surface: VolSurface, spreads: Band | None, years: float, kink: float, deviation: float
) -> list[Violation]:
    """The best butterfly on a kink, which the density around it can hide from the grid."""
    k = kink + deviation * np.concatenate((-KINK_WIDTHS[::-1], [0.0], KINK_WIDTHS))
    variance = surface.variance.total_variance(k, np.full(len(k), years))
    strip = _strip(surface, spreads, years, k, variance)
    tried = (strip.butterfly(first, len(k) - 1 - first) for first in range(len(KINK_WIDTHS)))
    best = max(tried, key=lambda violation: violation.amount)
    return [best] if best.amount > PRICE_NOISE * strip.scale else []


def _strip(
    surface: VolSurface, spreads: Band | None, years: float, k: Floats, total_variance: Floats
) -> PriceStrip:
    width = spreads.width(k, np.full(len(k), years)) if spreads else np.full(len(k), np.nan)
    return PriceStrip.of(surface.curve, years, k, np.sqrt(total_variance / years), width / 2)
