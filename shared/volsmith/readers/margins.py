"""What a quote file says outside its table: in title rows, in a footer, and in its name."""

import re
from dataclasses import dataclass

from volsmith.readers.dates import Stamp, parse_stamp
from volsmith.readers.formats import FRAME_NAME
from volsmith.readers.numbers import to_number
from volsmith.readers.products import is_listed
from volsmith.readers.table import Table

_SPOT = re.compile(r"(?:last|spot|underlying(?: price| value)?)\s*[:=]\s*(.*)", re.I)
_TICKER = re.compile(r"([\^$]?[A-Z][A-Z0-9.]{0,9}) \(.*\)")
_LABELLED_TICKER = re.compile(r"(?:underlying|ticker|symbol)\s*[:=]\s*(\^?[A-Z][\w.]{0,11})$", re.I)
_TIME_LABEL = re.compile(r"^(?:quote )?date\s*:|^.*\bas[ _]o[fn]\b:?", re.I)
_EXPIRY_LABEL = re.compile(r"^(?:expiry|expiration)(?: date)?\s*[:=]", re.I)
_NAME_DATE = re.compile(
    r"(?<!\d)(?:(?:19|20)\d\d([-_.]?)[01]\d\1[0-3]\d"
    r"|\d\d?[-_]?(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[-_]?20\d\d"
    r"|\d\d[-_]\d\d[-_]20\d\d)(?!\d)",
    re.I,
)
# Words that are common in the names of quote files, and so are not taken for a ticker.
_NOT_TICKERS = frozenset(
    ["all", "and", "book", "call", "calls", "cboe", "chain", "clean", "copy", "csv", "daily", "dat", "data", "day", "demo", "dump", "ed", "eod", "exp", "file", "final", "for", "full", "grid", "gz", "iv", "json", "last", "long", "mini", "my", "new", "nse", "of", "old", "opt", "optn", "out", "price", "put", "puts", "quote", "raw", "sheet", "show", "side", "small", "spot", "table", "temp", "test", "the", "tmp", "tsv", "txt", "vol", "vols", "wide", "with", "wrds", "xls", "xlsx", "xz", "yahoo", "yf", "zip", "by", "jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
)


@dataclass(frozen=True, slots=True)
class Margins:
    """`named_*` come from the file's name, and the rest from the rows around its table."""

    underlying: str | None = None
    spot: float | None = None
    as_of: Stamp | None = None
    expiry: Stamp | None = None
    named_underlying: str | None = None
    named_day: Stamp | None = None
    named_expiry: Stamp | None = None
    named_type: bool | None = None


def read_margins(table: Table, decimal_comma: bool) -> Margins:
    underlying = spot = as_of = expiry = None
    for row in table.margins:
        cells = [cell.strip().lstrip("# ") for cell in row[:20] if 0 < len(cell.strip()) < 200]
        for i, cell in enumerate(cells):
            following = "".join(cells[i + 1 : i + 2])
            labelled = f"{cell} {following}" if cell.endswith(":") else cell
            if match := _SPOT.match(labelled):
                spot = spot or to_number(match[1], decimal_comma)
            if i == 0 and (match := _TICKER.fullmatch(cell)):
                underlying, spot = match[1], to_number(following, decimal_comma)
            elif match := _LABELLED_TICKER.match(labelled):
                underlying = match[1]
            elif _EXPIRY_LABEL.match(labelled):
                expiry = parse_stamp(_EXPIRY_LABEL.sub("", labelled).strip())
            elif _TIME_LABEL.match(cell) or "@" in cell:
                as_of = as_of or _stated_time(cells[i:])
    if as_of and any("barchart" in cell.lower() for row in table.margins for cell in row):
        as_of = as_of._replace(swapped=None)
    stem = "" if table.name == FRAME_NAME else table.name
    words = re.findall(r"[^\W_]+", _NAME_DATE.sub(" ", stem))
    types = {word.lower().rstrip("s") for word in words} & {"call", "put"}
    return Margins(
        underlying,
        spot if spot and spot > 0 else None,
        as_of,
        expiry,
        _named_underlying(words),
        *_named_dates(stem),
        types == {"call"} if len(types) == 1 else None,
    )


def _stated_time(cells: list[str]) -> Stamp | None:
    """A time that may have been split at its commas. The fullest reading is taken."""
    pieces = [_TIME_LABEL.sub("", cells[0])]
    for cell in cells[1:4]:
        if re.match(r"(?i)bid|ask|size|vol", cell):
            break
        pieces.append(cell)
    readings = (parse_stamp(" ".join(pieces[:n]).strip()) for n in range(len(pieces), 0, -1))
    return next(filter(None, readings), None)


def _named_underlying(words: list[str]) -> str | None:
    tickers = [
        word
        for word in words
        if re.fullmatch("[A-Za-z]{1,5}", word) and word.lower() not in _NOT_TICKERS
    ]
    is_nse_download = [word.lower() for word in words[:3]] == ["option", "chain", "ed"]
    for candidates in (
        words[3:4] if is_nse_download else [],
        [word for word in words if is_listed(word)],
        [word for word in tickers if word.isupper()],
        tickers,
    ):
        if len(candidates) == 1:
            return candidates[0].upper()
    return None


def _named_dates(name: str) -> tuple[Stamp | None, Stamp | None]:
    """The quote date and the expiry. NSE names a download for its expiry; Barchart for both."""
    day = expiry = None
    for match in _NAME_DATE.finditer(name):
        before = name[: match.start()].lower()
        if re.search(r"exp(iry|iration)?.?$|^option-chain-ed-", before):
            expiry = expiry or parse_stamp(match[0])
        else:
            day = day or parse_stamp(match[0])
    return day, expiry
