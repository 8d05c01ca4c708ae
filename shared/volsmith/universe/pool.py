"""Where calls run: in this process, on an embedded Ray, or on an existing cluster."""

import contextlib
import math
import os
import pickle
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from volsmith.errors import InputError, ServiceError, VolsmithError
from volsmith.universe import launcher
from volsmith.version import __version__

# What Ray and its workers' imports cost, in the same rough seconds as a call's `cost`.
START_SECONDS = 10.0
MAX_WORKERS = 1024
# An autoscaler adds workers only for tasks that are waiting, so a cluster is sent at least these.
_LEAST_CLUSTER_TASKS = 32
_POLL_SECONDS = 1.0


@dataclass(frozen=True, slots=True)
class Call:
    """A module-level function and its arguments. `cost` is its expected time, in seconds."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    cost: float


@dataclass(frozen=True, slots=True)
class Failure:
    """What a call gives in place of its value."""

    reason: str


def attempt(call: Call) -> Any:
    try:
        return call.function(*call.arguments)
    except VolsmithError as error:
        return Failure(str(error))
    except Exception as error:  # Even a fault of ours on one name must not stop the rest.
        return Failure(f"Volsmith failed unexpectedly, with {type(error).__name__}: {error}")


def _run_batch(version: str, calls: bytes) -> bytes:
    """Bytes in and out: Ray would otherwise lend arrays from its store, and keep them pinned."""
    if version != __version__:
        raise RuntimeError(f"the worker has Volsmith {__version__}, and the driver {version}")
    return pickle.dumps([attempt(call) for call in pickle.loads(calls)], pickle.HIGHEST_PROTOCOL)


class Pool(contextlib.ExitStack):
    """Starts Ray when `expect` is told of enough work, and stops it at the end of a `with` block.

    `workers` is the size of an embedded Ray, 0 for none, or None to choose by the work.
    """

    def __init__(self, address: str | None = None, workers: int | None = None) -> None:
        super().__init__()
        if workers is not None and not (isinstance(workers, int) and 0 <= workers <= MAX_WORKERS):
            raise InputError(f"workers must be a whole number up to {MAX_WORKERS}.", "workers")
        if address and workers is not None:
            raise InputError(
                "A cluster has its own workers. Give an address or workers.", "workers"
            )
        if (address or workers) and not launcher.is_installed():
            raise InputError(launcher.NOT_INSTALLED, "address" if address else "workers")
        self._address, self._wanted = address, workers
        self._task: Any = None
        self._is_embedded = False
        self.workers = 1
        self.place = "in process"
        self.notes: list[str] = []

    @property
    def is_on_ray(self) -> bool:
        return self._task is not None

    @property
    def capacity(self) -> int:
        """How many batches to have out: one running on each worker, and one waiting for it."""
        return max(2 * self.workers, 0 if self._is_embedded else _LEAST_CLUSTER_TASKS)

    def expect(self, seconds: float, longest: float = 0.0) -> None:
        """There is this much work ahead, of which `longest` can only be done in sequence."""
        if self.is_on_ray or self._wanted == 0 or not seconds:
            return
        workers = self._wanted or min(usable_cores(), math.ceil(seconds / START_SECONDS))
        saving = seconds - max(seconds / workers, longest)
        if not (self._address or self._wanted or saving > START_SECONDS):
            return
        if not launcher.is_installed():
            return self._stay(launcher.NOT_INSTALLED)
        if launcher.is_connected():
            self.place = "on this program's Ray session"
            if self._address or self._wanted:
                self.notes.append("Ray was connected already, so address and workers are not used.")
        elif self._address:
            self.enter_context(launcher.connected(self._address))
            self.place = f"on the Ray cluster at {self._address}"
        else:
            try:
                self.enter_context(launcher.embedded(workers))
            except ServiceError as error:
                if self._wanted:
                    raise
                return self._stay(str(error))
            self.place = f"on an embedded Ray with {workers} worker{'s' * (workers > 1)}"
            self._is_embedded = True
        import ray

        # Retries are the scheduler's, which can split a batch.
        self._task = ray.remote(num_cpus=1, max_retries=0)(_run_batch)
        self._count_workers()

    def submit(self, calls: Sequence[Call]) -> Any:
        """Starts a batch on Ray, and gives its ticket."""
        return self._task.remote(__version__, pickle.dumps(calls, pickle.HIGHEST_PROTOCOL))

    def wait(self, tickets: list[Any]) -> tuple[Any, list[Any] | None]:
        """The first batch to end, and its values; None if its worker or its node died."""
        import ray
        from ray.exceptions import RayError, RayTaskError

        try:
            while not (ended := ray.wait(tickets, timeout=_POLL_SECONDS)[0]):
                self._count_workers()
            if not self._is_embedded:
                self._count_workers()
        except (RayError, ConnectionError) as error:
            raise ServiceError(f"The Ray cluster was lost: {error}", "UNAVAILABLE") from None
        try:
            return ended[0], pickle.loads(ray.get(ended[0]))
        except RayTaskError as error:
            cause = str(error).strip().splitlines()[-1]
            raise ServiceError(
                f"Ray's workers need the same Volsmith as the driver. {cause}",
                "FAILED_PRECONDITION",
            ) from None
        except RayError:
            return ended[0], None

    def cancel(self, tickets: list[Any]) -> None:
        import ray

        for ticket in tickets:
            with contextlib.suppress(ray.exceptions.RayError, ConnectionError):
                ray.cancel(ticket)

    def _stay(self, reason: str) -> None:
        self._wanted = 0
        self.notes.append(f"This ran on one core, because {reason}")

    def _count_workers(self) -> None:
        import ray

        self.workers = max(int(ray.cluster_resources().get("CPU", 0)), 1)


def usable_cores() -> int:
    """Those that this process may run on, or its container's quota if that is less."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    try:
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
    except (OSError, ValueError):  # No such file, or a quota of "max".
        return cores or 1
    return min(cores or 1, math.ceil(quota / period))
