"""Tells a source's format from its content, and opens it as a table."""

import io
import os
from pathlib import Path
from typing import Any, TypeAlias

import polars as pl

from volsmith.errors import InputError, LimitError, ReadError
from volsmith.readers import sources
from volsmith.readers.delimited import delimited_table
from volsmith.readers.nested import PARENT, is_json, json_table
from volsmith.readers.table import (
    MAX_COLUMNS,
    MAX_ROWS,
    MAX_TITLE_ROWS,
    Table,
    Vocabulary,
    check_width,
    header_row,
    parsing,
)

# A path, or a pandas or polars frame. pandas is not a dependency, so its type can't be named.
Source: TypeAlias = str | os.PathLike[str] | pl.DataFrame | pl.LazyFrame | Any

FRAME_NAME = "The frame"


def open_table(
    source: Source, knows: Vocabulary, encoding: str | None = None, enough: int = MAX_COLUMNS
) -> Table:
    """The header is the first row with the most cells that `knows` accepts, or with `enough`."""
    if isinstance(source, pl.DataFrame | pl.LazyFrame):
        return _frame_table(source.lazy(), FRAME_NAME, "polars frame")
    if hasattr(source, "iloc") and hasattr(source, "reset_index"):
        return _pandas_table(source)
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"Pass a path, or a pandas or polars frame, not {type(source).__name__}.", "path"
        )
    path = Path(source)
    name = "".join(letter if letter.isprintable() else "?" for letter in path.name)
    data = sources.load(path)
    if data.startswith(b"PAR1"):
        return _parquet_table(data, name)
    if sources.is_workbook(data):
        return _workbook_table(data, name, knows, enough)
    data, encoding = sources.to_utf8(data, name, encoding)
    if data.startswith((b"```", b"//")):  # Pasted with its code fence, or JSON under a comment.
        data = data.partition(b"\n")[2].rstrip().removesuffix(b"```")
    if not data or data.isspace():
        raise ReadError(f"{name} is empty.")
    if is_json(data):
        return json_table(data, name, knows)
    return delimited_table(data, name, encoding, knows, enough)


def _frame_table(frame: pl.LazyFrame, name: str, form: str) -> Table:
    with parsing(name):
        schema = frame.collect_schema()
    plain = [
        (index, heading)
        for index, (heading, kind) in enumerate(schema.items())
        if not (kind.is_nested() or kind in (pl.Object, pl.Binary, pl.Duration))
    ]
    cells = frame.select(pl.nth(index).alias(str(i)) for i, (index, _) in enumerate(plain))
    return Table(name, form, [heading for _, heading in plain], cells)


def _parquet_table(data: bytes, name: str) -> Table:
    with parsing(name):
        frame = pl.scan_parquet(io.BytesIO(data))
        if frame.select(pl.len()).collect().item() > MAX_ROWS:
            raise LimitError(f"{name} has more than {MAX_ROWS:,} rows. Split it.")
    return _frame_table(frame, name, "Parquet")


def _pandas_table(frame: Any) -> Table:
    """A column at a time, because polars' own conversion needs pyarrow."""
    if frame.ndim == 1 or any(frame.index.names) or frame.index.dtype.kind != "i":
        frame = frame.reset_index(allow_duplicates=True)
    header = [
        " ".join(map(str, heading)) if isinstance(heading, tuple) else str(heading)
        for heading in frame.columns
    ]
    check_width(FRAME_NAME, len(header))
    cells = {}
    for i in range(len(header)):
        column = frame.iloc[:, i]
        if column.dtype.kind in "iuf":
            values = column.to_numpy(dtype="float64", na_value=float("nan"))
            cells[str(i)] = pl.Series(values, nan_to_null=True)
        else:
            codes, distinct = column.factorize()
            cells[str(i)] = pl.Series([*map(str, distinct), None], dtype=pl.String).gather(codes)
    return Table(FRAME_NAME, "pandas frame", header, pl.LazyFrame(cells))


def _workbook_table(data: bytes, name: str, knows: Vocabulary, enough: int) -> Table:
    """The sheet that names the most known columns, with every sheet that has the same header."""
    import fastexcel

    try:
        with parsing(name):
            book = fastexcel.read_excel(data)
            sheets = {
                title: book.load_sheet(title, header_row=None, dtypes="string").to_polars()
                for title in book.sheet_names
            }
    except fastexcel.FastExcelError:
        raise ReadError(f"{name} is a damaged or encrypted workbook.") from None
    tops = {
        title: [[cell or "" for cell in row] for row in sheet.head(MAX_TITLE_ROWS + 1).rows()]
        for title, sheet in sheets.items()
        if sheet.height
    }
    if not tops:
        raise ReadError(f"{name} is empty.")
    found = {title: header_row(rows, knows, enough) for title, rows in tops.items()}
    best = max(found, key=lambda title: found[title][1])
    at = found[best][0]
    header = tops[best][at]
    alike = [title for title in tops if tops[title][found[title][0]] == header]
    cells = pl.concat(
        sheets[title]
        .slice(found[title][0] + 1)
        .select(
            *(pl.nth(i).alias(str(i)) for i in range(len(header))),
            pl.lit(title).alias(str(len(header))),
        )
        for title in alike
    )
    others = ", ".join(repr(title) for title in tops if title not in alike)
    return Table(
        name,
        "workbook",
        [*header, PARENT + "sheet"],
        cells.lazy(),
        margins=tops[best][:at],
        first_row=at + 2,
        notes=(f"Sheets with other columns were not read: {others}.",) if others else (),
    )
