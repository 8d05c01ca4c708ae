"""Several serving processes on one port, among which the kernel spreads connections."""

import os
import signal
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Sequence

from prometheus_client import multiprocess

from volsmith.errors import InputError
from volsmith_services.runtime.logs import log
from volsmith_services.runtime.metrics import SHARED_FOLDER
from volsmith_services.runtime.server import stop_event
from volsmith_services.runtime.settings import Settings

_INDEX = "VOLSMITH_PROCESS_INDEX"
_CHECK_SECONDS = 0.2


def process_index() -> int | None:
    """This process's place under a supervisor, if it has one."""
    return int(os.environ[_INDEX]) if _INDEX in os.environ else None


def stop_with_supervisor() -> None:
    """Standard input is a pipe from the supervisor, which closes however that dies."""

    def wait() -> None:
        os.read(0, 1)
        os.kill(os.getpid(), signal.SIGTERM)

    threading.Thread(target=wait, name="supervisor", daemon=True).start()


def supervise(command: Sequence[str], settings: Settings) -> int:
    """Runs `command` in each process, replaces any that is killed, and gives the exit status."""
    stop = stop_event()
    with _reserve(settings) as reservation, tempfile.TemporaryDirectory() as folder:
        port = reservation.getsockname()[1]

        def start(index: int) -> subprocess.Popen[bytes]:
            environment = os.environ | {_INDEX: str(index), SHARED_FOLDER: folder}
            return subprocess.Popen(
                [*command, f"--port={port}"], stdin=subprocess.PIPE, env=environment
            )

        children = [start(index) for index in range(settings.processes)]
        while not stop.wait(_CHECK_SECONDS):
            for index, child in enumerate(children):
                if (status := child.poll()) is None or stop.is_set():
                    continue
                if status > 0:  # It refused its settings, and would again.
                    stop.set()
                    break
                log.warning("replacing a process", pid=child.pid, status=status)
                multiprocess.mark_process_dead(child.pid, folder)  # type: ignore[no-untyped-call]
                children[index] = start(index)
        for child in children:
            child.terminate()
        return max(0, *(child.wait() for child in children))


def _reserve(settings: Settings) -> socket.socket:
    """Binds the port alone, to prove that it is free, and only then opens it to the children."""
    if sys.platform != "linux":
        raise InputError("--processes needs Linux. Elsewhere, run a server on each of some ports.")
    host = settings.host.strip("[]")
    reservation = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET)
    reservation.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    try:
        reservation.bind((host, settings.port))
    except OSError as error:
        reservation.close()
        raise InputError(
            f"The server can't listen on {host}:{settings.port}: {error.strerror}."
        ) from None
    reservation.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)
    return reservation
