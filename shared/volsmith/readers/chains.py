"""Users' quote files and frames to chains."""

from dataclasses import dataclass
from typing import Unpack

import polars as pl

from volsmith.errors import ReadError
from volsmith.market import exchanges
from volsmith.market.chain import Chain
from volsmith.readers import grids
from volsmith.readers.assembly import to_chains
from volsmith.readers.formats import Source, open_table
from volsmith.readers.headings import heading_of, plain
from volsmith.readers.layout import Layout, find_layout
from volsmith.readers.margins import read_margins
from volsmith.readers.numbers import has_decimal_comma
from volsmith.readers.options import ReadKeywords, ReadOptions
from volsmith.readers.prices import one_row_each, with_prices
from volsmith.readers.quote_times import with_quote_times
from volsmith.readers.rows import typed_rows
from volsmith.readers.settlement import with_settlement, with_style
from volsmith.readers.table import Table
from volsmith.readers.terms import Context, check_columns, some_names, with_terms


@dataclass(frozen=True, slots=True)
class Reading:
    """How a file was understood.

    `columns` pairs each heading with its meaning, which is empty for an unused column. `quotes`
    counts a side-by-side row as two, and `set_aside` counts those left out, by reason.
    """

    name: str
    form: str
    layout: str
    columns: tuple[tuple[str, str], ...]
    quotes: int
    set_aside: dict[str, int]
    chains: list[Chain]


def read_chain(path: Source, **options: Unpack[ReadKeywords]) -> Chain:
    """The chain in a quote file, or in a pandas or polars frame.

    `chain.notes` says what was assumed or set aside.

    Args:
        underlying: Picks one of several, or names one that the file doesn't.
        as_of: Picks one of several snapshots, or corrects the time of the only one. An aware
            `datetime`, or a `date` for that day's close.
        spot: The underlying's price, in place of the file's.
        rates: A flat rate as a decimal, a `RateCurve`, or the path of a rate file.
        dividends: A `DividendSchedule`, or the path of a dividend file.
        exercise: "european" or "american", in place of the listed style.
        expiry: The expiry of a file that has none.
        exchange: The market whose hours and holidays apply, such as "XNSE".
        kind: "equity", "index" or "futures".
        settlement: "am", "pm" or a local time such as "13:00", for every expiry.
        columns: Meanings for headings that aren't recognized, such as `{"Geldkurs": "bid"}`.
        date_order: "mdy", "dmy" or "ymd", for dates that could be read either way.
        timezone: The zone of times that are written without one.
        strike_scale: What to divide the strike column by.
        encoding: The character set, where it is a legacy one that isn't recognized.
    """
    reading = read_file(path, **options)
    chains = reading.chains
    names = list({chain.underlying for chain in chains})
    if len(names) > 1:
        raise ReadError(
            f"{reading.name} has {len(names):,} underlyings: {some_names(names)}. "
            "Pick one with --underlying."
        )
    if len(chains) > 1:
        zone = exchanges.exchange(chains[0].exchange).zone
        first, last = (chains[i].as_of.astimezone(zone).isoformat() for i in (0, -1))
        raise ReadError(
            f"{reading.name} has {len(chains):,} snapshots, from {first} to {last}. "
            f"Pick one, for example --as-of {last}."
        )
    return chains[0]


def read_chains(path: Source, **options: Unpack[ReadKeywords]) -> list[Chain]:
    """A chain for every underlying and instant, in that order. The options are `read_chain`'s."""
    return read_file(path, **options).chains


def read_file(path: Source, **keywords: Unpack[ReadKeywords]) -> Reading:
    options = ReadOptions(**keywords)
    table, layout = _understood(path, options)
    notes = list(table.notes)
    decimal_comma = has_decimal_comma(table, notes)
    context = Context(table, layout, read_margins(table, decimal_comma), options, notes)
    rows = typed_rows(table, layout, decimal_comma, options.date_order, context.notes)
    quotes = rows.height
    rows = with_prices(with_terms(rows, context), context)
    rows = with_style(_placed_in_time(rows, context), context)
    if not layout.has_prices:
        rows = grids.with_vols(rows, context)
    chains = to_chains(one_row_each(rows, context), context)
    meanings = layout.meanings()
    shape = "side by side" if len(layout.sides) > 1 else "a row per contract"
    if not layout.has_prices:
        shape, quotes = "implied vols", rows.height + sum(context.set_aside.values())
    return Reading(
        table.name,
        table.form,
        ", ".join(filter(None, (layout.vendor, shape))),
        tuple((heading, meanings.get(i, "")) for i, heading in enumerate(table.header)),
        quotes,
        context.set_aside,
        chains,
    )


def _understood(path: Source, options: ReadOptions) -> tuple[Table, Layout]:
    overrides = options.columns or {}
    mapped = set(map(plain, overrides))

    def knows(name: str) -> bool:
        return heading_of(name) is not None or (bool(mapped) and plain(name) in mapped)

    table = open_table(path, knows, options.encoding)
    layout = find_layout(table, overrides)
    if not layout.has_prices and "vol" not in layout.sides[0] and table.form != "JSON":
        grid = open_table(path, grids.is_axis, options.encoding, grids.LEAST_AXIS_CELLS)
        if unrolled := grids.unrolled(grid):
            table, layout = unrolled, find_layout(unrolled, {})
    check_columns(table, layout)
    return table, layout


def _placed_in_time(rows: pl.DataFrame, context: Context) -> pl.DataFrame:
    """Quote times and settlements, by the hours of each underlying's own exchange."""
    names: dict[str, list[str]] = {}
    for name in rows["underlying"].unique():
        code = context.options.exchange or context.products[name].exchange
        names.setdefault(code, []).append(name)
    parts = []
    for code in sorted(names):
        venue = exchanges.exchange(code)
        part = rows.filter(pl.col("underlying").is_in(names[code])) if len(names) > 1 else rows
        parts.append(with_settlement(with_quote_times(part, venue, context), venue, context))
    return pl.concat(parts, how="diagonal_relaxed")
