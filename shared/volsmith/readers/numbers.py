"""Numbers as people write them: either decimal mark, thousands separators, units and blanks."""

import re

import polars as pl

from volsmith.readers.table import Table, text

BLANK = r"(?i)^(?:[-–—.?*]+|#?n\.?/?a\.?|nan|nat|null|none|nil|unch|<na>|\\n|#n/a.*|#\w+[!?])$"

_DECORATION = r"[\s\u00a0\u202f'’_$€£¥₹%+]|^(?:USD|EUR|GBP|R\$|Rs\.?)|(?:USD|EUR|GBP)$"
# A mark is surely the decimal one unless exactly three digits follow it and a group could lead it.
_SURELY = r"^-?(?:\d*{0}(?:\d{{1,2}}|\d{{4,}})|(?:0|\d{{4,}})?{0}\d+|[\d{1}]+{1}\d{{3}}{0}\d+)$"
_SURELY_COMMA = _SURELY.format(",", r"\.")
_SURELY_POINT = _SURELY.format(r"\.", ",")
# Indian grouping has pairs of digits ahead of the last three.
_GROUPED = r"^-?\d{{1,3}}(?:{0}\d{{2,3}})*{0}\d{{3}}(?:{1}\d*)?[kKM]?$"


def has_decimal_comma(table: Table, notes: list[str]) -> bool:
    """The table's decimal mark, by a vote of its first rows."""
    columns = [column for column in table.sample if column.dtype == pl.String]
    if not columns:
        return False
    cells = pl.concat(columns).str.replace_all(_DECORATION, "")
    lead = _comma_lead(cells)
    if lead or table.delimiter != ";":
        return lead > 0
    unclear = cells.filter(cells.str.contains(r"^\d+[.,]\d{3}$"))
    if unclear.is_empty():
        return True
    notes.append(f"{unclear[0]} in {table.name} could be in thousands, but was read as a decimal.")
    return "," in unclear[0]


def _comma_lead(cells: pl.Series) -> int:
    commas, points = (cells.str.contains(mark).sum() for mark in (_SURELY_COMMA, _SURELY_POINT))
    return int(commas) - int(points)


def to_numbers(cells: pl.Series, decimal_comma: bool) -> tuple[pl.Series, pl.Series]:
    """Finite numbers or null, and the cells that were neither a number nor a blank.

    A percent sign is dropped, not applied. A column's own evidence overrules `decimal_comma`.
    """
    if cells.dtype.is_numeric():
        return _finite(cells.cast(pl.Float64)), pl.Series(dtype=pl.String)
    cells = cells.cast(pl.String)
    if not decimal_comma:
        numbers = cells.cast(pl.Float64, strict=False)
        if numbers.null_count() == cells.null_count():
            return _finite(numbers), pl.Series(dtype=pl.String)
    distinct = cells.unique(maintain_order=True).drop_nulls()
    written = text(distinct).str.normalize("NFKC")
    bare = written.str.replace_all(_DECORATION, "").str.replace("−", "-", literal=True)
    bare = bare.str.replace(r"^\((.*)\)$", "-$1")
    lead = _comma_lead(bare)
    group, mark = (".", ",") if lead > 0 or (lead == 0 and decimal_comma) else (",", ".")
    is_grouped = bare.str.contains(_GROUPED.format(re.escape(group), re.escape(mark)))
    bare = bare.str.replace_all(group, "", literal=True).zip_with(is_grouped, bare)
    bare = (
        bare.str.replace(",", ".", literal=True).str.replace("[kK]$", "e3").str.replace("M$", "e6")
    )
    numbers = _finite(bare.cast(pl.Float64, strict=False))
    unreadable = distinct.filter(numbers.is_null() & ~written.str.contains(BLANK))
    return (
        cells.replace_strict(distinct, numbers, default=None, return_dtype=pl.Float64),
        cells.filter(cells.is_in(unreadable.implode())),
    )


def _finite(numbers: pl.Series) -> pl.Series:
    is_finite = numbers.is_finite()
    return numbers if is_finite.all() else numbers.set(~is_finite.fill_null(False), None)


def to_number(cell: str, decimal_comma: bool = False) -> float | None:
    number: float | None = to_numbers(pl.Series([cell]), decimal_comma)[0][0]
    return number
