"""`volsmith reprice`: how closely the local-vol PDE gives back a surface and its quotes."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from volsmith.cli.chain_options import ChainOptions, with_chain_options
from volsmith.cli.options import (
    AccuracyOption,
    FloorOption,
    JsonOption,
    ModelOption,
    SettingsOption,
    parse_settings,
    refuse_overwriting,
)
from volsmith.cli.terminal import aligned, figure, say, say_json, title

if TYPE_CHECKING:
    from volsmith.pricing.repricing import Repricing

# Up to this many contracts are listed one by one. More are summed up by expiry.
MOST_LISTED = 100
BASIS_POINTS = 1e4


@with_chain_options
def command(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="Option quotes to fit, or a saved surface.")
    ],
    reading: ChainOptions,
    model: ModelOption = "spline",
    settings: SettingsOption = None,
    accuracy: AccuracyOption = "standard",
    floor: FloorOption = 0.01,
    out: Annotated[
        Path | None, typer.Option(help="Write every contract to a .csv or .parquet table.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Reprice quotes, or a saved surface's own prices, through its local vol and the PDE."""
    from volsmith.api.fitting import fit
    from volsmith.api.surface import load_surface
    from volsmith.report.tables import write_table
    from volsmith.wire.files import is_saved_surface

    refuse_overwriting(file, out)
    chain = None if is_saved_surface(file) else reading.chain(file)
    overrides = parse_settings(settings)
    surface = load_surface(file) if chain is None else fit(chain, model, settings=overrides)
    table = surface.repricing(chain, accuracy=accuracy, floor=floor)
    columns = {name: column.tolist() for name, column in table.columns().items()}
    if out:
        write_table(columns, out)
    if as_json:
        totals = ("mean_absolute_relative_error", "largest_vol_error", "floored_points")
        say_json({name: getattr(table, name) for name in totals} | {"columns": columns})
        return
    rows = _by_contract(columns) if len(table.strike) <= MOST_LISTED else _by_expiry(table)
    against = "the surface" if chain is None else "the market"
    say(
        title(surface.calibration.surface),
        *aligned(rows, ">"),
        f"Mean absolute relative error against {against}: "
        + figure(table.mean_absolute_relative_error, ".3%"),
        "Largest vol error against the surface: "
        f"{figure(table.largest_vol_error * BASIS_POINTS, '.3f')} bp",
        f"Floored points: {table.floored_points:,}",
        *([f"Wrote {out}"] if out else []),
    )


def _by_contract(columns: dict[str, list[Any]]) -> list[list[str]]:
    header = ["years", "strike", "type", "market", "surface", "PDE", "error", "vol error, bp"]
    return [header] + [
        [
            f"{years:.4f}",
            f"{strike:.8g}",
            "call" if is_call else "put",
            *(f"{price:.6g}" for price in prices),
            figure(error, "+.2%"),
            figure(vol_error * BASIS_POINTS, "+.3f"),
        ]
        for years, strike, is_call, *prices, error, vol_error in zip(*columns.values(), strict=True)
    ]


def _by_expiry(table: "Repricing") -> list[list[str]]:
    header = ["years", "contracts", "mean absolute error", "largest vol error, bp"]
    return [header] + [
        [
            f"{part.years[0]:.4f}",
            f"{len(part.years):,}",
            figure(part.mean_absolute_relative_error, ".3%"),
            figure(part.largest_vol_error * BASIS_POINTS, ".3f"),
        ]
        for part in table.by_expiry()
    ]
