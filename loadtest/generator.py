"""Sends calls when they are due, whatever has become of the ones before."""

import gc
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from loadtest.transports import DEADLINE_SECONDS, Reply, Transport

# However fast the machine, one stretch of load holds no more calls than this.
MAX_CALLS = 200_000
WRONG_ANSWER, NO_ANSWER = "WRONG_ANSWER", "NO_ANSWER"
# Enough calls in flight that a server never waits for one, and too few for it to refuse any.
_SATURATING_CALLS = 16


class Call(NamedTuple):
    kind: str
    path: str
    payload: bytes
    is_right: Callable[[bytes], bool]


class Outcome(NamedTuple):
    """`seconds` run from when the call was due, so they include `late`, the generator's delay."""

    kind: str
    code: str
    seconds: float
    late: float


# Seconds from the start, and the call that is due then.
Schedule = list[tuple[float, Call]]


def poisson(
    calls: Sequence[Call], rate: float, seconds: float, random: np.random.Generator
) -> Schedule:
    """Independent arrivals, each of them any one of `calls`."""
    count = min(max(round(rate * seconds), 1), MAX_CALLS)
    due = np.sort(random.uniform(0, count / rate, count)).tolist()
    return list(zip(due, (calls[i] for i in random.integers(len(calls), size=count)), strict=True))


def offer(
    transport: Transport, schedule: Schedule, patience: float = DEADLINE_SECONDS + 5
) -> list[Outcome]:
    """Answers are checked at the end, so that checking one delays no other."""
    schedule = sorted(schedule, key=lambda entry: entry[0])
    replies: dict[int, Reply] = {}
    sent: list[float] = []
    with _no_collections():
        start = time.perf_counter()
        due = [start + offset for offset, _ in schedule]
        last = due[-1] + patience
        while len(replies) < len(due) and (now := time.perf_counter()) < last:
            while len(sent) < len(due) and due[len(sent)] <= now:
                call = schedule[len(sent)][1]
                transport.send(len(sent), call.path, call.payload)
                sent.append(now)
            wake = due[len(sent)] if len(sent) < len(due) else last
            for reply in transport.receive(max(wake - time.perf_counter(), 0)):
                replies[reply.number] = reply
    sent += [last] * (len(due) - len(sent))
    outcomes = []
    for number, (_, call) in enumerate(schedule):
        _, code, body, at = replies.get(number) or Reply(number, NO_ANSWER, b"", last)
        if code == "OK" and not call.is_right(body):
            code = WRONG_ANSWER
        outcomes.append(Outcome(call.kind, code, at - due[number], sent[number] - due[number]))
    return outcomes


def peak_rate(transport: Transport, calls: Sequence[Call], seconds: float) -> float:
    """Calls answered a second by a server that is kept busy. This alone is a closed loop."""
    started = ended = answered = 0
    with _no_collections():
        start = now = time.perf_counter()
        while started > ended or (now < start + seconds and started < MAX_CALLS):
            if now > start + seconds + DEADLINE_SECONDS:
                raise TimeoutError("The server stopped answering.")
            while now < start + seconds and started < min(ended + _SATURATING_CALLS, MAX_CALLS):
                call = calls[started % len(calls)]
                transport.send(started, call.path, call.payload)
                started += 1
            for reply in transport.receive(1.0):
                ended += 1
                answered += reply.code == "OK"
            now = time.perf_counter()
    if not answered:
        raise ConnectionError(f"The server answered no {calls[0].kind} call.")
    return answered / (now - start)


@contextmanager
def _no_collections() -> Iterator[None]:
    gc.disable()
    try:
        yield
    finally:
        gc.enable()
