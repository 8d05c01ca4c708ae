"""`volsmith fit`: a quote file to a surface."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from volsmith.cli.chain_options import ChainOptions, QuoteFile, with_chain_options
from volsmith.cli.options import (
    EventsOption,
    JsonOption,
    ModelOption,
    SettingsOption,
    parse_events,
    parse_settings,
    refuse_overwriting,
)
from volsmith.cli.terminal import say, say_json


@with_chain_options
def command(
    file: QuoteFile,
    reading: ChainOptions,
    model: ModelOption = "spline",
    out: Annotated[
        Path | None, typer.Option(help="Save the surface: JSON if it ends in .json, else binary.")
    ] = None,
    report: Annotated[Path | None, typer.Option(help="Write an interactive HTML page.")] = None,
    as_json: JsonOption = False,
    arbitrage: Annotated[
        bool, typer.Option("--arbitrage", help="List the arbitrage in the quotes and the surface.")
    ] = False,
    to_spline: Annotated[
        bool, typer.Option("--to-spline", help="Convert the fit to the nearest certified spline.")
    ] = False,
    prior: Annotated[
        Path | None,
        typer.Option(help="An earlier saved surface, to lean on and to smooth dividends from."),
    ] = None,
    reference: Annotated[
        Path | None, typer.Option(help="A trusted saved surface, to fill gaps for `mixture`.")
    ] = None,
    settings: SettingsOption = None,
    events: EventsOption = None,
) -> None:
    """Fit a surface to a file of quotes, and show how each expiry went."""
    from volsmith.api.fitting import fit, quote_arbitrage
    from volsmith.api.surface import load_surface
    from volsmith.calibration.pipeline import check_settings
    from volsmith.cli.fit_summary import arbitrage_lines, summary_lines, summary_record

    overrides = parse_settings(settings)
    check_settings(model, overrides)
    refuse_overwriting(file, out, report)
    chain, earlier = reading.chain(file), load_surface(prior) if prior else None
    surface = fit(
        chain,
        model,
        settings=overrides,
        events=parse_events(events),
        prior=earlier,
        reference=reference,
        state=earlier.diagnostics.forwards.state if earlier else None,
    )
    if to_spline:
        surface = surface.to_spline()
    if out:
        surface.save(out)
    if report:
        from volsmith.api.reporting import write_report

        write_report(surface, report)
    found = {}
    if arbitrage:
        of_quotes = {name: text for name, text in overrides.items() if not name.startswith(model)}
        found = {
            "quotes": quote_arbitrage(chain, settings=of_quotes),
            "surface": surface.arbitrage(),
        }
    if as_json:
        say_json(summary_record(surface) | {f"{k}_arbitrage": asdict(v) for k, v in found.items()})
        return
    say(*summary_lines(surface))
    for subject, its_report in found.items():
        say("", *arbitrage_lines(f"the {subject}", its_report))
    say(*(f"Wrote {path}" for path in (out, report) if path))
