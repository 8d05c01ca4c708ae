"""`volsmith publish`: send quotes or saved surfaces to a running server."""

import dataclasses
import json
import math
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from volsmith.cli.chain_options import ChainOptions, with_chain_options
from volsmith.cli.options import (
    EventsOption,
    ModelOption,
    SettingsOption,
    parse_events,
    parse_settings,
)
from volsmith.errors import InputError, ServiceError, VolsmithError

if TYPE_CHECKING:
    from volsmith.wire.client import Client
    from volsmith.wire.published import SurfaceVersion


def _connection(description: str, metavar: str | None = None, **more: Any) -> Any:
    return typer.Option(help=description, metavar=metavar, rich_help_panel="Connecting", **more)


@with_chain_options
def command(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILES", help="Option quotes, or saved surfaces.")
    ],
    reading: ChainOptions,
    model: ModelOption = "spline",
    settings: SettingsOption = None,
    events: EventsOption = None,
    use_prior: Annotated[
        bool, typer.Option("--use-prior", help="Lean on the server's previous surface.")
    ] = False,
    use_reference: Annotated[
        bool, typer.Option("--use-reference", help="Fill gaps from the server's reference surface.")
    ] = False,
    mark_reference: Annotated[
        bool, typer.Option("--mark-reference", help="Make each surface its underlying's reference.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print a JSON line a surface.")] = False,
    server: Annotated[
        str,
        _connection(
            "The server, or its calibration service.", "HOST:PORT", envvar="VOLSMITH_SERVER"
        ),
    ] = "localhost:50051",
    surface_server: Annotated[
        str | None, _connection("The surface service, if it runs apart.", "HOST:PORT")
    ] = None,
    tls: Annotated[bool, _connection("Use TLS, trusting the public roots.")] = False,
    tls_ca: Annotated[Path | None, _connection("Use TLS, trusting this authority.", "PEM")] = None,
    tls_cert: Annotated[Path | None, _connection("A certificate, for mutual TLS.", "PEM")] = None,
    tls_key: Annotated[Path | None, _connection("That certificate's key.", "PEM")] = None,
    timeout: Annotated[float, _connection("The longest that one call may take.", "SECONDS")] = 600,
) -> None:
    """Publish surfaces to a server, which fits any files of quotes. A token is VOLSMITH_TOKEN."""
    from volsmith.api.surface import load_surface
    from volsmith.wire.channel import Tls
    from volsmith.wire.client import Client
    from volsmith.wire.files import is_saved_surface

    security = Tls(tls_ca, tls_cert, tls_key) if tls or tls_ca or tls_cert or tls_key else None
    jumps, overrides = parse_events(events), parse_settings(settings)

    def outcomes(file: Path, fitter: "Client", store: "Client") -> Iterator["SurfaceVersion | str"]:
        if is_saved_surface(file):
            yield store.publish(load_surface(file))
            return
        chains = reading.chains(file)
        if jumps and len({chain.underlying for chain in chains}) > 1:
            raise InputError("--event is for one underlying. Pick it with --underlying.", "events")
        for result in fitter.calibrate_universe(
            chains,
            model,
            settings=overrides,
            events={chain.underlying: jumps for chain in chains},
            prior="stored" if use_prior else None,
            reference="stored" if use_reference else None,
        ):
            yield result.version or f"{result.underlying}: {result.error}"

    failures = 0
    with (
        Client(server, tls=security, timeout=timeout) as fitter,
        Client(surface_server or server, tls=security, timeout=timeout) as store,
    ):
        for file in files:
            try:
                for outcome in outcomes(file, fitter, store):
                    if isinstance(outcome, str):
                        failures += _complain(outcome)
                        continue
                    if mark_reference:
                        outcome = store.mark_reference(outcome.underlying, outcome.version)
                    print(_json_line(outcome) if as_json else _line(outcome), flush=True)
            except ServiceError:
                raise
            except VolsmithError as error:  # One bad file doesn't stop the rest.
                failures += _complain(str(error))
    if failures:
        raise typer.Exit(1)


def _complain(message: str) -> int:
    print(f"error: {message}", file=sys.stderr)
    return 1


def _line(version: "SurfaceVersion") -> str:
    facts = [
        version.model,
        "certified" if version.certified else "not certified",
        "" if math.isnan(version.inside_share) else f"{version.inside_share:.2%} inside",
        "simulated" if version.is_simulated else "",
        "" if version.is_latest else "not the latest",
        "the reference" if version.is_reference else "",
    ]
    return (
        f"{version.underlying} at {version.as_of.isoformat()} is version {version.version}: "
        + ", ".join(filter(None, facts))
    )


def _json_line(version: "SurfaceVersion") -> str:
    facts = dataclasses.asdict(version) | {
        "as_of": version.as_of.isoformat(),
        "published": version.published.isoformat(),
        "inside_share": None if math.isnan(version.inside_share) else version.inside_share,
    }
    return json.dumps(facts)
