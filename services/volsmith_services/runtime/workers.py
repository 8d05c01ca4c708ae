"""Child processes for fits, which would otherwise hold the interpreter lock against reads.

A cancelled call's child is killed, and a child that crashes fails only its own call. Parent and
child exchange frames that hold protobuf bytes or text: nothing is unpickled.
"""

import contextlib
import importlib
import json
import os
import signal
import socket
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable, Iterator, Sequence
from multiprocessing.connection import Connection
from typing import TYPE_CHECKING

from volsmith.errors import ServiceError, VolsmithError
from volsmith.wire.status import classify, rebuilt
from volsmith_services.runtime.logs import configure_logs

if TYPE_CHECKING:
    from volsmith_services.runtime.calls import Call

# A module-level generator function, from any number of byte strings to any number of them.
Job = Callable[..., Iterator[bytes]]

_ITEM, _DONE, _REFUSED, _BROKE = b"i", b"d", b"r", b"b"
_CANCEL_CHECK_SECONDS = 0.05
_EXIT_SECONDS = 20.0
# Enough for the scheduler to favour reads, and not so much that a busy server never fits.
_NICENESS = 3


class Workers:
    """Starts children as they are needed, and keeps them. Lanes bound how many that is."""

    def __init__(self, preload: Sequence[str]) -> None:
        self._preload = preload
        self._idle = [_Child(preload)]
        self._lock = threading.Lock()

    def run(self, job: Job, arguments: Sequence[bytes], call: "Call") -> Iterator[bytes]:
        call.check()
        child = self._take()
        try:
            yield from child.run(job, arguments, call)
        finally:
            if child.is_busy:
                child.stop()
            else:
                with self._lock:
                    self._idle.append(child)

    def close(self) -> None:
        with self._lock:
            while self._idle:
                self._idle.pop().stop()

    def _take(self) -> "_Child":
        with self._lock:
            while self._idle:
                if (child := self._idle.pop()).is_alive:
                    return child
                child.stop()
        return _Child(self._preload)


class _Child:
    def __init__(self, preload: Sequence[str]) -> None:
        ours, theirs = socket.socketpair()
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, str(theirs.fileno()), *preload],
                stdin=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                env=_environment(),
                # A terminal's Ctrl-C is for the server, which lets fits in progress finish.
                start_new_session=True,
            )
        self._pipe = Connection(ours.detach())
        self.is_busy = False

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def run(self, job: Job, arguments: Sequence[bytes], call: "Call") -> Iterator[bytes]:
        self.is_busy = True
        try:
            for frame in (f"{job.__module__} {job.__name__} {len(arguments)}".encode(), *arguments):
                self._pipe.send_bytes(frame)
            while (frame := self._receive(call)).startswith(_ITEM):
                yield frame[1:]
        except (EOFError, OSError):
            raise ServiceError(
                "The process that ran this fit died, perhaps for lack of memory.", "ABORTED"
            ) from None
        self.is_busy = False
        if frame.startswith(_REFUSED):
            raise rebuilt(*json.loads(frame[1:]))
        if frame.startswith(_BROKE):
            raise RuntimeError(f"A job failed in its process:\n{frame[1:].decode()}")

    def stop(self) -> None:
        """SIGTERM first, which lets a job that started Ray shut it down."""
        self._pipe.close()
        self._process.terminate()
        self._process.send_signal(signal.SIGCONT)  # A suspended process would never see it.
        try:
            self._process.wait(_EXIT_SECONDS)
        except subprocess.TimeoutExpired:
            os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait()

    def _receive(self, call: "Call") -> bytes:
        while not self._pipe.poll(_CANCEL_CHECK_SECONDS):
            call.check()
        return self._pipe.recv_bytes()


@contextlib.contextmanager
def exiting_cleanly() -> Iterator[None]:
    """For a job with processes of its own to stop: being cancelled unwinds it, not kills it."""
    previous = signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)


def _environment() -> dict[str, str]:
    """A child, and any Ray that it starts, has no use for the server's secrets."""
    from volsmith_services.runtime.settings import SECRETS, variable  # Not needed in a child.

    hidden = set(map(variable, SECRETS))
    kept = {name: value for name, value in os.environ.items() if name.upper() not in hidden}
    return {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", **kept}


def _work(pipe: Connection) -> None:
    while True:
        module, name, count = pipe.recv_bytes().decode().split()
        arguments = [pipe.recv_bytes() for _ in range(int(count))]
        try:
            for item in getattr(importlib.import_module(module), name)(*arguments):
                pipe.send_bytes(_ITEM + item)
        except VolsmithError as error:
            facts = [classify(error)[0], str(error), getattr(error, "field", "")]
            pipe.send_bytes(_REFUSED + json.dumps(facts).encode())
        except Exception:
            pipe.send_bytes(_BROKE + traceback.format_exc().encode(errors="replace"))
        else:
            pipe.send_bytes(_DONE)


def _main(descriptor: str, *preload: str) -> None:
    os.nice(_NICENESS)
    configure_logs("warning", "worker", secrets=())
    for module in preload:
        importlib.import_module(module)
    with contextlib.suppress(EOFError, OSError):  # The server has gone.
        _work(Connection(int(descriptor)))


if __name__ == "__main__":
    _main(*sys.argv[1:])
