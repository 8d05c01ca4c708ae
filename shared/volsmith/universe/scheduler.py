"""Runs many flows of calls on a pool: in batches, with few in hand at once, and with retries.

A flow is a generator. It yields calls that may run side by side, and is sent their values, each of
which may be a `Failure`. So a name's stages, or its snapshots, read as the sequence that they are.
"""

from collections import deque
from collections.abc import Generator, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Generic, TypeAlias, TypeVar

from volsmith.universe.pool import Call, Failure, Pool, attempt

Result = TypeVar("Result")
Flow: TypeAlias = Generator[list[Call], list[Any], Result]

# A task costs about 5 ms, so a batch should be far longer; and a dead worker loses all of it.
LEAST_BATCH_SECONDS, MOST_BATCH_SECONDS = 0.05, 1.0
# Batches shrink toward the end, so that the workers finish together.
BATCHES_LEFT_PER_WORKER = 4
MOST_DEATHS = 4
DIED = f"Its worker died {MOST_DEATHS} times, perhaps for lack of memory."


@dataclass(slots=True)
class _Waiting(Generic[Result]):
    flow: Flow[Result]
    values: list[Any]
    missing: int


@dataclass(slots=True)
class _Step(Generic[Result]):
    call: Call
    owner: _Waiting[Result]
    position: int
    deaths: int = 0


def run_flows(pool: Pool, flows: Iterable[Flow[Result]], seconds: float) -> Iterator[Result]:
    """The flows' results, as they end. `seconds` is their expected cost in all.

    Flows start in order, and only when a worker would otherwise have nothing to do.
    """
    if pool.is_on_ray:
        return _Scheduler(pool, iter(flows), seconds).results()
    return map(_run_here, flows)


def single(call: Call) -> Flow[Any]:
    (value,) = yield [call]
    return value


def _run_here(flow: Flow[Result]) -> Result:
    try:
        calls = next(flow)
        while True:
            calls = flow.send([attempt(call) for call in calls])
    except StopIteration as end:
        result: Result = end.value
        return result


class _Scheduler(Generic[Result]):
    def __init__(self, pool: Pool, flows: Iterator[Flow[Result]], seconds: float) -> None:
        self._pool, self._flows, self._seconds_left = pool, flows, seconds
        self._ready: deque[_Step[Result]] = deque()
        self._running: dict[Any, list[_Step[Result]]] = {}
        self._ended: deque[Result] = deque()

    def results(self) -> Iterator[Result]:
        try:
            while True:
                while len(self._running) < self._pool.capacity and (batch := self._batch()):
                    self._submit(batch)
                while self._ended:
                    yield self._ended.popleft()
                if not self._running:
                    return
                ticket, values = self._pool.wait(list(self._running))
                self._receive(self._running.pop(ticket), values)
        finally:
            self._pool.cancel(list(self._running))

    def _batch(self) -> list[_Step[Result]]:
        share = self._seconds_left / (BATCHES_LEFT_PER_WORKER * self._pool.workers)
        room = min(max(share, LEAST_BATCH_SECONDS), MOST_BATCH_SECONDS)
        batch: list[_Step[Result]] = []
        while self._has_ready():
            step = self._ready[0]
            # The calls of one flow were split in order to run apart.
            if batch and (step.call.cost > room or step.owner is batch[-1].owner):
                break
            batch.append(self._ready.popleft())
            room -= step.call.cost
            self._seconds_left -= step.call.cost
        return batch

    def _has_ready(self) -> bool:
        while not self._ready and (flow := next(self._flows, None)):
            self._advance(flow, None)
        return bool(self._ready)

    def _submit(self, batch: list[_Step[Result]]) -> None:
        self._running[self._pool.submit([step.call for step in batch])] = batch

    def _receive(self, batch: list[_Step[Result]], values: list[Any] | None) -> None:
        for place, step in enumerate(batch):
            if values is not None:
                self._settle(step, values[place])
                continue
            step.deaths += 1
            if step.deaths == MOST_DEATHS:
                self._settle(step, Failure(DIED))
            else:
                self._submit([step])  # Alone, so that a call that kills takes no other with it.

    def _settle(self, step: _Step[Result], value: Any) -> None:
        owner = step.owner
        owner.values[step.position] = value
        owner.missing -= 1
        if not owner.missing:
            self._advance(owner.flow, owner.values)

    def _advance(self, flow: Flow[Result], values: list[Any] | None) -> None:
        try:
            calls = next(flow) if values is None else flow.send(values)
        except StopIteration as end:
            self._ended.append(end.value)
            return
        owner = _Waiting(flow, [None] * len(calls), len(calls))
        self._ready.extend(_Step(call, owner, place) for place, call in enumerate(calls))
