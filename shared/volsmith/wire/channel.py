"""A gRPC channel that balances across replicas, retries with backoff and carries a token."""

import ipaddress
import json
import re
import socket
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import grpc

from volsmith.errors import InputError, ReadError, ServiceError

MAX_MESSAGE_BYTES = 256 * 2**20

# Every call is safe to repeat: a publish is known by its content and a snapshot by its time.
# CANCELLED is how an overloaded or stopping server sheds a call that it never started. Throttling
# stops the retries when many calls fail, so that they can't deepen an overload.
SERVICE_CONFIG = {
    "loadBalancingConfig": [{"round_robin": {}}],
    "methodConfig": [
        {
            "name": [{}],
            "retryPolicy": {
                "maxAttempts": 5,
                "initialBackoff": "0.05s",
                "maxBackoff": "1s",
                "backoffMultiplier": 2.5,
                "retryableStatusCodes": ["UNAVAILABLE", "CANCELLED"],
            },
        }
    ],
    "retryThrottling": {"maxTokens": 200, "tokenRatio": 0.2},
}
_OPTIONS: dict[str, int | str] = {
    "grpc.service_config": json.dumps(SERVICE_CONFIG),
    "grpc.service_config_disable_resolution": 1,
    "grpc.max_receive_message_length": MAX_MESSAGE_BYTES,
    # A request larger than this buffer would not be retried.
    "grpc.per_rpc_retry_buffer_size": 16 * 2**20,
    # gRPC's defaults leave a restarted replica unused for up to two minutes.
    "grpc.initial_reconnect_backoff_ms": 100,
    "grpc.max_reconnect_backoff_ms": 500,
    "grpc.dns_min_time_between_resolutions_ms": 2_000,
    # A peer that vanishes without closing its socket would otherwise stall a stream for good.
    "grpc.keepalive_time_ms": 10_000,
    "grpc.http2.ping_timeout_ms": 10_000,
    "grpc.http2.max_pings_without_data": 0,
}
_TOKEN = re.compile(r"[!-~]+")

File = str | PathLike[str]


@dataclass(frozen=True, slots=True)
class Tls:
    """PEM files. Without `ca` the public roots are trusted; `cert` and `key` are for mutual TLS."""

    ca: File | None = None
    cert: File | None = None
    key: File | None = None

    def __post_init__(self) -> None:
        if (self.cert is None) != (self.key is None):
            raise InputError("Give a TLS certificate and its key together.", "tls")


def open_channel(target: str, tls: Tls | None = None) -> grpc.Channel:
    """A channel to `host:port`, to every address of that host, or to a comma-separated list."""
    options = dict(_OPTIONS)
    addresses = [address.strip() for address in str(target).split(",")]
    if not (isinstance(target, str) and all(addresses)) or target.isdecimal():
        raise InputError(f"A server's address must be host:port, not {target!r}.", "target")
    if all(is_loopback(address.rpartition(":")[0]) for address in addresses):
        options["grpc.enable_http_proxy"] = 0
    if len(addresses) > 1 and not target.startswith(("ipv4:", "ipv6:")):
        options["grpc.default_authority"] = addresses[0]
        target = "ipv4:" + ",".join(map(_numeric, addresses))
    if tls is None:
        return grpc.insecure_channel(target, list(options.items()))
    credentials = grpc.ssl_channel_credentials(
        read_pem(tls.ca), read_pem(tls.key), read_pem(tls.cert)
    )
    return grpc.secure_channel(target, credentials, list(options.items()))


def bearer(token: str | None) -> tuple[tuple[str, str], ...]:
    """The metadata that presents a token."""
    if not token:
        return ()
    if not _TOKEN.fullmatch(token):
        raise InputError("A token must be printable ASCII with no spaces.", "token")
    return (("authorization", f"Bearer {token}"),)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host == "localhost"


def read_pem(path: File | None) -> bytes | None:
    if path is None:
        return None
    try:
        content = Path(path).read_bytes()
    except OSError as error:
        raise ReadError(f"The TLS file {path} can't be read: {error.strerror}.") from None
    if b"-----BEGIN " not in content:
        raise ReadError(f"The TLS file {path} is not in PEM format.")
    return content


def _numeric(address: str) -> str:
    """gRPC takes a list of addresses only as numbers."""
    host, _, port = address.rpartition(":")
    if not (host and port.isdecimal()):
        raise InputError(f"A server's address must be host:port, not {address!r}.", "target")
    try:
        return f"{socket.gethostbyname(host)}:{port}"
    except (OSError, UnicodeError):
        raise ServiceError(f"The host {host!r} has no IPv4 address.", "UNAVAILABLE") from None
