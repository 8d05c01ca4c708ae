"""`volsmith price`: one contract, or a file of them, on a saved or a served surface."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from volsmith.cli import server_options
from volsmith.cli.options import (
    EXPIRY_FORMS,
    AccuracyOption,
    FloorOption,
    JsonOption,
    parse_expiry,
    pricing_option,
    refuse_overwriting,
)
from volsmith.cli.terminal import complain, say, say_json, title
from volsmith.errors import InputError

if TYPE_CHECKING:
    from volsmith.api.surface import Surface

MOST_PROBLEMS_SHOWN = 20


def _contract(description: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=description, metavar=metavar, rich_help_panel="One contract")


def command(
    source: Annotated[
        str,
        typer.Argument(metavar="SURFACE", help="A saved surface, or with --server an underlying."),
    ],
    contracts: Annotated[
        Path | None,
        typer.Argument(metavar="[CONTRACTS]", help="A file with strike, expiry and type columns."),
    ] = None,
    strike: Annotated[float | None, _contract("The strike.", metavar="PRICE")] = None,
    expiry: Annotated[str | None, _contract(EXPIRY_FORMS, metavar="WHEN")] = None,
    is_call: Annotated[bool | None, _contract("The type.", "--call/--put")] = None,
    exercise: Annotated[
        Literal["european", "american"] | None,
        _contract("By default the listed style, and European for a digital or a barrier."),
    ] = None,
    digital: Annotated[bool, _contract("Pay one unit of cash.", "--digital")] = False,
    lower_barrier: Annotated[float | None, _contract("A barrier below.", metavar="PRICE")] = None,
    upper_barrier: Annotated[float | None, _contract("A barrier above.", metavar="PRICE")] = None,
    knock: Annotated[Literal["out", "in"], _contract("What a barrier does.")] = "out",
    rebate: Annotated[float, _contract("Paid in place of the option.", metavar="CASH")] = 0.0,
    rebate_at: Annotated[
        Literal["hit", "expiry"], _contract("When a knock-out's rebate is paid.")
    ] = "hit",
    greeks: Annotated[bool, typer.Option("--greeks", help="Add the Greeks.")] = False,
    engine: Annotated[
        Literal["auto", "pde"], pricing_option("pde prices all under local vol.")
    ] = "auto",
    accuracy: AccuracyOption = "standard",
    spot: Annotated[
        float | None, pricing_option("A newer spot than the surface's.", "PRICE")
    ] = None,
    dynamics: Annotated[
        str,
        pricing_option("sticky-strike, sticky-moneyness or a skew-stickiness ratio.", "NAME|RATIO"),
    ] = "sticky-strike",
    floor: FloorOption = 0.01,
    out: Annotated[Path | None, typer.Option(help="Write a .csv or .parquet table.")] = None,
    as_json: JsonOption = False,
    server: Annotated[
        str | None,
        server_options.connection_option("The server, or its surface service.", "HOST:PORT"),
    ] = None,
    version: Annotated[
        int | None, server_options.connection_option("In place of the latest surface.", "NUMBER")
    ] = None,
    tls: server_options.TlsOption = False,
    tls_ca: server_options.TlsCaOption = None,
    tls_cert: server_options.TlsCertOption = None,
    tls_key: server_options.TlsKeyOption = None,
    timeout: server_options.TimeoutOption = 120,
) -> None:
    """Price one option, or a file of them: vanillas, digitals and barriers, with Greeks."""
    from volsmith.api.pricing import exotic_terms
    from volsmith.cli.price_table import Batch, columns_of, read_batch
    from volsmith.pricing.contracts import Contracts
    from volsmith.pricing.terms import Terms
    from volsmith.pricing.valuation import value

    terms = Terms(engine, accuracy, spot, _number_or(dynamics), floor)
    described = (strike, expiry, is_call, exercise, lower_barrier, upper_barrier)
    is_described = any(each is not None for each in described) or digital or rebate or knock == "in"
    if contracts and is_described:
        raise InputError("Give a file of contracts or the options of one contract, not both.")
    for path in filter(None, (contracts, None if server else Path(source))):
        refuse_overwriting(path, out)
    if server:
        from volsmith.wire.client import Client

        security = server_options.security(tls, tls_ca, tls_cert, tls_key)
        with Client(server, tls=security, timeout=timeout) as client:
            served = client.get_surface(source, version=version)
        surface, version = served.calibration.surface, served.version
    elif version is not None:
        raise InputError("--version picks a server's surface. Give --server too.", "version")
    else:
        surface = _saved(Path(source)).calibration.surface

    if contracts:
        batch = read_batch(contracts, surface)
    elif strike is None or expiry is None or is_call is None:
        raise InputError("Give --strike, --expiry and --call or --put, or a file of contracts.")
    else:
        when, payoff = parse_expiry(expiry), "digital" if digital else "vanilla"
        exotic = exotic_terms(payoff, lower_barrier, upper_barrier, knock, rebate, rebate_at)
        one = Contracts.of(strike, surface.years(when), is_call, exercise == "american", **exotic)
        batch = Batch(one.in_listed_style(surface.exercise, exercise is None), [when], [""], {})
    valuation = value(surface, batch.contracts, terms, greeks)
    if not contracts:
        valuation.require_ok()
    facts = {
        "underlying": surface.underlying,
        "as_of": surface.as_of,
        "version": version,
        "is_simulated": surface.is_simulated,
        "spot": valuation.spot,
        "notes": batch.notes,
    }
    _show(title(surface), facts, columns_of(batch, valuation), out, as_json)


def _saved(path: Path) -> "Surface":
    from volsmith.api.surface import load_surface
    from volsmith.wire.files import is_saved_surface

    if not is_saved_surface(path):
        raise InputError(
            f"{path} is not a saved surface. Make one with: volsmith fit QUOTES --out surface.pb"
        )
    return load_surface(path)


def _number_or(text: str) -> Any:
    try:
        return float(text)
    except ValueError:
        return text


def _show(
    subject: str,
    facts: dict[str, Any],
    columns: dict[str, list[Any]],
    out: Path | None,
    as_json: bool,
) -> None:
    """Exits with an error if any row has no price, once the rest are shown."""
    from volsmith.cli.price_table import lines_of
    from volsmith.report.tables import write_table

    if out:
        write_table(columns, out)
    bad = [row for row, problem in enumerate(columns["problem"]) if problem]
    if as_json:
        rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
        say_json(facts | ({"contracts": rows} if "row" in columns else rows[0]))
    else:
        heading = [
            subject,
            f"version {facts['version']}" if facts["version"] else "",
            f"spot {facts['spot']:.8g}",
        ]
        count = len(columns["price"])
        body = [f"Priced {count - len(bad):,} of {count:,} to {out}"] if out else lines_of(columns)
        say(", ".join(filter(None, heading)), *body, *facts["notes"])
    for row in bad[:MOST_PROBLEMS_SHOWN]:
        complain(f"row {columns['row'][row]}: {columns['problem'][row]}")
    if len(bad) > MOST_PROBLEMS_SHOWN:
        complain(f"and {len(bad) - MOST_PROBLEMS_SHOWN:,} more rows")
    if bad:
        raise typer.Exit(1)
