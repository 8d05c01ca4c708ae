"""Fit requests made straight from known smiles, and a scan that trusts only their prices."""

from datetime import UTC, datetime
from types import SimpleNamespace

import numpy as np
from scipy.special import ndtr

from volsmith.calibration import registry
from volsmith.calibration.model import FitRequest
from volsmith.market.clock import VolClock
from volsmith.market.vols import SliceVols


def quotes(years, k, vol, error=0.002):
    k, vol, error = (np.array(c, dtype=float) for c in np.broadcast_arrays(k, vol, error))
    rows = np.arange(len(k)) + round(1e6 * years)
    nothing, when = np.empty(0), datetime(2030, 1, 1, tzinfo=UTC)
    return SliceVols(when, years, k, vol, error, vol - error, vol + error, rows, nothing, nothing)


def fit_quotes(name, slices, **settings):
    model = registry.model(name)
    vols = SimpleNamespace(slices=tuple(slices))
    return model.fit(FitRequest(vols, VolClock.calendar()), model.settings(**settings))


def out_of_the_money(k, variance):
    deviation, side = np.sqrt(variance), np.where(k < 0, -1, 1)
    d1 = -k / deviation + deviation / 2
    return side * (ndtr(side * d1) - np.exp(k) * ndtr(side * (d1 - deviation)))


def has_strike_arbitrage(total_variance, reach=6.0):
    """Whether call prices on a fine grid fail to fall, at a slope above −1, and be convex."""
    k = np.sqrt(total_variance(np.zeros(1))) * np.linspace(-reach, reach, 1500)
    strike = np.exp(k)
    calls = out_of_the_money(k, total_variance(k)) + np.maximum(1 - strike, 0)
    slopes = np.concatenate(([-1], np.diff(calls) / np.diff(strike), [0]))
    return bool(np.diff(slopes).min() < -1e-10)


def has_arbitrage(surface, reach=6.0):
    """As `has_strike_arbitrage` at and between the expiries, and whether variance ever falls."""
    expiries = surface.expiries
    times = np.union1d(expiries, (expiries + np.append(0, expiries[:-1])) / 2)

    def smile(years):
        return lambda k: surface.total_variance(k, np.full_like(k, years))

    for before, years in zip([times[0] / 2, *times], times, strict=False):
        k = np.sqrt(smile(years)(np.zeros(1))) * np.linspace(-reach, reach, 1500)
        if has_strike_arbitrage(smile(years), reach) or (smile(years)(k) < smile(before)(k)).any():
            return True
    return False


def assert_jet_matches_differences(smile, k, step=1e-5):
    variance, slope, curvature = smile.jet(k)
    up, down = smile.jet(k + step), smile.jet(k - step)
    np.testing.assert_allclose(variance, smile.total_variance(k), rtol=1e-12)
    for derivative, part in ((slope, 0), (curvature, 1)):
        differences = (up[part] - down[part]) / (2 * step)
        np.testing.assert_allclose(derivative, differences, rtol=1e-3, atol=1e-5)
