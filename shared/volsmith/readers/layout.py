"""Which column of a quote table means what, and whether calls and puts share a row."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from volsmith.errors import ReadError
from volsmith.readers.dates import parse_stamp, tenor_years
from volsmith.readers.headings import PER_SIDE, PRICES, Heading, Side, heading_of, plain
from volsmith.readers.numbers import BLANK
from volsmith.readers.options import IGNORE
from volsmith.readers.symbols import is_symbol
from volsmith.readers.table import Table, shown

CALL_WORDS = ("c", "call", "calls", "ce", "ca", "true", "1", "认购", "看涨", "コール", "compra")
PUT_WORDS = ("p", "put", "puts", "pe", "pa", "false", "0", "-1", "认沽", "看跌", "プット", "venda")

# A vendor is named only to tell the user what was recognized. Each has all of these columns.
_VENDORS = (
    ("Cboe download", "calls puts lastsale"),
    ("Cboe DataShop", "underlyingsymbol root tradevolume"),
    ("Cboe delayed quotes", "option theo lasttradetime"),
    ("OptionMetrics", "cpflag bestbid bestoffer"),
    ("DeltaNeutral", "underlyingsymbol datadate"),
    ("DeltaNeutral", "optionroot quotedate"),
    ("iVolatility", "callput optionsymbol stockpriceforiv"),
    ("OptionsDX", "cbid pbid quotedate"),
    ("Yahoo Finance", "contractsymbol lastprice"),
    ("Yahoo Finance", "contractname lastprice"),
    ("Barchart", "midpoint openint"),
    ("Barchart", "moneyness openint"),
    ("Barchart", "type openint lasttrade"),
    ("NSE", "ltp"),
    ("NSE", "strikepr optiontyp"),
    ("NSE", "strkpric optntp"),
    ("NSE", "ceopeninterest peopeninterest"),
)
_USERS_RANK, _SNIFFED_RANK = -1, 10_000

Columns = dict[str, int]


@dataclass(frozen=True, slots=True)
class Layout:
    """Column indexes by meaning: one set for a long table, or the calls' and then the puts'.

    `is_by_position` says that nothing but their order tells the two sides apart.
    """

    vendor: str
    sides: tuple[Columns, ...]
    is_by_position: bool = False

    @property
    def has_strikes(self) -> bool:
        return bool(self.sides[0].keys() & ("strike", "moneyness", "symbol"))

    @property
    def has_prices(self) -> bool:
        return bool(self.sides[0].keys() & PRICES)

    def meanings(self) -> dict[int, str]:
        prefixes = ("call_", "put_") if len(self.sides) > 1 else ("",)
        return {
            column: prefix + meaning if meaning in PER_SIDE else meaning
            for prefix, side in zip(prefixes, self.sides, strict=True)
            for meaning, column in side.items()
        }


def find_layout(table: Table, overrides: Mapping[str, str]) -> Layout:
    headings = _headings(table, overrides)
    found = {heading.meaning for heading in headings.values()}
    if found.isdisjoint((*PRICES, "vol")):  # With nothing else to fit, "vol" is not the volume.
        vols = [i for i in headings if plain(table.header[i]) == "vol"]
        headings |= {i: Heading("vol", 0) for i in vols}
    if not found.isdisjoint((*PRICES, "strike", "symbol")):
        headings = {i: h for i, h in headings.items() if h.meaning != "moneyness"}
    names = {plain(name) for name in table.header}
    vendor = next((v for v, marks in _VENDORS if names.issuperset(marks.split())), "")
    if {h.side for h in headings.values() if h.meaning in (*PRICES, "vol")} >= {"call", "put"}:
        return Layout(vendor, (_best(headings, "call"), _best(headings, "put")))
    if sided := _by_position(headings):
        is_named = any(heading.side for heading in headings.values())
        return Layout(vendor, (_best(sided, "call"), _best(sided, "put")), not is_named)
    unsided = {i: heading._replace(side=None) for i, heading in headings.items()}
    return Layout(vendor, (_best(unsided, None),))


def _headings(table: Table, overrides: Mapping[str, str]) -> dict[int, Heading]:
    given = {plain(name): meaning for name, meaning in overrides.items()}
    for name in overrides:
        if plain(name) not in map(plain, table.header):
            raise ReadError(f"{table.name} has no column {shown(name)}. {listing(table)}")
    headings = {}
    for i, name in enumerate(table.header):
        if meaning := given.get(plain(name)):
            side: Side | None = (
                "call" if meaning[:5] == "call_" else "put" if meaning[:4] == "put_" else None
            )
            if meaning != IGNORE:
                headings[i] = Heading(meaning.removeprefix(f"{side}_"), _USERS_RANK, side)
        elif heading := _checked(heading_of(name), table.examples(i)):
            headings[i] = heading
    return _without_idle_times(table, headings)


def _without_idle_times(table: Table, headings: dict[int, Heading]) -> dict[int, Heading]:
    """A time says more than a date, unless it is on another day: then it is the download's."""
    stamps = {
        i: stamp
        for i in sorted(headings, key=lambda i: headings[i].rank)
        if headings[i].meaning == "as_of" and (stamp := parse_stamp("".join(table.examples(i)[:1])))
    }
    dates = [i for i, stamp in stamps.items() if not stamp.second]
    times = [i for i, stamp in stamps.items() if stamp.second]
    if not dates or not times or any(headings[i].rank == _USERS_RANK for i in stamps):
        return headings
    dated, timed = stamps[dates[0]], stamps[times[0]]
    is_same_day = not {dated.day, dated.swapped}.isdisjoint({timed.day, timed.swapped} - {None})
    idle = dates if is_same_day else times
    return {i: heading for i, heading in headings.items() if i not in idle}


def listing(table: Table) -> str:
    more = ", ..." if len(table.header) > 12 else ""
    return f"Its columns are {', '.join(map(shown, table.header[:12]))}{more}."


def _checked(heading: Heading | None, examples: list[str]) -> Heading | None:
    """A name's meaning, corrected by what stands under it."""
    words = {example.lower().removesuffix(".0") for example in examples}
    examples = [e.removesuffix(".0") for e in examples[:12] if not re.match(BLANK, e)]

    def mostly(test: Callable[[str], object]) -> bool:
        return 2 * sum(bool(test(example)) for example in examples) > len(examples)

    def is_number(example: str) -> bool:
        return re.fullmatch(r"\D{0,4}[\d.,'’\s]+(e[-+]?\d+)?\D{0,4}", example, re.I) is not None

    if not examples:
        return heading and heading._replace(rank=heading.rank + _SNIFFED_RANK)
    meaning, rank, side = heading or ("", _SNIFFED_RANK, None)
    if meaning in ("", "underlying", "root", "symbol") and mostly(is_symbol):
        return Heading("symbol", rank if meaning == "symbol" else rank + _SNIFFED_RANK, side)
    if not meaning:
        is_type = mostly(lambda example: example.lower() in ("call", "put", "calls", "puts"))
        return Heading("type", rank) if is_type else None
    if meaning == "symbol":
        meaning = "last" if side and mostly(is_number) else ""
    elif meaning == "type" and words.isdisjoint(CALL_WORDS + PUT_WORDS):
        meaning = "expiry" if mostly(parse_stamp) else ""
    elif meaning == "underlying" and mostly(lambda e: re.fullmatch(r"[\d,]+[.,]\d+", e)):
        meaning = "spot"
    elif meaning in ("settle", "last") and not mostly(is_number):
        if mostly(lambda example: example.lower() in ("am", "pm")):
            meaning = "am"
        elif mostly(parse_stamp):
            meaning, rank = "expiry" if meaning == "settle" else "last_trade", _SNIFFED_RANK
    elif meaning == "time" and mostly(lambda e: not re.match(r"\d{5}$", e) and parse_stamp(e)):
        meaning, rank = "last_trade", _SNIFFED_RANK
    elif meaning == "as_of" and not mostly(parse_stamp):
        meaning = "time" if mostly(lambda example: ":" in example[:3]) else meaning
        rank += _SNIFFED_RANK
    elif meaning == "expiry" and mostly(
        lambda e: tenor_years(e) or re.fullmatch(r"\d{1,4}([.,]\d+)?", e)
    ):
        meaning = "years"
    return Heading(meaning, rank, side) if meaning else None


def _by_position(headings: dict[int, Heading]) -> dict[int, Heading] | None:
    """Sides for a header that names its prices twice: the calls' first, unless it says not."""
    by_name: dict[tuple[str, int], list[int]] = {}
    for i, heading in headings.items():
        if heading.meaning in PER_SIDE:
            by_name.setdefault((heading.meaning, heading.rank % _SNIFFED_RANK), []).append(i)
    repeated = {name: columns for name, columns in by_name.items() if len(columns) > 1}
    # One column that gives each row's type means a row per contract, whatever else is repeated.
    is_long = any(
        meaning in ("type", "symbol") and len(columns) == 1 and not headings[columns[0]].side
        for (meaning, _), columns in by_name.items()
    )
    if is_long or not any(meaning in (*PRICES, "vol") for meaning, _ in repeated):
        return None
    named = [heading.side for heading in headings.values() if heading.side]
    order: tuple[Side, Side] = ("put", "call") if named[:1] == ["put"] else ("call", "put")
    sides = {i: side for pair in repeated.values() for i, side in zip(pair, order, strict=False)}
    second = min(columns[1] for columns in repeated.values())
    return {
        i: heading._replace(side=heading.side or sides.get(i, order[i >= second]))
        if heading.meaning in PER_SIDE
        else heading
        for i, heading in headings.items()
    }


def _best(headings: dict[int, Heading], side: Side | None) -> Columns:
    columns: Columns = {}
    for i in sorted(headings, key=lambda i: headings[i].rank):
        if headings[i].side in (None, side):
            columns.setdefault(headings[i].meaning, i)
    return dict(sorted(columns.items(), key=lambda item: item[1]))
