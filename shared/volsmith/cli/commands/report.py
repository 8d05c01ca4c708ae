"""`volsmith report`: saved surfaces as a page."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from volsmith.cli.terminal import say


class Kind(StrEnum):
    AUTO = "auto"
    SURFACE = "surface"
    SERIES = "series"
    INDEX = "index"


def command(
    surfaces: Annotated[
        list[Path], typer.Argument(help="Saved surfaces, or folders of them.", show_default=False)
    ],
    out: Annotated[Path, typer.Option(help="The page to write.")] = Path("report.html"),
    kind: Annotated[
        Kind,
        typer.Option(
            help="surface overlays them. auto makes an index of several underlyings, a series of "
            "three or more instants, and otherwise a surface page."
        ),
    ] = Kind.AUTO,
    label: Annotated[
        list[str] | None, typer.Option(help="A name for each overlaid surface, in order.")
    ] = None,
    pages: Annotated[
        int,
        typer.Option(min=0, help="With an index, write this many of the worst names' own pages."),
    ] = 50,
) -> None:
    """Write an interactive page, which works offline, of one surface, an overlay or many."""
    from volsmith.api.reporting import write_report

    write_report(surfaces, out, kind=kind.value, labels=label or None, pages=pages)
    say(f"Wrote {out}")
