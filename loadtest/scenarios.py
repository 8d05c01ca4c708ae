"""The scenarios. Each offers load for about `seconds`, to servers that it starts on loopback."""

import functools
import statistics
import threading
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np

from loadtest import workload
from loadtest.generator import Call, Outcome, offer, peak_rate, poisson
from loadtest.results import Result
from loadtest.transports import Balanced, Direct, Transport
from tests.servers import Server
from volsmith.errors import ServiceError

# Kinds of call take turns this long, so that a slow spell of the machine falls on all of them.
TURN_SECONDS = 0.1
READ_LOAD, MIX_LOAD, OVERLOAD, FAILOVER_LOAD = 0.5, 0.25, 3.0, 0.1
# The index is fitted this often, and the stock in between. The method's own cycle is 300 s.
REFIT_SECONDS = 4.0


class Bench:
    """Holds the markets, and the server that most scenarios share. `stack` ends the servers."""

    def __init__(
        self,
        stack: ExitStack,
        folder: Path,
        seconds: float,
        index: workload.Market,
        stock: workload.Market,
    ) -> None:
        self._stack, self._folder, self.seconds = stack, folder, seconds
        self.index, self.stock = index, stock
        self.random = np.random.default_rng(0)
        self.server = self.start("all")
        self.transport = stack.enter_context(closing(Direct(self.server.port)))
        first_fits = [index.calibrate(0), stock.calibrate(0)]
        warm_up(self.transport, first_fits)

    def start(self, role: str, **settings: object) -> Server:
        """Every server has the same store."""
        server: Server = self._stack.enter_context(Server(role, self._folder, **settings))
        server.wait_until_ready()
        return server

    @functools.cached_property
    def read_kinds(self) -> list[list[Call]]:
        return [
            workload.empty(),
            self.index.get_surface(),
            self.stock.get_surface(),
            self.index.prices("european"),
            self.stock.prices("european"),
            self.stock.prices("american"),
        ]

    def peak_rates(self, kinds: Sequence[Sequence[Call]], seconds: float) -> dict[str, float]:
        """The median over turns."""
        for calls in kinds:
            warm_up(self.transport, calls)
        turns = [
            [peak_rate(self.transport, calls, TURN_SECONDS) for calls in kinds]
            for _ in range(_rounds(seconds, kinds))
        ]
        by_kind = zip(kinds, zip(*turns, strict=True), strict=True)
        return {calls[0].kind: statistics.median(rates) for calls, rates in by_kind}

    def in_turns(
        self, kinds: list[list[Call]], yardstick: Sequence[Call], seconds: float
    ) -> tuple[float, list[Outcome]]:
        """Each kind at half the yardstick's peak rate, and the mean of that rate.

        A shared machine's speed drifts, so the peak is measured again for each round. In a round
        every kind gets the same arrivals, and in an order that is drawn afresh.
        """
        rates, outcomes = [], []
        for seed in range(_rounds(seconds, kinds)):
            rate = READ_LOAD * peak_rate(self.transport, yardstick, TURN_SECONDS)
            rates.append(rate)
            for place in self.random.permutation(len(kinds)):
                schedule = poisson(kinds[place], rate, TURN_SECONDS, np.random.default_rng(seed))
                outcomes += offer(self.transport, schedule)
        return statistics.mean(rates), outcomes


def reads(bench: Bench) -> Result:
    peaks = bench.peak_rates(bench.read_kinds, bench.seconds / 2)
    rate, outcomes = bench.in_turns(bench.read_kinds, workload.empty(), 2 * bench.seconds)
    load = f"each kind in its turn at {rate:,.0f} calls/s, half the peak rate of the empty call"
    return Result(load, outcomes, peaks)


def batch(bench: Bench) -> Result:
    kinds = [workload.empty(), bench.index.vols(), bench.stock.vols()]
    peaks = bench.peak_rates(kinds, bench.seconds / 2)
    slowest = min(kinds, key=lambda calls: peaks[calls[0].kind])
    rate, outcomes = bench.in_turns(kinds, slowest, bench.seconds / 2)
    load = f"each kind in its turn at {rate:,.0f} calls/s, half the peak rate of the slowest"
    return Result(load, outcomes, peaks)


def mix(bench: Bench) -> Result:
    rate = MIX_LOAD * bench.peak_rates([workload.empty()], bench.seconds / 8)[workload.EMPTY]
    share = rate / len(bench.read_kinds)
    schedule = [
        entry
        for calls in bench.read_kinds
        for entry in poisson(calls, share, bench.seconds, bench.random)
    ]
    period = min(REFIT_SECONDS, bench.seconds)
    for snapshot in range(1, int(bench.seconds / period) + 1):
        schedule.append(((snapshot - 1) * period, bench.index.calibrate(snapshot)))
        schedule.append(((snapshot - 0.5) * period, bench.stock.calibrate(snapshot)))
    return Result(
        f"{rate:,.0f} reads/s of all kinds at once, with each surface refitted every {period:g} s",
        offer(bench.transport, schedule),
    )


def overload(bench: Bench) -> Result:
    calls = bench.index.prices("european")
    (capacity,) = bench.peak_rates([calls], bench.seconds / 8).values()
    during = poisson(calls, OVERLOAD * capacity, bench.seconds / 2, bench.random)
    renamed = [call._replace(kind="afterwards") for call in calls]
    after = poisson(renamed, MIX_LOAD * capacity, bench.seconds / 8, bench.random)
    return Result(
        f"{OVERLOAD * capacity:,.0f} calls/s, three times the capacity, and then a quarter of it",
        offer(bench.transport, during) + offer(bench.transport, after),
    )


def failover(bench: Bench) -> Result:
    rate = FAILOVER_LOAD * bench.peak_rates([workload.empty()], bench.seconds / 8)[workload.EMPTY]
    surfaces = [bench.start("surface") for _ in range(2)]
    pricers = [bench.start("pricing", surface_address=_target(surfaces)) for _ in range(2)]
    outcomes = []
    # Each replica that is lost has a stretch of its own, and is killed a third of the way in.
    for replicas, calls in (
        (surfaces, bench.index.get_surface()),
        (pricers, bench.index.prices("european")),
    ):
        with closing(Balanced(_target(replicas))) as transport:
            warm_up(transport, calls * 8)
            schedule = poisson(calls, rate, bench.seconds / 2, bench.random)
            killer = threading.Timer(schedule[-1][0] / 3, replicas[0].kill)
            killer.start()
            outcomes += offer(transport, schedule)
            killer.join()
    return Result(
        f"{rate:,.0f} calls/s to two replicas of a service, one of which gets SIGKILL", outcomes
    )


SCENARIOS: dict[str, Callable[[Bench], Result]] = {
    scenario.__name__: scenario for scenario in (reads, batch, mix, overload, failover)
}


def warm_up(transport: Transport, calls: Sequence[Call]) -> None:
    """A first call pays for imports, a connection or decoding a surface."""
    for call in calls:
        (outcome,) = offer(transport, [(0.0, call)])
        if outcome.code != "OK":
            raise ServiceError(f"With no load, {call.kind} gave {outcome.code}.", "INTERNAL")


def _rounds(seconds: float, kinds: Sequence[object]) -> int:
    return max(round(seconds / (TURN_SECONDS * len(kinds))), 1)


def _target(replicas: list[Server]) -> str:
    return ",".join(replica.address for replica in replicas)
