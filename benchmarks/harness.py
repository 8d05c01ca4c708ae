"""Timing, and the two kinds of result that a benchmark yields."""

import math
import os
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

# The four full SPX chains on which most fit figures are measured.
SPX_CHAINS = (
    "spx/SPX_2019-05-13_cboe_dat.dat",
    "spx/SPX_2020-03-20_cboe_dat.dat",
    "spx/SPX_2022-07-12_cboe_csv_excel.csv",
    "spx/SPX_2025-09-04_cboe_csv_pt.csv",
)
THIRTY_ONE_NAMES = "universe/31names_2019-08-15_deltaneutral_L3.csv"


class NoMarketDataError(Exception):
    """The rest of the benchmark needs real quote files, and there are none."""


@dataclass(frozen=True)
class Race:
    """One job done by Volsmith and by a peer. `target` is the least ratio of the peer's time."""

    job: str
    peer: str
    our_seconds: float
    peer_seconds: float
    target: float | None = None
    our_error: float | None = None
    peer_error: float | None = None

    @property
    def ratio(self) -> float:
        return self.peer_seconds / self.our_seconds

    @property
    def missed(self) -> bool:
        return self.target is not None and not self.ratio >= self.target


@dataclass(frozen=True)
class Figure:
    """Any other measurement. `spec` formats it, as in `format(value, spec)`."""

    name: str
    value: float
    spec: str = ".3g"
    at_least: float | None = None
    at_most: float | None = None

    @property
    def missed(self) -> bool:
        too_low = self.at_least is not None and not self.value >= self.at_least
        return too_low or (self.at_most is not None and not self.value <= self.at_most)


def best_seconds(job: Callable[[], object], repeats: int = 5) -> float:
    """The least processor time of several runs, which other work on the machine disturbs least."""
    return best_in_turns([job], repeats)[0]


def best_in_turns(jobs: Sequence[Callable[[], object]], repeats: int) -> list[float]:
    """`best_seconds` of each job. They take turns, because a shared machine's speed drifts."""
    best = [math.inf] * len(jobs)
    for _ in range(repeats):
        for place, job in enumerate(jobs):
            start = time.process_time()
            job()
            best[place] = min(best[place], time.process_time() - start)
    return best


def market_file(name: str) -> Path:
    folder = os.environ.get("VOLSMITH_MARKET_DATA")
    if not folder:
        raise NoMarketDataError("set VOLSMITH_MARKET_DATA to a folder of real quote files")
    return Path(folder) / name
