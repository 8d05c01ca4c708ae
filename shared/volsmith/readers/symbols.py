"""Contract symbols: the root, expiry, type and strike that they spell."""

import re

import polars as pl

from volsmith.readers.table import text

_ROOT = r"^(?:O:|[.\-+^])?(?P<root>[A-Z][A-Z0-9./]{0,6}?)"
_YMD = r"(?P<ymd>\d\d[01]\d[0-3]\d)"
_STRIKE = r"(?P<strike>\d+(?:\.\d+)?)"
_VENUE = r"(?:-(?P<venue>\w+))?"
_SPELLINGS = (
    # OCC, padded or not: SPXW  250904C02600000
    rf"{_ROOT} *{_YMD}(?P<type>[CP])(?P<thousandths>\d{{8}}){_VENUE}$",
    # Cboe before 2019, with a letter for the month and type: 11 Jan 1075.00 (SPXW1128A1075-E)
    rf"{_STRIKE} \((?P<root>[A-Z]+\d??)(?P<year>\d\d)(?P<day>\d\d)"
    rf"(?P<letter>[A-X])[\d.]+{_VENUE}\)$",
    # Cboe before 2010, with no day: 08 Dec 900.00 (SXB LT-E)
    rf"^(?P<year>\d\d) [A-Z]{{3}} {_STRIKE} \((?P<root>[A-Z]+) ?(?P<letter>[A-X])[A-Z]{_VENUE}\)$",
    # Barchart: SPY|20210115|25.00C
    rf"^\$?(?P<root>[A-Z0-9.]+)\|20{_YMD}\|{_STRIKE}W?(?P<type>[CP])$",
    # OptionMetrics and brokers: SPX 250919C6500000, .SPY250919C650
    rf"{_ROOT} +{_YMD}(?P<type>[CP])(?P<thousandths>\d{{3,9}})$",
    rf"{_ROOT}{_YMD}(?P<type>[CP]){_STRIKE}$",
    # Bloomberg: SPX US 09/19/25 C6500 Index
    rf"{_ROOT} (?:[A-Z]{{2}} )?(?P<month>\d\d?)/(?P<day>\d\d?)/(?P<year>\d\d) "
    rf"(?P<type>[CP]){_STRIKE}",
)
# The commonest spelling is cut up by position, which is several times faster than by pattern.
_PLAIN_OCC = r"^[A-Z][A-Z0-9]{0,5}[0-9]{6}[CP][0-9]{8}$"
_OCC_PARTS = {
    "root": pl.first().str.head(-15),
    "ymd": pl.first().str.slice(-15, 6),
    "type": pl.first().str.slice(-9, 1),
    "thousandths": pl.first().str.tail(8),
}
_BATCH = 1 << 18
_SCHEMA = {
    "root": pl.String,
    "expiry": pl.Int32,
    "is_call": pl.Boolean,
    "strike": pl.Float64,
    "venue": pl.String,
}
_LETTERS = {chr(ord("A") + i): i for i in range(24)}
_FRIDAY = 5
_COMPILED = [re.compile(spelling) for spelling in _SPELLINGS]


def is_symbol(written: str) -> bool:
    return len(written) < 80 and any(spelling.search(written.upper()) for spelling in _COMPILED)


def parse_symbols(cells: pl.Series) -> pl.DataFrame:
    """Each symbol's root, expiry (days since 1970), is_call, strike and venue, or nulls."""
    # A batch at a time, because the pieces of a symbol take many times its own memory.
    starts = range(0, max(len(cells), 1), _BATCH)
    return pl.concat(_parse(cells.slice(start, _BATCH)) for start in starts)


def _parse(cells: pl.Series) -> pl.DataFrame:
    if cells.dtype == pl.String and cells.str.contains(_PLAIN_OCC).all():
        parts = cells.to_frame().select(**_OCC_PARTS)
        return parts.select(**_fields(parts.columns))
    symbols = text(cells).str.to_uppercase().str.replace_all("\u00a0", " ", literal=True)
    parsed = pl.DataFrame(schema=_SCHEMA).clear(len(symbols))
    for spelling in _SPELLINGS:
        if not symbols.str.contains(spelling).any():
            continue
        parts = symbols.str.extract_groups(spelling).struct.unnest()
        found = parts.select(**_fields(parts.columns))
        parsed = pl.DataFrame([parsed[name].fill_null(found[name]) for name in _SCHEMA])
        symbols = symbols.set(found["root"].is_not_null(), None)
        if symbols.null_count() == len(symbols):
            break
    return parsed


def _fields(parts: list[str]) -> dict[str, pl.Expr]:
    def number(name: str) -> pl.Expr:
        return pl.col(name).cast(pl.Float64, strict=False)

    month, is_call = pl.col("month"), pl.col("type") == "C"
    if "letter" in parts:
        letter = pl.col("letter").replace_strict(_LETTERS, default=None, return_dtype=pl.Int32)
        month, is_call = (letter % 12 + 1).cast(pl.String), letter < 12
    if "ymd" in parts:
        expiry = pl.col("ymd").str.to_date("%y%m%d", strict=False)
    else:
        day = pl.col("day") if "day" in parts else pl.lit("15")
        written = pl.concat_str("year", month, day, separator="-")
        expiry = written.str.to_date("%y-%m-%d", strict=False)
    has_day = "ymd" in parts or "day" in parts
    to_third_friday = 0 if has_day else (_FRIDAY - expiry.dt.weekday()) % 7
    return {
        "root": pl.col("root"),
        "expiry": (expiry.cast(pl.Int32) + to_third_friday).cast(pl.Int32),
        "is_call": is_call,
        "strike": number("strike") if "strike" in parts else number("thousandths") / 1000,
        "venue": pl.col("venue") if "venue" in parts else pl.lit(None, pl.String),
    }
