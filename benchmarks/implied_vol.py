"""Implied vols beside `lbriv`, a compiled form of Jäckel's Let's Be Rational."""

from collections.abc import Iterator

import mpmath as mp
import numpy as np

from benchmarks.harness import Figure, Race, best_seconds
from volsmith.api.black import implied_vol
from volsmith.arrays import Floats

FORWARD = 100.0
MINUTE = 1 / (365 * 24 * 60)
EXACT_QUOTES = 5_000
BATCH = 200_000


def exact_price(forward: float, strike: float, years: float, vol: float, is_call: bool) -> mp.mpf:
    """Black's formula, with digits to spare for the cancellation in the wings."""
    with mp.extradps(40):
        sign, deviation = 1 if is_call else -1, vol * mp.sqrt(years)
        d1 = mp.log(mp.mpf(forward) / strike) / deviation + deviation / 2
        return sign * (forward * mp.ncdf(sign * d1) - strike * mp.ncdf(sign * (d1 - deviation)))


def extreme_quotes(count: int) -> tuple[Floats, Floats, Floats, Floats]:
    """Out-of-the-money prices with their strikes, years and vols, out to 35 deviations."""
    random = np.random.default_rng(2)
    years = random.permutation(np.geomspace(MINUTE, 30, count))
    vol = np.exp(random.uniform(np.log(0.01), np.log(np.minimum(3, 5 / np.sqrt(years)))))
    near = 10 ** random.uniform(-6, 0.5, count) * (random.random(count) > 0.05)
    z = np.where(random.random(count) < 0.5, near, random.uniform(0, 35, count))
    strike = FORWARD * np.exp(random.choice([-1, 1], count) * z * vol * np.sqrt(years))
    return _exact(strike, years, vol), strike, years, vol


def _exact(strike: Floats, years: Floats, vol: Floats) -> Floats:
    rows = zip(strike, years, vol, strict=True)
    return np.array([float(exact_price(FORWARD, k, t, v, k >= FORWARD)) for k, t, v in rows])


def run() -> Iterator[Race | Figure]:
    import lbriv

    random = np.random.default_rng(1)
    years = np.exp(random.uniform(np.log(1 / 365), np.log(5), EXACT_QUOTES))
    vol = random.uniform(0.08, 0.8, EXACT_QUOTES)
    strike = FORWARD * np.exp(random.uniform(0, 4, EXACT_QUOTES) * vol * np.sqrt(years))
    quotes = (_exact(strike, years, vol), strike, years, vol)
    price, strike, years, vol = (np.resize(column, BATCH) for column in quotes)

    def ours() -> Floats:
        return np.asarray(implied_vol(price, FORWARD, strike, years, True))

    def peer() -> Floats:
        return lbriv.vectorized_implied_vol_strikes(price, FORWARD, strike, 1) / np.sqrt(years)

    errors = [float(np.abs(job() / vol - 1).max()) for job in (ours, peer)]
    yield Race("Implied vol, batch", "lbriv", best_seconds(ours), best_seconds(peer), 5, *errors)

    price, strike, years, vol = extreme_quotes(EXACT_QUOTES)
    found = implied_vol(price, FORWARD, strike, years, strike >= FORWARD)
    name = "Implied vol's largest relative error, a minute to 30 years, prices to 1e-270"
    yield Figure(name, float(np.abs(found / vol - 1).max()), at_most=1e-13)
