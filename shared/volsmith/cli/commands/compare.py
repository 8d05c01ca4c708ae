"""`volsmith compare`: several models on one chain, side by side."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from volsmith.cli.chain_options import ChainOptions, QuoteFile, with_chain_options
from volsmith.cli.options import (
    EventsOption,
    JsonOption,
    SettingsOption,
    parse_events,
    parse_settings,
)
from volsmith.cli.terminal import aligned, figure, say, say_json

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
    as_json: JsonOption = False,
) -> None:
    """Fit several models, and show each one's inside share, vol error, arbitrage and time."""
    from volsmith.api.models import compare_models
    from volsmith.calibration.registry import MODEL_NAMES

    names = [name.strip() for given in models or MODEL_NAMES for name in given.split(",")]
    results = compare_models(
        reading.chain(file), names, settings=parse_settings(settings), events=parse_events(events)
    )
    if as_json:
        say_json([asdict(result) for result in results])
    else:
        say(*aligned([HEADINGS, *map(_cells, results)], "<>>>><"), "", LEGEND)
    if all(result.failure for result in results):
        raise typer.Exit(1)


def _cells(result: "ModelComparison") -> tuple[str, ...]:
    if result.failure:
        return result.model, "-", "-", "-", "-", f"failed: {result.failure}"
    return (
        result.model,
        figure(result.inside_share, ".2%"),
        figure(100 * result.vol_error, ".3f"),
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
