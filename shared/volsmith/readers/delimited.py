"""Delimited text as a table: finds the delimiter, the header and what surrounds the rows."""

import csv
import io
import re

import polars as pl

from volsmith.errors import LimitError, ReadError
from volsmith.readers.table import MAX_TITLE_ROWS, Table, Vocabulary, check_width, header_row

MAX_LINE_BYTES = 100_000

_DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_HEAD_BYTES = 1 << 18
_ROWS_COMPARED = 10
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19]")
_STRAY_CONTROLS = 2
# A quoted cell may span this many lines. More is taken for two stray quotation marks.
_CELL_LINES = 4


def delimited_table(data: bytes, name: str, encoding: str, knows: Vocabulary, enough: int) -> Table:
    """`data` is UTF-8, converted from `encoding`."""
    if b"\0" in data[:_HEAD_BYTES]:
        if len(_CONTROL.findall(data[:1024])) > _STRAY_CONTROLS:
            raise ReadError(f"{name} is not text, Parquet or a workbook.")
        data = data.replace(b"\0", b"")  # Fixed-width exports pad with these.
    if b"\r\r\n" in data[:_HEAD_BYTES]:
        data = data.replace(b"\r\r\n", b"\n")
    elif b"\n" not in data[:_HEAD_BYTES]:
        data = data.replace(b"\r", b"\n")
    raw_lines = _first_lines(data)
    if max(map(len, raw_lines)) > MAX_LINE_BYTES:
        raise LimitError(f"{name} has a line of more than {MAX_LINE_BYTES:,} bytes.")
    lines = [line.decode(errors="replace") for line in raw_lines]
    delimiter, rows, at = _dialect(lines, knows, enough)
    header = rows[at]
    check_width(name, len(header))
    below = [row for row in rows[at + 1 : at + _ROWS_COMPARED] if any(row)]
    # R writes row names under no heading, so its header is one cell short.
    if below and header[-1:] != [""] and all(_has_row_name(row, header) for row in below):
        header = ["", *header]
    start = sum(len(line) + 1 for line in raw_lines[: at + 1])
    end, footer = _footer(data, start, delimiter, min(map(len, below[:-1]), default=0))
    names = [*map(str, range(len(header))), "overflow"]
    body: bytes | memoryview = memoryview(data)[start:end]
    separator = delimiter
    has_quotes = data.find(b'"', start, end) >= 0
    if delimiter == " " or (has_quotes and not _is_well_quoted(bytes(body), delimiter)):
        body, separator = _rewritten(bytes(body), delimiter), ","
    # The parser takes its width from the first line, so it is given one of the full width.
    cells = pl.scan_csv(
        separator.join(names).encode() + b"\n" + body,
        separator=separator,
        infer_schema=False,
        truncate_ragged_lines=True,
    )
    return Table(
        name,
        f"{encoding} text separated by {_DELIMITERS[delimiter]}",
        header,
        cells,
        margins=[*rows[:at], *([footer] if footer else [])],
        first_row=at + 2,
        delimiter=delimiter,
        notes=(f"The last line is not a whole row, and was left out: {' '.join(footer)[:80]!r}.",)
        if footer
        else (),
    )


def _first_lines(data: bytes) -> list[bytes]:
    """The lines that could hold the header, each kept whole where a quoted heading is wrapped."""
    lines = data[:_HEAD_BYTES].split(b"\n", 4 * MAX_TITLE_ROWS)[: 4 * MAX_TITLE_ROWS]
    whole: list[bytes] = []
    at = 0
    while at < len(lines) and len(whole) < MAX_TITLE_ROWS + _ROWS_COMPARED:
        span = 1
        if lines[at].count(b'"') % 2:
            closing = (i for i in range(at + 1, len(lines)) if lines[i].count(b'"') % 2)
            span = next(closing, at) - at + 1
        span = span if span <= MAX_TITLE_ROWS else 1
        whole.append(b"\n".join(lines[at : at + span]))
        at += span
    return whole


def _split(line: str, delimiter: str) -> list[str]:
    line = line.replace("\r", "").replace("\n", " ")[:MAX_LINE_BYTES]
    cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def _dialect(lines: list[str], knows: Vocabulary, enough: int) -> tuple[str, list[list[str]], int]:
    """The delimiter that shows the most known columns, the rows, and the header's index."""
    best: tuple[int, str, list[list[str]], int] | None = None
    for delimiter in _DELIMITERS:
        if best and (
            not any(delimiter in line for line in lines) or (delimiter == " " and best[0] > 1)
        ):
            continue
        rows = [_split(line, delimiter) for line in lines]
        at, score = header_row(rows, knows, enough)
        if best is None or score > best[0]:
            best = (score, delimiter, rows, at)
    assert best is not None
    return best[1:]


def _has_row_name(row: list[str], header: list[str]) -> bool:
    return len(row) == len(header) + 1 and row[-1] != "" and row[0].isdecimal()


def _footer(data: bytes, start: int, delimiter: str, width: int) -> tuple[int, list[str]]:
    """Where the rows end, and a last line that is a remark or was cut off in mid-row."""
    tail = data[max(start, len(data) - MAX_LINE_BYTES) :]
    trimmed = tail.rstrip(b"\r\n \x1a\0")
    end = len(data) - len(tail) + len(trimmed)
    line = trimmed.rpartition(b"\n")[2]
    cells = _split(line.decode(errors="replace"), delimiter)
    is_remark = width > 2 and sum(map(bool, cells)) == 1
    is_cut = len(cells) < width and b"\n" not in tail[len(trimmed) :]
    return (end - len(line), cells) if any(cells) and (is_remark or is_cut) else (end, [])


def _is_well_quoted(body: bytes, delimiter: str) -> bool:
    """Whether every quotation mark opens or closes a cell."""
    mark = re.escape(delimiter)
    cell = rf'(?:(?:"[^"\n]*(?:\n[^"\n]*){{0,{_CELL_LINES - 1}}}")+\r?|[^"\n{mark}]*)'
    whole = pl.Series([body.decode(errors="replace")])
    return bool(whole.str.contains(rf"\A{cell}(?:[\n{mark}]{cell})*\z")[0])


def _rewritten(body: bytes, delimiter: str) -> bytes:
    """Strict CSV, a line at a time, so that a stray quotation mark spoils only its own row."""
    strict = io.StringIO()
    lines = body.decode(errors="replace").split("\n")
    csv.writer(strict, lineterminator="\n").writerows(_split(line, delimiter) for line in lines)
    return strict.getvalue().encode()
