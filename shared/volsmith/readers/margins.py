"""What a quote file says outside its table: in title rows, in a footer, and in its name."""

import re
from dataclasses import dataclass

from volsmith.readers.dates import Stamp, parse_stamp
from volsmith.readers.formats import FRAME_NAME
from volsmith.readers.numbers import to_number
from volsmith.readers.products import is_listed
from volsmith.readers.table import Table

_SPOT = re.compile(r"(?:last|spot|underlying(?: price| value)?)\s*[:=]\s*(.*)", re.I)
_TICKER = re.compile(r"([\^$.]?[A-Z][A-Z0-9.]{0,9}) \(.*\)")
_LABELLED_TICKER = re.compile(r"(?:underlying|ticker|symbol)\s*[:=]\s*(\^?[A-Z][\w.]{0,11})$", re.I)
_TIME_LABEL = re.compile(r"^(?:quote |valuation )?date\s*(?::|$)|^.*\bas[ _]o[fn]\b:?", re.I)
_EXPIRY_LABEL = re.compile(r"^(?:expiry|expiration)(?: date)?\s*[:=]", re.I)
_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_NAME_DATE = re.compile(
    r"(?<!\d)(?:(?:19|20)\d\d([-_.]?)[01]\d\1[0-3]\d"
    rf"|\d\d?[-_]?(?:{_MONTHS})[-_]?20\d\d"
    r"|\d\d[-_]\d\d[-_]20\d\d)(?!\d)",
    re.I,
)
# Words that are common in the names of quote files, and so are not taken for a ticker.
_NOT_TICKERS = re.compile(
    "all|and|book|calls?|cboe|chain|clean|copy|csv|daily|dat|data|day|demo|dump|eod|exp|file|final"
    "|for|full|grid|gz|iv|json|last|long|mini|my|new|nse|of|old|opt|out|price|puts?|quote|raw|sheet"
    "|show|side|small|spot|table|temp|test|the|tmp|tsv|txt|vols?|wide|with|wrds|xlsx?|xz|yahoo|yf"
    f"|zip|by|{_MONTHS}",
    re.I,
)
# Cboe, Barchart and OptionsDX start a name with the ticker, and NSE ends its prefix with it.
_VENDOR_NAME = re.compile(
    r"^option-chain-ed-([\w&]+)|^\$?([a-z]{1,5})(?:_quotedata|-options-exp|_eod_\d)", re.I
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
        # A company's name may have been split at a comma: "AMD (Advanced Micro Devices, Inc.)".
        if len(cells) > 1 and "(" in cells[0] and ")" not in cells[0] and cells[1].endswith(")"):
            cells[:2] = [" ".join(cells[:2])]
        for i, cell in enumerate(cells):
            following = "".join(cells[i + 1 : i + 2])
            has_value = re.search(r"[:=]\s*\S", cell)
            labelled = cell if has_value else f"{cell.rstrip(':')}: {following}"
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
    stem = "" if table.name == FRAME_NAME else table.name
    day, named_expiry = _named_dates(stem)
    # Barchart writes the month first in its footer and in a download's name, wherever the user is.
    if as_of and any("barchart" in cell.lower() for row in table.margins for cell in row):
        as_of = as_of._replace(swapped=None)
    if day and "-options-exp-" in stem:
        day = day._replace(swapped=None)
    words = re.findall(r"[^\W_]+", _NAME_DATE.sub(" ", stem))
    types = {word.lower().rstrip("s") for word in words} & {"call", "put"}
    return Margins(
        underlying,
        spot if spot and spot > 0 else None,
        as_of,
        expiry,
        _named_underlying(stem, words),
        day,
        named_expiry,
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


def _named_underlying(name: str, words: list[str]) -> str | None:
    tickers = [
        word
        for word in words
        if re.fullmatch("[A-Za-z]{1,5}", word) and not _NOT_TICKERS.fullmatch(word)
    ]
    if match := _VENDOR_NAME.match(name):
        return (match[1] or match[2]).upper()
    for candidates in (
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
