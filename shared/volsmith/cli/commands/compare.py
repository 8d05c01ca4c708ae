"""`volsmith compare`: several models on one chain, side by side."""

import json
import math
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from volsmith.cli.chain_options import ChainOptions, QuoteFile, with_chain_options
from volsmith.cli.options import EventsOption, SettingsOption, parse_events, parse_settings

if TYPE_CHECKING:
    from volsmith.calibration.comparison import ModelComparison

HEADINGS = ("Model", "Inside", "Vol error", "Expiries", "Time", "Arbitrage")
LEGEND = "Vol error is the median, in vol points. An arbitrage's worth is per share."


@with_chain_options
def command(
    file: QuoteFile,
    reading: ChainOptions,
    models: Annotated[
        list[str] | None,
        typer.Option(
            "--model", metavar="NAME", help="A model, or several with commas. By default, all."
        ),
    ] = None,
    settings: SettingsOption = None,
    events: EventsOption = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Fit several models, and show each one's inside share, vol error, arbitrage and time."""
    from volsmith.api.models import compare_models
    from volsmith.calibration.registry import MODEL_NAMES

    names = [name.strip() for given in models or MODEL_NAMES for name in given.split(",")]
    results = compare_models(
        reading.chain(file), names, settings=parse_settings(settings), events=parse_events(events)
    )
    if as_json:
        print(json.dumps([_record(result) for result in results], indent=2))
    else:
        print(*_table([HEADINGS, *map(_cells, results)]), "", LEGEND, sep="\n")
    if all(result.failure for result in results):
        raise typer.Exit(1)


def _record(result: "ModelComparison") -> dict[str, object]:
    return {name: value if value == value else None for name, value in asdict(result).items()}


def _table(rows: list[tuple[str, ...]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join((name.ljust(widths[0]), *map(str.rjust, figures, widths[1:]), text))
        for name, *figures, text in rows
    ]


def _cells(result: "ModelComparison") -> tuple[str, ...]:
    if result.failure:
        return result.model, "-", "-", "-", "-", f"failed: {result.failure}"
    return (
        result.model,
        "-" if math.isnan(result.inside_share) else f"{result.inside_share:.2%}",
        f"{100 * result.vol_error:.3f}",
        f"{result.expiries_fitted}/{result.expiries}",
        f"{1000 * result.seconds:,.0f} ms",
        _arbitrage(result),
    )


def _arbitrage(result: "ModelComparison") -> str:
    counts = {
        "butterfly": result.butterflies,
        "calendar": result.calendars,
        "other": result.other_arbitrages,
    }
    if found := ", ".join(f"{count} {kind}" for kind, count in counts.items() if count):
        return f"{found}; the worst is worth {result.worst_arbitrage:.2g}"
    return "none, proved" if result.certified else "none found"
