"""Every start of Ray, and every connection to it, goes through here.

Left alone, Ray looks up its route to a public address, listens on the interface that it finds,
asks three clouds' metadata servers which of them it is on, and reports its use.
"""

import contextlib
import importlib.util
import logging
import os
import secrets
import signal
import site
import socket
import sys
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from volsmith.errors import InputError, ServiceError

LOOPBACK = "127.0.0.1"
NOT_INSTALLED = "Ray is not installed. In Volsmith's source folder, run: pip install '.[ray]'"
# Only the batches in flight are in the store. Ray's default is 30% of the machine's memory.
STORE_BYTES_PER_WORKER = 100 * 2**20

_CLUSTER_SWITCH = "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"
_QUIET = {
    _CLUSTER_SWITCH: "0",  # On Linux too, this means loopback and no search for a route.
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": f"http://{LOOPBACK}:9/",  # It reports that reports are off.
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # Under `uv run`, workers would install packages.
    "RAY_DISABLE_FAILURE_SIGNAL_HANDLER": "1",  # It dumps a stack at a plain SIGTERM.
}
_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "POLARS_MAX_THREADS")
# A Unix socket's path has at most 103 bytes, and Ray's own part of it takes up to 83.
_LONGEST_TEMPORARY_PATH = 20
_CONNECT_SECONDS = 10.0


def is_installed() -> bool:
    return importlib.util.find_spec("ray") is not None


def is_connected() -> bool:
    """Whether this program has a Ray session already."""
    ray = sys.modules.get("ray")
    return ray is not None and bool(ray.is_initialized())


@contextlib.contextmanager
def embedded(workers: int) -> Iterator[None]:
    """A Ray of this process's own. Its processes and files go when the block ends."""
    home = os.environ.get("HOME")
    with confined(), _session("local", **node_options(workers)), _environment(HOME=home):
        yield


@contextlib.contextmanager
def connected(address: str) -> Iterator[None]:
    """A session on an existing cluster, which is left running."""
    with _without_probes():
        if address != "auto":
            _check_reachable(address)
        with _session(address):
            yield


@contextlib.contextmanager
def confined() -> Iterator[None]:
    """Nodes that start in this block listen on loopback, want a token, and contact nothing."""
    parent = tempfile.gettempdir()
    if len(parent) > _LONGEST_TEMPORARY_PATH and os.access("/tmp", os.W_OK):
        parent = "/tmp"
    with (
        _without_probes(),
        tempfile.TemporaryDirectory("", "", parent, ignore_cleanup_errors=True) as home,
    ):
        # Only a provider that is named in this file stops the metadata requests.
        (Path(home) / "ray_bootstrap_config.yaml").write_text("provider: {type: local}\n")
        try:
            with _environment(
                HOME=home,
                RAY_TMPDIR=home,
                PYTHONUSERBASE=site.getuserbase(),
                RAY_AUTH_MODE="token",  # Else any user of the machine could run code in it.
                RAY_AUTH_TOKEN=secrets.token_hex(32),
                **dict.fromkeys(_THREADS, "1"),
            ):
                _reload_token()
                yield
        finally:
            _reload_token()


def node_options(workers: int) -> dict[str, Any]:
    return {
        "num_cpus": workers,
        "num_gpus": 0,
        "resources": {"TPU": 0},  # A TPU's type would be asked of a metadata server.
        "object_store_memory": STORE_BYTES_PER_WORKER * workers,
        "include_dashboard": False,
    }


@contextlib.contextmanager
def _without_probes() -> Iterator[None]:
    if not is_installed():
        raise InputError(NOT_INSTALLED)
    with _environment(**_QUIET):
        from ray._private import ray_constants

        # Ray reads the switch when it is imported, which the user's program may have done.
        before, ray_constants.ENABLE_RAY_CLUSTER = ray_constants.ENABLE_RAY_CLUSTER, False
        try:
            yield
        finally:
            ray_constants.ENABLE_RAY_CLUSTER = before


@contextlib.contextmanager
def _session(address: str, **options: Any) -> Iterator[None]:
    import ray

    on_terminate = signal.getsignal(signal.SIGTERM)
    try:
        try:
            ray.init(address, logging_level=logging.ERROR, log_to_driver=False, **options)
        except Exception as error:  # Ray raises many kinds, some of them bare.
            action = "start" if address == "local" else f"connect to {address}"
            raise ServiceError(f"Ray could not {action}: {error}", "UNAVAILABLE") from error
        yield
    finally:
        ray.shutdown(wait_for_processes=True)
        if on_terminate is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, on_terminate)


def _check_reachable(address: str) -> None:
    """Ray would try a wrong address for minutes."""
    try:
        parts = urlsplit(address if "://" in address else f"//{address}")
        host, port = parts.hostname, parts.port
    except ValueError:
        host = port = None
    if not (host and port and parts.scheme in ("", "ray")):
        raise InputError(
            f"A Ray address is ray://HOST:PORT, HOST:PORT or auto, not {address!r}.", "address"
        )
    try:
        socket.create_connection((host, port), _CONNECT_SECONDS).close()
    except (OSError, UnicodeError) as error:
        raise ServiceError(f"No Ray cluster answers at {address}: {error}", "UNAVAILABLE") from None


def _reload_token() -> None:
    """Ray reads its token and its mode once, unless told to read them again."""
    core = importlib.import_module("ray._raylet")  # Its type stubs lack these two.
    core.Config.initialize("")
    core.AuthenticationTokenLoader.instance().reset_cache()


@contextlib.contextmanager
def _environment(**values: str | None) -> Iterator[None]:
    def apply(changes: dict[str, str | None]) -> None:
        for name, value in changes.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value

    before = {name: os.environ.get(name) for name in values}
    apply(values)
    try:
        yield
    finally:
        apply(before)
