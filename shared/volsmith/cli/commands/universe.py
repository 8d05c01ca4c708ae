"""`volsmith universe`: many underlyings or many dates, to a folder of surfaces."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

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
from volsmith.cli.terminal import complain, figure, say, say_json
from volsmith.errors import InputError

if TYPE_CHECKING:
    from volsmith.universe.summary import UniverseRun

_FAILURES_SHOWN = 10
_LOG_SECONDS = 10.0


@with_chain_options
def command(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILES", help="Files of option quotes, or folders.")
    ],
    reading: ChainOptions,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder for the surfaces and the summary.")
    ],
    model: ModelOption = "spline",
    settings: SettingsOption = None,
    events: EventsOption = None,
    address: Annotated[
        str | None,
        typer.Option(
            metavar="ray://HOST:PORT",
            envvar="VOLSMITH_RAY_ADDRESS",
            help="An existing Ray cluster.",
        ),
    ] = None,
    workers: Annotated[
        int | None,
        typer.Option(
            min=0,
            help="The size of an embedded Ray, or 0 for none. By default the job's size decides.",
        ),
    ] = None,
    independent: Annotated[
        bool,
        typer.Option("--independent", help="Carry no Kalman state or prior between snapshots."),
    ] = False,
    follow_on: Annotated[
        bool,
        typer.Option("--follow-on", help="Start each name from the last run's surface in DIR."),
    ] = False,
    pages: Annotated[
        int, typer.Option(min=0, help="How many names get their own page, worst fits first.")
    ] = 20,
    strict: Annotated[
        bool, typer.Option("--strict", help="Exit with status 1 if any name or file fails.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Fit every underlying and instant in the files. Run it again to resume."""
    from volsmith.universe.run import fit_universe

    if events and not reading.underlying:
        raise InputError("--event is for one underlying. Pick it with --underlying.", "events")
    # Ray prints its news of dead nodes, which must not end up in the JSON.
    with _progress() as progress, contextlib.redirect_stdout(sys.stderr):
        run = fit_universe(
            files,
            out,
            model,
            settings=parse_settings(settings),
            events={reading.underlying or "": parse_events(events)} if events else None,
            address=address,
            workers=workers,
            independent=independent,
            follow_on=follow_on,
            pages=pages,
            progress=progress,
            **reading.keywords(),
        )
    for row in run.failures[:_FAILURES_SHOWN]:
        subject = f"{row.underlying} at {row.as_of.isoformat()}" if row.as_of else row.source
        complain(f"{subject}: {row.error}", "failed")
    if as_json:
        counts = {"fitted": len(run.fitted), "failed": len(run.failures)}
        say_json(counts | asdict(run) | {"folder": str(run.folder)})
    else:
        say(*_lines(run))
    if not run.fitted or (strict and run.failures):
        raise typer.Exit(1)


def _lines(run: "UniverseRun") -> Iterator[str]:
    from volsmith.calibration.diagnostics import share
    from volsmith.universe.folder import INDEX, SUMMARY

    def counted(count: int, noun: str) -> str:
        return f"{count:,} {noun}{'s' * (count != 1)}"

    fitted = run.fitted
    names, scored = {row.underlying for row in fitted}, sum(row.scored for row in fitted)
    simulated = " (simulated)" * any(row.is_simulated for row in fitted)
    yield (
        f"Fitted {counted(len(fitted), 'surface')} of {counted(len(names), 'underlying')}"
        f"{simulated} {run.place}. {len(run.failures):,} failed."
    )
    if run.reused:
        yield f"Kept from an earlier run with the same quotes and settings: {run.reused:,}."
    if fitted:
        inside = figure(share(sum(row.inside for row in fitted), scored), ".2%")
        certified = sum(row.certified for row in fitted)
        yield f"Inside share {inside} of {scored:,} quotes. {certified:,} proved free of arbitrage."
    yield from run.notes
    yield f"Wrote {run.folder / SUMMARY} and {run.folder / INDEX}"


@contextlib.contextmanager
def _progress() -> Iterator[Callable[[str, int, int], None]]:
    """Bars on a terminal, and a line now and then in a log."""
    if not sys.stderr.isatty():
        last = time.monotonic()

        def log(stage: str, done: int, total: int) -> None:
            nonlocal last
            if time.monotonic() - last > _LOG_SECONDS:
                last = time.monotonic()
                print(f"{stage}: {done:,} of {total:,}", file=sys.stderr)

        yield log
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress, TaskID, TimeElapsedColumn

    columns = *Progress.get_default_columns()[:2], MofNCompleteColumn(), TimeElapsedColumn()
    tasks: dict[str, TaskID] = {}
    with Progress(*columns, console=Console(stderr=True), refresh_per_second=4) as bars:

        def draw(stage: str, done: int, total: int) -> None:
            if stage not in tasks:
                tasks[stage] = bars.add_task(stage.capitalize(), total=total)
            bars.update(tasks[stage], completed=done)

        yield draw
