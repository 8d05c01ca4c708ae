"""The scheduler's rules, on a pool that runs each batch when it is waited for."""

from dataclasses import dataclass, field

from volsmith.universe.pool import Call, Failure, attempt
from volsmith.universe.scheduler import DIED, MOST_BATCH_SECONDS, run_flows, single


@dataclass
class Recorder:
    fatal: object = None
    batches: list = field(default_factory=list)
    cancelled: list = field(default_factory=list)
    is_on_ray, workers, capacity = True, 2, 4

    def submit(self, calls):
        self.batches.append(calls)
        return len(self.batches) - 1

    def wait(self, tickets):
        calls = self.batches[tickets[0]]
        dies = any(call.arguments == (self.fatal,) for call in calls)
        return tickets[0], None if dies else [attempt(call) for call in calls]

    def cancel(self, tickets):
        self.cancelled += tickets


def flows(count, cost=0.02):
    return (single(Call(abs, (-number,), cost)) for number in range(count))


def test_batches_are_capped_and_shrink_toward_the_end():
    pool = Recorder()
    assert sorted(run_flows(pool, flows(1000), 20)) == list(range(1000))
    costs = [sum(call.cost for call in batch) for batch in pool.batches]
    assert 0.9 * MOST_BATCH_SECONDS < max(costs) < 1.001 * MOST_BATCH_SECONDS
    assert costs == sorted(costs, reverse=True)
    assert costs[-2] < 0.1


def test_flows_start_only_as_workers_need_them_and_closing_cancels():
    pool, waiting = Recorder(), flows(10_000)
    results = run_flows(pool, waiting, 200)
    next(results)
    results.close()
    assert len(list(waiting)) > 9_700
    assert len(pool.cancelled) == pool.capacity


def test_a_flow_gets_its_values_in_order_from_separate_batches():
    def fan():
        return (yield [Call(abs, (-number,), 0.001) for number in range(3)])

    pool = Recorder()
    assert list(run_flows(pool, [fan()], 1)) == [[0, 1, 2]]
    assert len(pool.batches) == 3


def test_a_call_that_kills_its_worker_fails_alone():
    results = list(run_flows(Recorder(fatal=-7), flows(100), 2))
    results.remove(Failure(DIED))
    assert sorted(results) == [number for number in range(100) if number != 7]


def test_an_unforeseen_error_is_one_failure():
    assert "ZeroDivisionError" in attempt(Call(divmod, (1, 0), 0)).reason
