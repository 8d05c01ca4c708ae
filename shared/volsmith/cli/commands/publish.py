"""`volsmith publish`: send quotes or saved surfaces to a running server."""

import dataclasses
import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeAlias

import typer

from volsmith.cli.chain_options import ChainOptions, with_chain_options
from volsmith.cli.options import (
    EventsOption,
    JsonOption,
    ModelOption,
    SettingsOption,
    parse_events,
    parse_settings,
)
from volsmith.cli.server_options import (
    TimeoutOption,
    TlsCaOption,
    TlsCertOption,
    TlsKeyOption,
    TlsOption,
    connection_option,
    security,
)
from volsmith.cli.terminal import complain, say, say_json
from volsmith.errors import InputError, ServiceError, VolsmithError

if TYPE_CHECKING:
    from volsmith.wire.client import Client
    from volsmith.wire.published import SurfaceVersion

# A version, or why there is none.
Outcome: TypeAlias = "SurfaceVersion | str"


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
    as_json: JsonOption = False,
    server: Annotated[
        str,
        connection_option(
            "The server, or its calibration service.", "HOST:PORT", envvar="VOLSMITH_SERVER"
        ),
    ] = "localhost:50051",
    surface_server: Annotated[
        str | None, connection_option("The surface service, if it runs apart.", "HOST:PORT")
    ] = None,
    tls: TlsOption = False,
    tls_ca: TlsCaOption = None,
    tls_cert: TlsCertOption = None,
    tls_key: TlsKeyOption = None,
    timeout: TimeoutOption = 600,
) -> None:
    """Publish surfaces to a server, which fits any files of quotes. A token is VOLSMITH_TOKEN."""
    from volsmith.api.surface import load_surface
    from volsmith.wire.client import Client
    from volsmith.wire.files import is_saved_surface

    secured = security(tls, tls_ca, tls_cert, tls_key)
    jumps, overrides = parse_events(events), parse_settings(settings)

    def outcomes(file: Path, fitter: "Client", store: "Client") -> Iterator[Outcome]:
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

    published, failures = [], []
    with (
        Client(server, tls=secured, timeout=timeout) as fitter,
        Client(surface_server or server, tls=secured, timeout=timeout) as store,
    ):
        for file in files:
            for outcome in _or_failure(outcomes(file, fitter, store)):
                if isinstance(outcome, str):
                    failures.append(outcome)
                    complain(outcome)
                    continue
                if mark_reference:
                    outcome = store.mark_reference(outcome.underlying, outcome.version)
                published.append(dataclasses.asdict(outcome))
                if not as_json:
                    say(_line(outcome))
    if as_json:
        say_json({"published": published, "failures": failures})
    if failures:
        raise typer.Exit(1)


def _or_failure(outcomes: Iterator[Outcome]) -> Iterator[Outcome]:
    """One bad file doesn't stop the rest, but a server that refuses would refuse them all."""
    try:
        yield from outcomes
    except ServiceError:
        raise
    except VolsmithError as error:
        yield str(error)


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
