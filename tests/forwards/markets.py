"""Small chains with known forwards, priced without the library's kernels."""

from dataclasses import replace
from datetime import UTC, date, datetime

import numpy as np
from scipy.special import ndtr

from volsmith.forwards.implied import imply_forwards
from volsmith.forwards.screening import screen
from volsmith.market.chain import Chain

NOW = datetime(2025, 3, 4, 19, 30, tzinfo=UTC)
EXPIRIES = (date(2025, 3, 21), date(2025, 4, 17), date(2025, 6, 20), date(2025, 12, 19))
RATE, YIELD = 0.04, 0.015


def forward(years):
    return 100 * np.exp((RATE - YIELD) * np.asarray(years))


def true_vol(moneyness):
    return 0.2 - 0.15 * moneyness + 0.4 * moneyness**2


def european(
    expiries=EXPIRIES, strikes=range(70, 131, 2), forward=forward, rate=RATE, as_of=NOW, **others
):
    """Quotes a cent or two either side of Black's price, on a skewed smile."""
    rows = [(day, k, call) for day in expiries for k in strikes for call in (True, False)]
    expiry, strike, is_call = map(list, zip(*rows, strict=True))
    others = {"spot": 100.0, "kind": "index"} | others
    chain = Chain.from_quotes("XYZ", as_of, expiry=expiry, strike=strike, is_call=is_call, **others)
    years, sign = chain.years, np.where(chain.is_call, 1, -1)
    moneyness = np.log(chain.strike / forward(years))
    deviation = true_vol(moneyness) * np.sqrt(years)
    d1 = -moneyness / deviation + deviation / 2
    price = forward(years) * ndtr(sign * d1) - chain.strike * ndtr(sign * (d1 - deviation))
    cents = np.floor(100 * sign * price * np.exp(-rate * years))
    return replace(chain, bid=np.maximum(cents - 1, 0) / 100, ask=(cents + 2) / 100)


def row(chain, strike, is_call, expiry=2):
    settlement = np.unique(chain.settlement)[expiry]
    wanted = (chain.strike == strike) & (chain.is_call == is_call)
    return int(np.flatnonzero(wanted & (chain.settlement == settlement))[0])


def changed(chain, rows, **values):
    columns = {name: getattr(chain, name).copy() for name in values}
    for name, value in values.items():
        columns[name][rows] = value
    return replace(chain, **columns)


def implied(chain, settings=None, state=None):
    return imply_forwards(screen(chain, settings), settings, state)


def column(result, name):
    return np.array([getattr(expiry, name) for expiry in result.expiries])


def basis_points(result, truth=forward):
    return 1e4 * np.abs(column(result, "forward") / truth(column(result, "years")) - 1)
