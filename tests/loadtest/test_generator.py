import numpy as np
import pytest

from loadtest import generator
from loadtest.generator import MAX_CALLS, Call, offer, peak_rate, poisson
from loadtest.transports import Reply

CALL = Call("echo", "/Echo", b"ping", lambda body: body == b"ping")


class Simulated:
    """One server and its queue, on a clock of its own. Call 0 may stall the sender."""

    def __init__(self, monkeypatch, service, stall=0.0, answers=None):
        self.now = self._free = 0.0
        self._service, self._stall, self._answers = service, stall, answers or {}
        self._replies = []
        monkeypatch.setattr(generator, "time", self)

    def perf_counter(self):
        return self.now

    def send(self, number, path, payload):
        self.now += self._stall * (number == 0)
        self._free = max(self._free, self.now) + self._service
        if answer := self._answers.get(number, ("OK", payload)):
            self._replies.append(Reply(number, *answer, self._free))

    def receive(self, seconds):
        if self._replies and self._replies[0].at <= self.now + seconds:
            self.now = max(self.now, self._replies[0].at)
            return [self._replies.pop(0)]
        self.now += seconds
        return []


def every_second(count):
    return [(float(second), CALL) for second in range(count)]


def test_a_slow_server_does_not_slow_the_arrivals(monkeypatch):
    outcomes = offer(Simulated(monkeypatch, service=3), every_second(4))
    assert [(each.seconds, each.late) for each in outcomes] == [(3, 0), (5, 0), (7, 0), (9, 0)]


def test_a_call_is_timed_from_when_it_was_due_even_if_it_was_sent_late(monkeypatch):
    outcomes = offer(Simulated(monkeypatch, service=0, stall=10), every_second(3))
    assert [(each.seconds, each.late) for each in outcomes] == [(10, 0), (9, 9), (8, 8)]


def test_a_bad_status_a_wrong_answer_and_silence_are_each_reported(monkeypatch):
    answers = {0: ("UNAVAILABLE", b""), 1: ("OK", b"pong"), 2: ()}
    outcomes = offer(Simulated(monkeypatch, service=0, answers=answers), every_second(4))
    assert [each.code for each in outcomes] == ["UNAVAILABLE", "WRONG_ANSWER", "NO_ANSWER", "OK"]


def test_the_peak_rate_is_the_servers_own(monkeypatch):
    assert peak_rate(Simulated(monkeypatch, service=0.004), [CALL], 1.0) == pytest.approx(250)


def test_arrivals_are_poisson_and_bounded_in_count():
    random = np.random.default_rng(0)
    gaps = np.diff([due for due, _ in poisson([CALL], 1000, 20, random)])
    assert (gaps.mean(), gaps.std()) == pytest.approx((1e-3, 1e-3), rel=0.03)
    assert len(poisson([CALL], 1e9, 20, random)) == MAX_CALLS
