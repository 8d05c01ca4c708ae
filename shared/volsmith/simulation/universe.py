"""A simulated market of many American names: most are thin, and a few are very large."""

import functools
from collections.abc import Iterator
from datetime import datetime, timedelta

import numpy as np

from volsmith.market.clock import Event
from volsmith.simulation.bates import Bates
from volsmith.simulation.listing import MAX_EXPIRIES, VENUE
from volsmith.simulation.market import AS_OF, SimulatedMarket, quarterly_dividends, simulate
from volsmith.simulation.quoting import Quoting

# Quotes a name are lognormal, and average 300: the US market's 1.5 million on 5,000 names.
_MEDIAN_QUOTES, _QUOTES_DISPERSION = 152, 1.2
_FEWEST_QUOTES, _MOST_QUOTES = 24, 9_000
# Names draw their dynamics from a pool, so that each smile's Fourier terms are worked out once.
_POOL_SIZE = 96
_PAYER_SHARE, _HARD_TO_BORROW_SHARE, _EARNINGS_SHARE = 0.45, 0.05, 0.25


def simulate_universe(
    names: int = 5_000, *, seed: int = 0, as_of: datetime = AS_OF, disclose: bool = True
) -> Iterator[SimulatedMarket]:
    """Names SIM0000, SIM0001 and so on, one at a time."""
    for index in range(names):
        yield simulate_name(index, seed=seed, as_of=as_of, disclose=disclose)


def simulate_name(
    index: int, *, seed: int = 0, as_of: datetime = AS_OF, disclose: bool = True
) -> SimulatedMarket:
    """One name of the universe. It doesn't depend on the others, so workers can share the job."""
    random = np.random.default_rng((seed, index))
    size = _MEDIAN_QUOTES * random.lognormal(0.0, _QUOTES_DISPERSION)
    quotes = min(max(size, _FEWEST_QUOTES), _MOST_QUOTES)
    expiries = min(max(round(quotes**0.5 / 2.5), 3), MAX_EXPIRIES)
    spot = round(float(np.clip(random.lognormal(2.0 + 0.35 * np.log(quotes), 0.7), 4, 1500)), 2)
    dynamics, earnings = _pooled_dynamics(seed, int(random.integers(_POOL_SIZE)), as_of)

    next_ex_date = VENUE.local_date(as_of) + timedelta(days=int(random.integers(2, 90)))
    amount = max(round(spot * random.uniform(0.005, 0.05) / 4, 2), 0.01)
    pays = random.random() < _PAYER_SHARE
    is_hard_to_borrow = random.random() < _HARD_TO_BORROW_SHARE
    illiquidity = (_MEDIAN_QUOTES / quotes) ** 0.5
    return simulate(
        f"SIM{index:04d}",
        seed=(seed, index, 1),
        as_of=as_of,
        spot=spot,
        carry=random.uniform(0.03, 0.4) if is_hard_to_borrow else random.uniform(0.0, 0.004),
        dividends=quarterly_dividends(amount, next_ex_date) if pays else None,
        exercise="american",
        dynamics=dynamics,
        earnings=earnings,
        expiries=expiries,
        strikes=round(quotes / expiries / 2),
        quoting=Quoting(0.01 if illiquidity < 1 else 0.05, 0.02 * illiquidity, 0.03 * illiquidity),
        disclose=disclose,
    )


@functools.lru_cache(maxsize=_POOL_SIZE)
def _pooled_dynamics(seed: int, index: int, as_of: datetime) -> tuple[Bates, Event | None]:
    random = np.random.default_rng((seed, index, 2))
    vol = float(np.clip(random.lognormal(np.log(0.38), 0.4), 0.12, 1.2))
    dynamics = Bates(
        vol=vol,
        long_vol=vol * random.uniform(0.85, 1.15),
        reversion=random.uniform(1.5, 4.0),
        vol_of_vol=vol * random.uniform(1.5, 3.0),
        correlation=random.uniform(-0.65, -0.1),
        jumps_per_year=random.uniform(0.2, 1.5),
        jump_mean=vol * random.uniform(-0.25, 0.05),
        jump_deviation=vol * random.uniform(0.15, 0.35),
    )
    if random.random() >= _EARNINGS_SHARE:
        return dynamics, None
    day = VENUE.local_date(as_of) + timedelta(days=int(random.integers(1, 60)))
    after_the_close = VENUE.close_on(VENUE.session_on_or_after(day)) + timedelta(minutes=15)
    return dynamics, Event(after_the_close, vol * random.uniform(0.1, 0.25))
