"""A quote table's cells as typed values, with a row per contract."""

import polars as pl

from volsmith.readers.dates import NEW_YORK, DateColumn, DateOrder, split_clock, tenor_years
from volsmith.readers.headings import PRICES, SIZES
from volsmith.readers.layout import CALL_WORDS, PUT_WORDS, Columns, Layout
from volsmith.readers.numbers import BLANK, to_number, to_numbers
from volsmith.readers.symbols import parse_symbols
from volsmith.readers.table import Table, shown, text

_LEVELS = ("strike", "moneyness", "spot", "spot_bid", "spot_ask", "forward")
_NUMBERS = (*PRICES, *SIZES, *_LEVELS, "vol", "days")
_DATES = ("expiry", "as_of", "last_trade")
_YES, _NO = ("1", "true", "yes", "y", "t"), ("0", "false", "no", "n", "f")
# The words for true and for false in each column of flags.
_FLAGS = {
    "type": (CALL_WORDS, PUT_WORDS),
    "exercise": (("a", "american", "amer", "am"), ("e", "european", "euro", "eu")),
    "am": ((*_YES, "am", "a", "open"), (*_NO, "pm", "p", "close")),
    "is_index": (_YES, _NO),
    "is_standard": (_YES, _NO),
}
# DataShop's daily files quote at 15:45, because spreads widen at the close.
_DATASHOP_SNAPSHOT = 15 * 3600 + 45 * 60
_SIZES = r"^([\d,.]+)\s*[xX*×/]\s*([\d,.]+)$"


def typed_rows(
    table: Table, layout: Layout, decimal_comma: bool, order: DateOrder | None, notes: list[str]
) -> pl.DataFrame:
    """Columns named by meaning, for those meanings that the table has.

    A date takes three: "expiry", "expiry_second" and "expiry_zone", say. What a contract's symbol
    spells is under "symbol_root" and so on. Each side of a side-by-side row gets a row.
    """
    cells = _long(table, layout)
    columns = {"row": cells["row"], "overflow": cells["overflow"]}
    for meaning in cells.columns:
        column = cells[meaning]
        if meaning in _NUMBERS:
            columns[meaning], unreadable = to_numbers(column, decimal_comma)
            if len(unreadable):
                notes.append(
                    f"Cells of {meaning} that aren't numbers were left blank: "
                    f"{len(unreadable):,}, such as {shown(unreadable[0])}."
                )
        elif meaning in (*_FLAGS, "underlying", "root", "venue", "id", "is_adjusted", "multiplier"):
            columns[meaning] = _words(column, meaning, decimal_comma)
    if "side" in cells:
        columns["type"] = columns.get("type", cells["side"]).fill_null(cells["side"])
    if "sizes" in cells and "bid_size" not in cells:
        for group, name in enumerate(("bid_size", "ask_size"), 1):
            columns[name] = to_numbers(text(cells["sizes"]).str.extract(_SIZES, group), False)[0]
    if "symbol" in cells:
        columns |= {f"symbol_{part.name}": part for part in parse_symbols(cells["symbol"])}
    if "years" in cells:
        columns["years"] = _years(cells["years"], decimal_comma)
    rows = pl.DataFrame(columns)
    dates = {
        meaning: DateColumn(cells[meaning], table.header[layout.sides[0][meaning]], order)
        for meaning in _DATES
        if meaning in cells and meaning in layout.sides[0]
    }
    if (
        order is None
        and (order := _date_order(dates, rows))
        and not any(d.order for d in dates.values())
    ):
        first = "month" if order == "mdy" else "day"
        notes.append(f"Dates were read {first} first, which alone fits. --date-order corrects it.")
    for meaning, dated in dates.items():
        if meaning == "last_trade" and dated.is_ambiguous and order is None:
            notes.append("Last-trade dates were ignored: their day and month can't be told apart.")
            continue
        parts = dated.read(order, table.name)
        rows = rows.hstack(
            parts.rename({"day": meaning, "second": f"{meaning}_second", "zone": f"{meaning}_zone"})
        )
    if "time" in cells and "as_of" in rows:
        rows = _with_time_of_day(rows, cells["time"])
    elif (
        "as_of" in rows
        and "bid" in layout.sides[0]
        and "1545" in table.header[layout.sides[0]["bid"]]
    ):
        notes.append("Of the file's quotes, those of 15:45 were read.")
        rows = rows.with_columns(
            as_of_second=pl.lit(_DATASHOP_SNAPSHOT, pl.Int32), as_of_zone=pl.lit(NEW_YORK)
        )
    return rows


def _long(table: Table, layout: Layout) -> pl.DataFrame:
    cells = table.load([column for side in layout.sides for column in side.values()])

    def named(side: Columns) -> pl.DataFrame:
        return cells.select("row", "overflow", **{name: str(i) for name, i in side.items()})

    if len(layout.sides) == 1:
        return named(layout.sides[0])
    calls, puts = (named(side) for side in layout.sides)
    return pl.concat(
        (calls.with_columns(side=True), puts.with_columns(side=False)), how="diagonal_relaxed"
    )


def _words(cells: pl.Series, meaning: str, decimal_comma: bool) -> pl.Series:
    """A column of few distinct words, as names, flags or a contract's size."""
    cells = cells.cast(pl.String) if not cells.dtype.is_float() else cells
    distinct = cells.unique()
    words = text(distinct).str.normalize("NFKC").str.to_uppercase().str.replace(r"\.0*$", "")
    if meaning in _FLAGS:
        yes, no = _FLAGS[meaning]
        flags = dict.fromkeys(yes, True) | dict.fromkeys(no, False)
        values = words.str.to_lowercase().replace_strict(flags, default=None)
    elif meaning == "is_adjusted":
        is_plain = words.str.to_lowercase().is_in(_NO) | words.str.contains(BLANK)
        values = ~is_plain.fill_null(True)
    elif meaning == "multiplier":
        values = to_numbers(words.replace({"REGULAR": "100", "MINI": "10"}), decimal_comma)[0]
    else:
        values = words
    return cells.replace_strict(distinct, values, default=None, return_dtype=values.dtype)


def _years(cells: pl.Series, decimal_comma: bool) -> pl.Series:
    years = to_numbers(cells, decimal_comma)[0]
    written = cells.cast(pl.String)
    terms = {
        term: tenor_years(term)
        for term in written.filter(written.str.contains(r"(?i)[dwmyn]")).unique()
    }
    return written.replace_strict(terms, default=None, return_dtype=pl.Float64).fill_null(years)


def _date_order(dates: dict[str, DateColumn], rows: pl.DataFrame) -> DateOrder | None:
    """The order that another column proves, or the only one that the symbols or day counts fit."""
    if not any(column.is_ambiguous for column in dates.values()):
        return None
    proven = {column.order for column in dates.values()} - {None}
    if proven or "expiry" not in dates:
        return proven.pop() if len(proven) == 1 else None
    fitting: list[DateOrder] = []
    orders: tuple[DateOrder, ...] = ("mdy", "dmy")
    for order in orders:
        expiry = dates["expiry"].read(order, "")["day"]
        tests = []
        if "symbol_expiry" in rows:
            tests.append((expiry - rows["symbol_expiry"]).abs() <= 1)
        if "as_of" in dates:
            quoted = dates["as_of"].read(order, "")["day"]
            days = expiry - quoted
            # Read the wrong way round, days of one month all fall on one day of different months.
            every = (
                pl.concat((quoted.unique(), expiry.unique())).unique().drop_nulls().cast(pl.Date)
            )
            tests.append(pl.Series([len(every) < 3 or every.dt.day().n_unique() > 1]))
            tests.append((days - rows["days"]).abs() <= 1 if "days" in rows else days >= -7)
        if all(2 * test.sum() >= test.count() for test in tests):
            fitting.append(order)
    return fitting[0] if len(fitting) == 1 else None


def _with_time_of_day(rows: pl.DataFrame, cells: pl.Series) -> pl.DataFrame:
    """Adds a separate column of times, as "14:30" or as decimal hours, to the quote date."""
    written = text(cells)
    distinct = written.drop_nulls().unique()
    seconds, zones = [], []
    for clock in distinct:
        second, zone, _ = split_clock(clock[:40].casefold())
        if second is None and ":" not in clock and 0 < (hours := to_number(clock) or 0) < 24:
            second = round(hours * 3600)
        seconds.append(second)
        zones.append(None if zone is None else str(zone))
    return rows.with_columns(
        pl.col(name).fill_null(
            written.replace_strict(
                distinct, pl.Series(values, dtype=kind), default=None, return_dtype=kind
            )
        )
        for name, values, kind in (
            ("as_of_second", seconds, pl.Int32),
            ("as_of_zone", zones, pl.String),
        )
    )
