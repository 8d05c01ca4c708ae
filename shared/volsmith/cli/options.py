"""Options that several commands share, and how they are read."""

import contextlib
import math
from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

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


def pricing_option(description: str, metavar: str | None = None) -> Any:
    return typer.Option(help=description, metavar=metavar, rich_help_panel="How to price")


AccuracyOption = Annotated[
    Literal["fast", "standard", "fine"], pricing_option("The size of a numerical engine's grid.")
]
FloorOption = Annotated[
    float, pricing_option("The least local vol of an uncertified surface.", "VOL")
]
EXPIRY_FORMS = "A date, a time with its offset, years, or a term such as 3M."


def refuse_overwriting(source: Path, *outputs: Path | None) -> None:
    """Keeps a slip of the keyboard from destroying the user's input, or one output with another."""
    taken = {source.resolve()}
    for path in filter(None, outputs):
        if path.resolve() in taken:
            raise InputError(f"{path} would be overwritten. Give each output a name of its own.")
        taken.add(path.resolve())


def parse_time(flag: str, written: str | None) -> date | None:
    """An ISO date, or an ISO time with its offset as an aware datetime."""
    if written is None:
        return None
    try:
        if len(written) <= len("2025-09-04"):
            return date.fromisoformat(written)
        instant = datetime.fromisoformat(written)
    except ValueError:
        instant = None
    if instant is None or instant.tzinfo is None:
        raise InputError(
            f"{flag} takes a date, or a time with its offset such as 2025-09-04T14:30-04:00, "
            f"not {written!r}.",
            flag.lstrip("-").replace("-", "_"),
        )
    return instant


def parse_expiry(written: str) -> float | date:
    """Years, or when the contract settles. Eight digits are a date."""
    with contextlib.suppress(InputError):
        return parse_time("--expiry", written) or math.nan
    with contextlib.suppress(ValueError):
        return float(written)
    from volsmith.readers.dates import tenor_years

    if (years := tenor_years(written)) is None:
        raise InputError(
            "--expiry takes a date, a time such as 2025-09-04T14:30-04:00, years, or a term such "
            f"as 3M, not {written!r}.",
            "expiry",
        )
    return years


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
        at: datetime | None = None
        with contextlib.suppress(ValueError):
            at, move = datetime.fromisoformat(when), float(size) if size else None
        if at is None or at.tzinfo is None:
            raise InputError(
                f"--event takes TIME[=MOVE], as in 2025-10-30T16:30-04:00=0.05, not {text!r}.",
                "events",
            )
        events.append(Event(at, move))
    return events
