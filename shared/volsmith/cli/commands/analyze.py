"""`volsmith analyze`: a saved surface's desk analytics, as a table."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from volsmith.cli.options import EXPIRY_FORMS, JsonOption, parse_expiry, refuse_overwriting
from volsmith.cli.terminal import say, say_json, title
from volsmith.errors import InputError

if TYPE_CHECKING:
    from volsmith.api.surface import Surface
    from volsmith.api.table import Table


class Name(StrEnum):
    TERM = "term"
    DELTAS = "deltas"
    STRIKES = "strikes"
    QUANTILES = "quantiles"
    MOMENTS = "moments"
    INDEX = "index"
    EARNINGS = "earnings"


class Convention(StrEnum):
    FORWARD = "forward"
    SPOT = "spot"


class Sticky(StrEnum):
    MONEYNESS = "moneyness"
    STRIKE = "strike"


_OPTIONS = {
    Name.TERM: {"expiry", "convention"},
    Name.DELTAS: {"expiry", "convention", "delta"},
    Name.STRIKES: {"expiry", "strike"},
    Name.QUANTILES: {"expiry", "probability"},
    Name.MOMENTS: {"expiry"},
    Name.INDEX: {"expiry"},
    Name.EARNINGS: set[str](),
}


def _repeated(text: str) -> Any:
    return typer.Option(help=f"{text} Repeat it for several.")


def _shift(text: str) -> Any:
    return typer.Option(help=text, rich_help_panel="Scenario")


def command(
    surface: Annotated[Path, typer.Argument(help="A saved surface.", show_default=False)],
    table: Annotated[
        Name,
        typer.Argument(
            help="term: ATM and forward vol, variance swaps, risk reversals and butterflies. "
            "deltas: strike and vol by delta. strikes: vol, prices and density by strike. "
            "quantiles and moments: of the distribution. index: the 30-day vol index. "
            "earnings: implied moves."
        ),
    ] = Name.TERM,
    expiry: Annotated[list[str] | None, _repeated(EXPIRY_FORMS)] = None,
    days: Annotated[list[float] | None, _repeated("An expiry in calendar days.")] = None,
    delta: Annotated[list[float] | None, _repeated("0.25 for a call, -0.25 for a put.")] = None,
    strike: Annotated[list[float] | None, _repeated("A strike.")] = None,
    probability: Annotated[list[float] | None, _repeated("A decimal, such as 0.05.")] = None,
    convention: Annotated[
        Convention | None, typer.Option(help="The kind of delta; forward by default.")
    ] = None,
    shift_spot: Annotated[float, _shift("Move the spot first: -0.05 is a fall of 5%.")] = 0.0,
    shift_vol: Annotated[float, _shift("Add this to every vol: 0.02 is two points.")] = 0.0,
    shift_days: Annotated[float, _shift("Let this many calendar days pass.")] = 0.0,
    sticky: Annotated[Sticky, _shift("What keeps its vol as the spot moves.")] = Sticky.MONEYNESS,
    out: Annotated[Path | None, typer.Option(help="Write a .csv or .parquet file.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Print or export a surface's term structure, delta grid, distribution or scenarios."""
    from volsmith.api.surface import load_surface
    from volsmith.market.time import ONE_DAY

    refuse_overwriting(surface, out)
    opened = load_surface(surface)
    if shift_spot or shift_vol or shift_days:
        opened = opened.scenario(
            spot=shift_spot, vol=shift_vol, days=shift_days, sticky=sticky.value
        )
    years = [opened.years(parse_expiry(text)) for text in expiry or ()]
    given = {
        "expiry": years + [each * ONE_DAY for each in days or ()],
        "delta": delta,
        "strike": strike,
        "probability": probability,
        "convention": convention and convention.value,
    }
    options = {name: value for name, value in given.items() if value}
    if unused := sorted(options.keys() - _OPTIONS[table]):
        raise InputError(f"The {table} table takes no {' or '.join(unused)}.", unused[0])
    result = _table(opened, table, options)
    if out:
        result.save(out)
    if as_json:
        say_json(result.to_polars().to_dicts())
    elif out:
        say(f"Wrote {out}")
    else:
        say(*_heading(opened, table, result), *result.to_text().splitlines())


def _table(surface: "Surface", name: Name, options: dict[str, Any]) -> "Table":
    from volsmith.analytics import tables
    from volsmith.api.table import Table
    from volsmith.market.time import ONE_DAY

    vols = surface.calibration.surface
    match name:
        case Name.TERM:
            return surface.term_structure(**options)
        case Name.DELTAS:
            if "expiry" in options:
                options["days"] = vols.years(options.pop("expiry")) / ONE_DAY
            return surface.delta_grid(**options)
        case Name.STRIKES:
            return surface.strike_grid(**options)
        case Name.QUANTILES:
            return surface.quantile_table(**options)
        case Name.MOMENTS:
            return surface.moment_table(**options)
        case Name.INDEX:
            return Table(
                tables.vol_indices(vols, vols.years(options.get("expiry", [30 * ONE_DAY])))
            )
        case Name.EARNINGS:
            return Table(tables.earnings(vols))


def _heading(surface: "Surface", name: Name, result: "Table") -> list[str]:
    heading = (
        f"{title(surface.calibration.surface)}, "
        f"spot {surface.spot:.6g}, {surface.model} model. Vols are decimals."
    )
    if name == Name.EARNINGS and not result["at"].size:
        return [heading, "The surface has no event. Give its time with `volsmith fit --event`."]
    return [heading]
