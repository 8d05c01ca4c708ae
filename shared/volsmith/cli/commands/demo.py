"""`volsmith demo`: the four services, end to end, on this machine."""

import contextlib
import json
import os
import secrets
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from volsmith.cli.chain_options import ChainOptions, with_chain_options
from volsmith.cli.options import ModelOption, SettingsOption, parse_settings, refuse_overwriting
from volsmith.cli.terminal import caveats, say
from volsmith.errors import InputError, ServiceError

if TYPE_CHECKING:
    from volsmith.api.surface import Surface
    from volsmith.calibration.diagnostics import ExpiryDiagnostics
    from volsmith.market.chain import Chain
    from volsmith.wire.client import Client

_START_SECONDS = 120
_MONEYNESS = (0.9, 0.95, 1.0, 1.05, 1.1)
_MOST_ROWS = 8
_PRICED_YEARS = 0.25


@with_chain_options
def command(
    reading: ChainOptions,
    file: Annotated[
        Path | None,
        typer.Argument(metavar="[FILE]", help="Option quotes. By default, a simulated chain."),
    ] = None,
    model: ModelOption = "spline",
    settings: SettingsOption = None,
    report: Annotated[Path, typer.Option(metavar="PAGE", help="Where to write the report.")] = Path(
        "out/demo.html"
    ),
) -> None:
    """Start the services on loopback, calibrate a chain, ask for vols and prices, and stop."""
    from volsmith.api.reporting import write_report
    from volsmith.wire.client import Client

    if file is not None:
        refuse_overwriting(file, report)
    chain, overrides = _chain(file, reading), parse_settings(settings)
    token = secrets.token_urlsafe()
    with _services(token) as address, Client(address, token=token, timeout=600) as client:
        print(f"The four services are listening on {address}.")
        kind = "simulated quotes" if chain.is_simulated else "quotes"
        print(
            f"\nCalibrateSurface: {len(chain):,} {kind} on {chain.underlying} at "
            f"{chain.as_of.isoformat()}",
            flush=True,
        )
        _show_fit(client.calibrate(chain, model, settings=overrides))
        surface = client.get_surface(chain.underlying, quotes=True)
        print(f"\nGetSurface: version {surface.version}, vols by strike over forward")
        _show_vols(surface)
        _show_prices(client, surface)
    report.parent.mkdir(parents=True, exist_ok=True)
    write_report(surface, report)
    print(f"\nThe services have stopped. The report is in {report.resolve()}")


def _chain(file: Path | None, reading: ChainOptions) -> "Chain":
    from volsmith.simulation.market import simulate

    if file is not None:
        return reading.chain(file)
    if reading != ChainOptions():
        raise InputError("The options for reading quotes need a FILE.", "file")
    return simulate().chain


@contextlib.contextmanager
def _services(token: str) -> Iterator[str]:
    """A server on a free port with a throwaway store, whatever the user's own settings are."""
    variables = {k: v for k, v in os.environ.items() if not k.upper().startswith("VOLSMITH_")}
    with tempfile.TemporaryDirectory(prefix="volsmith-demo-") as folder:
        log, store = Path(folder) / "server.log", f"sqlite:///{folder}/volsmith.db"
        with log.open("wb") as sink:
            server = subprocess.Popen(
                [sys.executable, "-P", "-m", "volsmith_services", "all", "--port=0"],
                env=variables | {"VOLSMITH_WRITE_TOKENS": token, "VOLSMITH_STORE": store},
                stderr=sink,
            )
        try:
            yield f"127.0.0.1:{_port(server, log)}"
        except ServiceError as error:
            if error.code == "INTERNAL":  # The log that the message points to is about to go.
                sys.stderr.write(log.read_text())
            raise
        finally:
            server.terminate()
            server.wait()


def _port(server: "subprocess.Popen[bytes]", log: Path) -> int:
    deadline = time.monotonic() + _START_SECONDS
    while server.poll() is None and time.monotonic() < deadline:
        for line in log.read_text().split("\n")[:-1]:
            if line.startswith("{") and (event := json.loads(line))["event"] == "listening":
                return int(event["port"])
        time.sleep(0.05)
    last_words = "".join(log.read_text().splitlines()[-1:])
    raise ServiceError(f"The services did not start. {last_words}", "UNAVAILABLE")


def _show_fit(surface: "Surface") -> None:
    diagnostics = surface.diagnostics
    proof = "proved free of arbitrage" if diagnostics.certified else "not certified"
    print(f"  {surface.model}, {len(surface.expiries)} expiries, {proof}")
    if diagnostics.scored:
        print(
            f"  {diagnostics.inside_share:.2%} of {diagnostics.scored:,} out-of-the-money quotes "
            "are priced inside their spreads"
        )
    say(*(f"  {line}" for line in caveats(diagnostics.assumptions, diagnostics.warnings)))


def _to_come(surface: "Surface") -> "list[ExpiryDiagnostics]":
    return [listed for listed in surface.diagnostics.expiries if listed.years > 0]


def _show_vols(surface: "Surface") -> None:
    import numpy as np

    print(f"  {'expiry':<10} {'forward':>10}" + "".join(f"{m:>8.0%}" for m in _MONEYNESS))
    expiries = [listed.settlement for listed in _to_come(surface)]
    for row in np.unique(np.linspace(0, len(expiries) - 1, _MOST_ROWS).round().astype(int)):
        forward = surface.forward(expiries[row])
        vols = np.asarray(surface.vol(forward * np.array(_MONEYNESS), expiries[row]))
        print(f"  {expiries[row]:%Y-%m-%d} {forward:>10,.2f}" + "".join(f"{v:>8.2%}" for v in vols))


def _show_prices(client: "Client", surface: "Surface") -> None:
    nearest = min(_to_come(surface), key=lambda listed: abs(listed.years - _PRICED_YEARS))
    expiry = nearest.settlement
    print(f"\nPriceVanilla: {surface.exercise.title()} options that expire on {expiry:%Y-%m-%d}")
    print(f"  {'':<4} {'strike':>10} {'price':>12} {'vol':>8} {'delta':>8} {'in library':>12}")
    for moneyness in _MONEYNESS:
        strike, is_call = float(f"{moneyness * surface.forward(expiry):.3g}"), moneyness >= 1
        served = client.price_vanilla(surface.underlying, strike, expiry, is_call, greeks=True)
        assert served.greeks is not None
        print(
            f"  {'call' if is_call else 'put':<4} {strike:>10,g} {served.price:>12.4f} "
            f"{served.vol:>8.2%} {served.greeks.delta:>8.3f} "
            f"{surface.price(strike, expiry, is_call):>12.4f}"
        )
