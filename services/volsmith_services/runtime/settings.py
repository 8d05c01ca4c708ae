"""A server's settings: flags first, then VOLSMITH_* variables, then files of secrets."""

import os
import re
import time
from pathlib import Path
from typing import Any, Literal, Self
from urllib.parse import unquote

from pydantic import Field, SecretStr, ValidationError, model_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from volsmith.errors import InputError
from volsmith.wire.channel import Tls, bearer, is_loopback

ENVIRONMENT_PREFIX = "VOLSMITH_"
# These have no flags, because every user of a machine can read a command line.
TOKENS = ("read_tokens", "write_tokens", "token")
SECRETS = (*TOKENS, "store")
_MIN_TOKEN_LENGTH = 8
_URL_PASSWORD = re.compile(r"://[^:/]*:(.+)@|[?&]password=([^&]+)")


class Settings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix=ENVIRONMENT_PREFIX,
        env_ignore_empty=True,
        frozen=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
    )

    host: str = "127.0.0.1"
    """The address to listen on."""
    port: int = Field(50051, ge=0, le=65535)
    """The gRPC port; 0 picks a free one and logs it."""
    health_port: int | None = Field(None, ge=0, le=65535)
    """Also serve health alone on this port, without TLS and apart from any overload."""
    max_connection_age_seconds: int = Field(0, ge=0, le=10**6)
    """Ask clients to reconnect this often, and so find new replicas; 0 is never."""
    processes: int = Field(1, ge=1, le=256)
    """Serving processes that share the port, to use several cores."""
    drain_delay_seconds: float = Field(0, ge=0)
    """How long to keep accepting calls after SIGTERM, while health says NOT_SERVING."""
    drain_seconds: float = Field(25, ge=0)
    """How long calls in flight then get to finish."""

    store: SecretStr = SecretStr("sqlite:///volsmith.db")
    """sqlite:///PATH or postgresql://USER:PASSWORD@HOST/DATABASE."""
    migrate: bool = True
    """Bring the store's schema up to date at start."""
    keep_versions: int = Field(0, ge=0, le=10**9)
    """Versions kept for each underlying; 0 keeps all."""
    keep_days: float = Field(0, ge=0, le=36_500)
    """Days for which a version is kept after it is published; 0 is for ever."""
    max_future_seconds: float | None = Field(None, ge=0)
    """Refuse quotes from further ahead of this machine's clock than this."""
    cache_megabytes: int = Field(256, ge=1)
    """The memory for cached surfaces in each process."""

    forwards_address: str | None = None
    """Where the calibration service finds ForwardService."""
    surface_address: str | None = None
    """Where the calibration and pricing services find SurfaceService."""
    ray_address: str | None = None
    """A Ray cluster for CalibrateUniverse."""
    ray_workers: int | None = Field(None, ge=0, le=1024)
    """Without a cluster, the workers of an embedded Ray; 0 is none. By default it goes by size."""

    read_tokens: SecretStr = SecretStr("")
    """Comma-separated bearer tokens that may read."""
    write_tokens: SecretStr = SecretStr("")
    """Comma-separated bearer tokens that may read and write."""
    token: SecretStr = SecretStr("")
    """The token that this server shows to the other services."""
    secrets_dir: Path | None = None
    """A folder with any of the files store, read_tokens, write_tokens and token."""
    tls_cert: Path | None = None
    """The server's PEM certificate chain, which it also shows to the other services."""
    tls_key: Path | None = None
    """The certificate's PEM private key."""
    tls_client_ca: Path | None = None
    """Require client certificates signed by this authority (mutual TLS)."""
    tls_ca: Path | None = None
    """Call the other services over TLS, trusting this authority."""
    allow_unauthenticated: bool = False
    """Permit a host other than loopback with neither tokens nor mutual TLS."""

    max_message_megabytes: int = Field(64, ge=1, le=2047)
    """The largest request."""
    max_batch_rows: int = Field(100_000, ge=1)
    """The most contracts in a batch."""
    max_grid_points: int = Field(100_000, ge=1)
    """The most points at which one call evaluates a surface."""
    max_concurrent_calls: int = Field(64, ge=4)
    """Calls in progress in each process."""
    max_pending_calls: int = Field(64, ge=1)
    """Calls of one method that may wait to be picked up."""
    max_calibrations: int = Field(4, ge=1)
    """Calibrations in progress, each in a child process."""
    max_streams: int = Field(256, ge=1)
    """Open streams of each streaming method."""

    log_level: Literal["debug", "info", "warning", "error"] = "info"
    """At debug, successful reads are logged too."""
    metrics_port: int | None = Field(None, ge=0, le=65535)
    """Serve Prometheus metrics on this port."""
    otlp_endpoint: str | None = None
    """Send OpenTelemetry traces to this OTLP/gRPC collector, such as http://localhost:4317."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name in TOKENS:
            for token in self.tokens(name):
                bearer(token)
                if len(token) < _MIN_TOKEN_LENGTH:
                    raise ValueError(f"Each token needs {_MIN_TOKEN_LENGTH} characters or more.")
        if (self.tls_cert is None) != (self.tls_key is None):
            raise ValueError("Give --tls-cert and --tls-key together.")
        if self.ray_address and self.ray_workers is not None:
            raise ValueError("Give --ray-address or --ray-workers, and not both.")
        if self.tls_client_ca and not self.tls_cert:
            raise ValueError("--tls-client-ca needs --tls-cert and --tls-key.")
        return self

    def require_safe_to_listen(self) -> None:
        is_guarded = self.has_tokens or self.tls_client_ca or is_loopback(self.host)
        if not (is_guarded or self.allow_unauthenticated):
            raise InputError(
                f"Anyone who can reach {self.host} could publish surfaces. Set "
                "VOLSMITH_WRITE_TOKENS or --tls-client-ca, or pass --allow-unauthenticated."
            )

    def refuse_future(self, unix_seconds: float, field: str) -> None:
        """A mistyped time would stay an underlying's latest until the clock caught up with it."""
        ahead = unix_seconds - time.time()
        if self.max_future_seconds is not None and ahead > self.max_future_seconds:
            raise InputError(f"The quotes' time is {ahead:,.0f} s in the future.", field)

    def tokens(self, name: str) -> list[str]:
        secret: SecretStr = getattr(self, name)
        return secret.get_secret_value().replace(",", " ").split()

    @property
    def has_tokens(self) -> bool:
        return bool(self.tokens("read_tokens") or self.tokens("write_tokens"))

    @property
    def slow_calls(self) -> int:
        """The calls in progress that any one kind of slow work may take."""
        return self.max_concurrent_calls // 4

    @property
    def peer_tls(self) -> Tls | None:
        if self.tls_ca is None and self.tls_cert is None:
            return None
        return Tls(self.tls_ca or self.tls_client_ca, self.tls_cert, self.tls_key)

    @property
    def secrets(self) -> list[str]:
        """Every string that must stay out of the logs."""
        found = _URL_PASSWORD.findall(self.store.get_secret_value())
        passwords = [first or second for first, second in found]
        tokens = [token for name in TOKENS for token in self.tokens(name)]
        return [*tokens, *passwords, *map(unquote, passwords)]


def load_settings(flags: dict[str, Any]) -> Settings:
    folder = flags.get("secrets_dir") or os.environ.get(f"{ENVIRONMENT_PREFIX}SECRETS_DIR")
    try:
        return Settings(**(_secret_files(Path(folder)) if folder else {}) | flags)
    except ValidationError as error:
        # Only the message: pydantic's own report quotes the input, which may be a secret.
        first = error.errors()[0]
        message = first["msg"].removeprefix("Value error, ").rstrip(".")
        for name in map(str, first["loc"][:1]):
            message = f"{flag(name)} ({variable(name)}): {message}"
        raise InputError(f"{message}.") from None


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def variable(name: str) -> str:
    return ENVIRONMENT_PREFIX + name.upper()


def _secret_files(folder: Path) -> dict[str, Any]:
    if not folder.is_dir():
        raise InputError(f"The secrets folder {folder} does not exist.")
    return {
        name: (folder / name).read_text(errors="replace").strip()
        for name in SECRETS
        if (folder / name).is_file() and not os.environ.get(variable(name))
    }
