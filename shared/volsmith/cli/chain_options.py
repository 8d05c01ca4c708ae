"""The options of every command that reads quotes.

A command gets all of them by taking a `ChainOptions` and wearing `with_chain_options`:

    @with_chain_options
    def command(file: QuoteFile, reading: ChainOptions, model: str = "spline") -> None:
        chain = reading.chain(file)
"""

import contextlib
import functools
import inspect
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, cast

import typer

from volsmith.cli.options import parse_time
from volsmith.errors import InputError, ReadError

if TYPE_CHECKING:
    from volsmith.market.chain import Chain
    from volsmith.readers.chains import Reading
    from volsmith.readers.options import ReadKeywords


def _option(description: str, metavar: str | None = None) -> Any:
    return typer.Option(help=description, metavar=metavar, rich_help_panel="Reading the quotes")


QuoteFile = Annotated[
    Path, typer.Argument(metavar="FILE", help="Option quotes: CSV, JSON, Parquet or xlsx.")
]
Underlying = Annotated[
    str | None, _option("Pick one underlying, or name one that the file doesn't.", "NAME")
]
AsOf = Annotated[
    str | None,
    _option(
        "Pick a snapshot, or correct the only one's time: 2025-09-04T14:30-04:00, or a date for "
        "its close.",
        "TIME",
    ),
]
Spot = Annotated[float | None, _option("The underlying's price, in place of the file's.", "PRICE")]
Rates = Annotated[
    str | None, _option("A flat rate (0.043 or 4.3%), or a file of rates.", "RATE|FILE")
]
Dividends = Annotated[
    str | None, _option('A file of ex-dates and amounts, or "none" for a non-payer.', "FILE")
]
Exercise = Annotated[
    Literal["european", "american"] | None, _option("In place of the listed exercise style.")
]
Expiry = Annotated[str | None, _option("The expiry of a file that has none.", "DATE")]
Exchange = Annotated[
    str | None, _option("The market whose hours and holidays apply, such as XNSE.", "MIC")
]
Kind = Annotated[Literal["equity", "index", "futures"] | None, _option("What the underlying is.")]
Settlement = Annotated[str | None, _option("When in the day every expiry settles.", "am|pm|HH:MM")]
Column = Annotated[
    list[str] | None,
    _option("What a column holds, such as Geldkurs=bid. Can be repeated.", "NAME=MEANING"),
]
DateOrder = Annotated[
    Literal["mdy", "dmy", "ymd"] | None, _option("How to read a date such as 01/02/2024.")
]
Timezone = Annotated[str | None, _option("The zone of times that have none, such as UTC.", "ZONE")]
StrikeScale = Annotated[float | None, _option("Divide the strike column by this.", "NUMBER")]
Encoding = Annotated[str | None, _option("The file's character set, such as cp1251.", "NAME")]


@dataclass(frozen=True, slots=True)
class ChainOptions:
    """The options as they were typed."""

    underlying: Underlying = None
    as_of: AsOf = None
    spot: Spot = None
    rates: Rates = None
    dividends: Dividends = None
    exercise: Exercise = None
    expiry: Expiry = None
    exchange: Exchange = None
    kind: Kind = None
    settlement: Settlement = None
    column: Column = None
    date_order: DateOrder = None
    timezone: Timezone = None
    strike_scale: StrikeScale = None
    encoding: Encoding = None

    def chain(self, file: Path) -> "Chain":
        from volsmith.readers.chains import read_chain

        with _expecting_quotes(file):
            return read_chain(file, **self.keywords())

    def chains(self, file: Path) -> "list[Chain]":
        return self.read(file).chains

    def read(self, file: Path) -> "Reading":
        from volsmith.readers.chains import read_file

        with _expecting_quotes(file):
            return read_file(file, **self.keywords())

    def keywords(self) -> "ReadKeywords":
        """The options as `read_chain` takes them."""
        from volsmith.market.dividends import DividendSchedule

        keywords = {name: getattr(self, name) for name in self.__slots__ if name != "column"} | {
            "as_of": parse_time("--as-of", self.as_of),
            "expiry": parse_time("--expiry", self.expiry),
            "rates": _rates(self.rates),
            "dividends": DividendSchedule() if self.dividends == "none" else self.dividends,
            "columns": _columns(self.column or []),
        }
        return cast("ReadKeywords", keywords)


def with_chain_options(command: Callable[..., None]) -> Callable[..., None]:
    """Shows typer the fields of a command's `ChainOptions` parameter as options of its own."""
    own = inspect.signature(command, eval_str=True).parameters
    (name,) = (each.name for each in own.values() if each.annotation is ChainOptions)
    added = inspect.signature(ChainOptions).parameters

    @functools.wraps(command)
    def expanded(**arguments: Any) -> None:
        options = ChainOptions(**{key: arguments.pop(key) for key in added})
        command(**arguments, **{name: options})

    parameters = [
        each.replace(kind=each.KEYWORD_ONLY)
        for each in (*own.values(), *added.values())
        if each.name != name
    ]
    expanded.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    expanded.__annotations__ = {each.name: each.annotation for each in parameters}
    return expanded


@contextlib.contextmanager
def _expecting_quotes(file: Path) -> Iterator[None]:
    """A reader would take a saved surface for bad quotes, and ask for options that can't help."""
    try:
        yield
    except ReadError:
        from volsmith.wire.files import is_saved_surface

        if os.access(file, os.R_OK) and file.is_file() and is_saved_surface(file):
            raise ReadError(
                f"{file} is a saved surface, not quotes. Use it with price, analyze or report."
            ) from None
        raise


def _rates(written: str | None) -> float | str | None:
    if written is None:
        return None
    try:
        return float(written[:-1]) / 100 if written.endswith("%") else float(written)
    except ValueError:
        return written


def _columns(pairs: list[str]) -> dict[str, str]:
    for pair in pairs:
        if "=" not in pair:
            raise InputError(
                f"--column takes NAME=MEANING, such as Geldkurs=bid, not {pair!r}.", "columns"
            )
    return {name: meaning.strip() for name, meaning in (pair.rsplit("=", 1) for pair in pairs)}
