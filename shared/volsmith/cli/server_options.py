"""The options of every command that talks to a server."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from volsmith.wire.channel import Tls


def connection_option(description: str, metavar: str | None = None, **more: Any) -> Any:
    return typer.Option(help=description, metavar=metavar, rich_help_panel="Connecting", **more)


TlsOption = Annotated[bool, connection_option("Use TLS, trusting the public roots.")]
TlsCaOption = Annotated[Path | None, connection_option("Use TLS, trusting this authority.", "PEM")]
TlsCertOption = Annotated[Path | None, connection_option("A certificate, for mutual TLS.", "PEM")]
TlsKeyOption = Annotated[Path | None, connection_option("That certificate's key.", "PEM")]
TimeoutOption = Annotated[
    float, connection_option("The longest that one call may take.", "SECONDS")
]


def security(tls: bool, ca: Path | None, cert: Path | None, key: Path | None) -> "Tls | None":
    from volsmith.wire.channel import Tls

    return Tls(ca, cert, key) if tls or ca or cert or key else None
