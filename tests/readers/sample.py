"""One small made-up market, and a way to write it down in any layout."""

import csv
import io
import math
from dataclasses import dataclass
from datetime import date, datetime
from statistics import NormalDist
from zoneinfo import ZoneInfo

import numpy as np

NEW_YORK = ZoneInfo("America/New_York")
TODAY = date(2025, 3, 14)
CLOSE = datetime(2025, 3, 14, 16, tzinfo=NEW_YORK)
EXPIRIES = (date(2025, 4, 25), date(2025, 6, 6))
STRIKES = (900, 950, 975, 1000, 1025, 1050, 1100)
SPOT, RATE = 1003.25, 0.04


@dataclass(frozen=True)
class Quote:
    expiry: date
    strike: int
    side: str
    bid: float
    ask: float

    @property
    def word(self):
        return "call" if self.side == "C" else "put"

    @property
    def days(self):
        return (self.expiry - TODAY).days

    def symbol(self, root="XYZ"):
        return f"{root}{self.expiry:%y%m%d}{self.side}{self.strike * 1000:08d}"


def vol(strike):
    return 0.22 - 0.2 * math.log(strike / SPOT)


def _quote(expiry, strike, side):
    years, sign, cdf = (expiry - TODAY).days / 365, 1 if side == "C" else -1, NormalDist().cdf
    deviation, present_strike = vol(strike) * math.sqrt(years), strike * math.exp(-RATE * years)
    d1 = math.log(SPOT / present_strike) / deviation + deviation / 2
    price = sign * (SPOT * cdf(sign * d1) - present_strike * cdf(sign * (d1 - deviation)))
    return Quote(expiry, strike, side, round(price - 0.2, 2), round(price + 0.2, 2))


QUOTES = [_quote(e, k, side) for e in EXPIRIES for k in STRIKES for side in "PC"]
PAIRS = list(zip(QUOTES[1::2], QUOTES[::2], strict=True))

HEADER = ["underlying", "as_of", "expiry", "type", "strike", "bid", "ask", "volume", "spot"]
ROWS = [
    ["XYZ", CLOSE.isoformat(), str(q.expiry), q.word, q.strike, q.bid, q.ask, 1200, SPOT]
    for q in QUOTES
]


def as_csv(rows, **dialect):
    text = io.StringIO()
    csv.writer(text, **{"lineterminator": "\n"} | dialect).writerows(rows)
    return text.getvalue()


def lines(*parts):
    """Strings and iterables of strings, as the lines of a file."""
    return "".join(f"{line}\n" for p in parts for line in ([p] if isinstance(p, str) else p))


CLEAN = as_csv([HEADER, *ROWS])


def assert_is_the_sample(chain, underlying="XYZ", as_of=CLOSE):
    assert (chain.underlying, chain.as_of) == (underlying, as_of)
    closes = [datetime.combine(q.expiry, CLOSE.timetz()).timestamp() for q in QUOTES]
    np.testing.assert_array_equal(chain.settlement.astype(np.int64), closes)
    np.testing.assert_array_equal(chain.is_call, [q.side == "C" for q in QUOTES])
    for name in ("strike", "bid", "ask"):
        np.testing.assert_array_equal(getattr(chain, name), [getattr(q, name) for q in QUOTES])
    assert chain.is_standard.all()


def says(chain, words):
    return any(words in note for note in chain.notes)
