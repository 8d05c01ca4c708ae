"""A small file of named columns, as dividend, rate and contract files are."""

import re
from collections.abc import Mapping
from typing import get_args

import polars as pl

from volsmith.errors import ReadError
from volsmith.readers.dates import DateColumn, DateOrder
from volsmith.readers.formats import Source, open_table
from volsmith.readers.headings import plain
from volsmith.readers.layout import listing
from volsmith.readers.numbers import BLANK, has_decimal_comma, to_numbers
from volsmith.readers.options import check_choice
from volsmith.readers.table import Vocabulary, shown, text


class Records:
    """Columns by meaning. A cell that can't be read stops the reading, and is named.

    `synonyms` lists each meaning's names, best first. Headings that `also` accepts are kept too,
    with themselves as their meaning. Unless `strict`, overlong rows are left to the caller.
    """

    def __init__(
        self,
        source: Source,
        synonyms: Mapping[str, str],
        date_order: DateOrder | None = None,
        also: Vocabulary = lambda _: False,
        strict: bool = True,
    ) -> None:
        check_choice("date_order", date_order, get_args(DateOrder))
        known = {name for names in synonyms.values() for name in names.split()}

        def key(heading: str) -> str:
            whole = plain(heading[:80])
            return whole if whole in known else plain(re.sub(r"(?<=.)[(\[%].*", "", heading[:80]))

        self.table = open_table(source, lambda heading: key(heading) in known or also(heading))
        self.name = self.table.name
        self.date_order = date_order
        keys = [key(heading) for heading in self.table.header]
        self.columns = {
            meaning: keys.index(found[0])
            for meaning, names in synonyms.items()
            if (found := [name for name in names.split() if name in keys])
        }
        self.extras = {h: i for i, h in enumerate(self.table.header) if also(h)}
        self.columns |= self.extras
        self.notes = list(self.table.notes)
        self.decimal_comma = has_decimal_comma(self.table, self.notes)
        self.cells = self.table.load(list(self.columns.values()) or [0]) if keys else pl.DataFrame()
        if self.columns:
            # A header repeats where files were joined end to end.
            first = next(iter(self.columns))
            self.keep(self.text(first).ne_missing(self.heading(first).strip()))
            if strict and self.cells["overflow"].any():
                row = self.cells.filter("overflow")["row"][0]
                raise ReadError(f"Row {row} of {self.name} has more cells than the header.")

    def __contains__(self, meaning: str) -> bool:
        return meaning in self.columns

    def heading(self, meaning: str) -> str:
        return self.table.header[self.columns[meaning]]

    def require(self, *meanings: str, example: str) -> None:
        for meaning in meanings:
            if meaning not in self:
                raise ReadError(
                    f"{self.name} has no column for the {meaning.replace('_', ' ')}. "
                    f"{listing(self.table)} A header such as {example} is needed."
                )

    def keep(self, rows: pl.Series) -> None:
        self.cells = self.cells.filter(rows)

    def unused(self) -> tuple[str, ...]:
        """A note of the columns that weren't read, if there are any."""
        used = self.columns.values()
        names = [shown(name) for i, name in enumerate(self.table.header) if name and i not in used]
        return (f"Columns not read: {', '.join(names[:20])}.",) if names else ()

    def column(self, meaning: str) -> pl.Series:
        return self.cells[str(self.columns[meaning])]

    def text(self, meaning: str) -> pl.Series:
        return text(self.column(meaning))

    def is_blank(self, meaning: str) -> pl.Series:
        return self.text(meaning).str.contains(BLANK).fill_null(True)

    def numbers(self, meaning: str) -> pl.Series:
        values, _ = to_numbers(self.column(meaning), self.decimal_comma)
        self.check(meaning, values.is_not_null() | self.is_blank(meaning), "a number")
        return values

    def dates(self, meaning: str) -> pl.DataFrame:
        """The columns "day", "second" and "zone"."""
        cells = self.column(meaning)
        column = DateColumn(cells, self.heading(meaning), self.date_order)
        parts = column.read(self.date_order, self.name)
        self.check(meaning, parts["day"].is_not_null() | self.is_blank(meaning), "a date")
        return parts

    def check(self, meaning: str, is_valid: pl.Series, expected: str) -> None:
        invalid = (~is_valid.fill_null(False)).arg_true()
        if len(invalid):
            at = invalid[0]
            raise ReadError(
                f"Row {self.cells['row'][at]} of {self.name} has "
                f"{shown(self.text(meaning)[at] or '')} under {shown(self.heading(meaning))}, "
                f"which is not {expected}."
            )
