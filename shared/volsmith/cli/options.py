"""The options of a fit, for each command that makes one."""

from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from volsmith.errors import InputError

if TYPE_CHECKING:
    from volsmith.market.clock import Event

JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON.")]
ModelOption = Annotated[
    str,
    typer.Option(
        "--model",
        help="spline, mixture, mixture-term, s3, svi, sabr, vanna-volga, kahale, wang, fengler, "
        "benko or kernel.",
    ),
]
SettingsOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="NAME=VALUE",
        help="Change a setting, as in spline.mode=regular. `volsmith settings` lists them.",
    ),
]
EventsOption = Annotated[
    list[str] | None,
    typer.Option(
        "--event",
        metavar="TIME[=MOVE]",
        help="Earnings or another jump, as in 2025-10-30T16:30-04:00=0.05. With no move, the "
        "term structure gives it.",
    ),
]


def refuse_overwriting(source: Path, *outputs: Path | None) -> None:
    """Keeps a slip of the keyboard from destroying the user's input, or one output with another."""
    taken = {source.resolve()}
    for path in filter(None, outputs):
        if path.resolve() in taken:
            raise InputError(f"{path} would be overwritten. Give each output a name of its own.")
        taken.add(path.resolve())


def parse_settings(pairs: list[str] | None) -> dict[str, str]:
    settings = {}
    for pair in pairs or ():
        name, equals, value = pair.partition("=")
        if not equals:
            raise InputError(f"--set takes NAME=VALUE, not {pair!r}.", "settings")
        settings[name.strip()] = value
    return settings


def parse_events(texts: list[str] | None) -> list["Event"]:
    from volsmith.market.clock import Event

    events = []
    for text in texts or ():
        when, _, size = text.partition("=")
        try:
            at, move = datetime.fromisoformat(when), float(size) if size else None
        except ValueError:
            raise InputError(
                f"--event takes TIME[=MOVE], as in 2025-10-30T16:30-04:00=0.05, not {text!r}.",
                "events",
            ) from None
        events.append(Event(at, move))
    return events
