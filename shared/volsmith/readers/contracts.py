"""Files of contracts to be priced."""

import math
from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from volsmith.arrays import Bools, Floats
from volsmith.errors import LimitError, ReadError
from volsmith.market import exchanges
from volsmith.readers.dates import DateColumn, DateOrder, day_of, instants, moment, tenor_years
from volsmith.readers.formats import Source
from volsmith.readers.headings import SYNONYMS
from volsmith.readers.layout import CALL_WORDS, PUT_WORDS
from volsmith.readers.numbers import to_numbers
from volsmith.readers.records import Records
from volsmith.readers.symbols import parse_symbols
from volsmith.readers.table import shown

MAX_CONTRACTS = 1_000_000

_SYNONYMS = {
    **{name: SYNONYMS[name] for name in ("strike", "expiry", "type", "years", "days", "exercise")},
    "symbol": SYNONYMS["symbol"] + " symbol ticker",
    "label": "id label name tradeid reference",
    "payoff": "payoff payofftype",
    "lower_barrier": "lowerbarrier barrierlower lower downbarrier",
    "upper_barrier": "upperbarrier barrierupper upper upbarrier",
    "barrier": "barrier barrierlevel",
    "knock": "knock barriertype knocktype",
    "rebate": "rebate",
    "rebate_at": "rebateat rebatetime rebatepaid",
}
_UP, _DOWN = (
    ("upin", "upandin", "upout", "upandout"),
    ("downin", "downandin", "downout", "downandout"),
)
# The words for true and for false, in letters alone, and how a message lists them.
_CHOICES = {
    "type": (CALL_WORDS, PUT_WORDS, "call or put"),
    "exercise": (("american", "a"), ("european", "e"), "american or european"),
    "payoff": (("digital", "binary"), ("vanilla", "barrier"), "vanilla or digital"),
    "knock": (
        ("in", "knockin", "ki", *_UP[:2], *_DOWN[:2]),
        ("out", "knockout", "ko", *_UP[2:], *_DOWN[2:]),
        "in or out",
    ),
    "rebate_at": (("expiry", "maturity"), ("hit", "touch"), "hit or expiry"),
}


@dataclass(frozen=True, slots=True, eq=False)
class ContractList:
    """A row per contract, in the file's order.

    An expiry is years, a date or an aware datetime. `exercise` is None for the listed style, and
    a barrier NaN where there is none. A row that can't be read has a reason in `problems` (which
    is empty otherwise), and NaN for its strike and expiry. `root` is that of a contract's symbol.
    """

    row: tuple[int, ...]
    label: tuple[str, ...]
    root: tuple[str, ...]
    strike: Floats
    expiry: tuple[float | date, ...]
    is_call: Bools
    exercise: tuple[str | None, ...]
    is_digital: Bools
    lower_barrier: Floats
    upper_barrier: Floats
    knock_in: Bools
    rebate: Floats
    rebate_at_expiry: Bools
    problems: tuple[str, ...]
    notes: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.strike)


class _Fields:
    """Reads columns, keeping each row's first problem and not stopping for it."""

    def __init__(self, records: Records) -> None:
        self.records = records
        self.problems = [""] * records.cells.height

    def blank(self, kind: type[pl.DataType]) -> pl.Series:
        return pl.repeat(None, len(self.problems), dtype=kind, eager=True)

    def text(self, meaning: str) -> pl.Series:
        return self.records.text(meaning) if meaning in self.records else self.blank(pl.String)

    def complain(self, is_bad: pl.Series, problem: str) -> None:
        for at in is_bad.arg_true():
            self.problems[at] = self.problems[at] or problem

    def checked(self, meaning: str, values: pl.Series, expected: str) -> pl.Series:
        written = self.text(meaning)
        for at in (values.is_null() & ~self.records.is_blank(meaning)).arg_true():
            problem = f"The {meaning} {shown(written[at])} is not {expected}."
            self.problems[at] = self.problems[at] or problem
        return values

    def numbers(self, meaning: str) -> pl.Series:
        if meaning not in self.records:
            return self.blank(pl.Float64)
        values = to_numbers(self.records.column(meaning), self.records.decimal_comma)[0]
        return self.checked(
            meaning, values.set(self.text(meaning).str.contains("%"), None), "a number"
        )

    def words(self, meaning: str) -> pl.Series:
        return self.text(meaning).str.to_lowercase().str.replace_all(r"\b[ _&-]+|_|\.0*$", "")

    def flags(self, meaning: str) -> pl.Series:
        if meaning not in self.records:
            return self.blank(pl.Boolean)
        yes, no, expected = _CHOICES[meaning]
        flags = dict.fromkeys(yes, True) | dict.fromkeys(no, False)
        return self.checked(
            meaning, self.words(meaning).replace_strict(flags, default=None), expected
        )


def read_contracts(
    path: Source, *, exchange: str = "XNYS", date_order: DateOrder | None = None
) -> ContractList:
    """Contracts given by strike, expiry and type, or by symbol.

    A time that is written with no zone is local to `exchange`.
    """
    records = Records(path, _SYNONYMS, date_order, strict=False)
    if "symbol" not in records:
        term = next((name for name in ("years", "days") if name in records), "expiry")
        records.require("strike", term, "type", example="strike,expiry,type")
    if not records.cells.height:
        raise ReadError(f"{records.name} has a header but no contracts.")
    if records.cells.height > MAX_CONTRACTS:
        raise LimitError(f"{records.name} has more than {MAX_CONTRACTS:,} contracts. Split it.")
    fields = _Fields(records)
    fields.complain(records.cells["overflow"], "The row has more cells than the header.")
    symbols = parse_symbols(fields.text("symbol"))
    strike = fields.numbers("strike").fill_null(symbols["strike"])
    is_call = fields.flags("type").fill_null(symbols["is_call"])
    expiry = _expiries(fields, symbols["expiry"], exchanges.exchange(exchange))
    fields.complain(strike.is_null(), "The row has no strike.")
    fields.complain(pl.Series([when is None for when in expiry]), "The row has no expiry.")
    fields.complain(is_call.is_null(), "The row is neither a call nor a put.")
    lower, upper = _barriers(fields)
    styles = fields.flags("exercise").replace_strict(
        {True: "american", False: "european"}, default=None
    )
    digital, knock_in, at_expiry = (fields.flags(name) for name in ("payoff", "knock", "rebate_at"))
    rebate = fields.numbers("rebate")
    is_bad = np.array(fields.problems) != ""
    return ContractList(
        row=tuple(records.cells["row"]),
        label=tuple(fields.text("label").fill_null(fields.text("symbol")).fill_null("")),
        root=tuple(symbols["root"].fill_null("")),
        strike=np.where(is_bad, np.nan, strike.to_numpy()),
        expiry=tuple(
            math.nan if bad or when is None else when
            for bad, when in zip(is_bad, expiry, strict=True)
        ),
        is_call=is_call.fill_null(False).to_numpy(),
        exercise=tuple(styles),
        is_digital=digital.fill_null(False).to_numpy(),
        lower_barrier=lower.to_numpy(),
        upper_barrier=upper.to_numpy(),
        knock_in=knock_in.fill_null(False).to_numpy(),
        rebate=rebate.fill_null(0).to_numpy(),
        rebate_at_expiry=at_expiry.fill_null(False).to_numpy(),
        problems=tuple(fields.problems),
        notes=(*records.notes, *records.unused()),
    )


def _barriers(fields: _Fields) -> tuple[pl.Series, pl.Series]:
    """A lone "barrier" is placed by its type, such as "down-and-out"."""
    level, kind = fields.numbers("barrier"), fields.words("knock").fill_null("")
    is_down, is_up = kind.is_in(_DOWN), kind.is_in(_UP)
    fields.complain(
        level.is_not_null() & ~is_down & ~is_up,
        "The barrier needs a barrier_type such as down-and-out.",
    )
    lower = fields.numbers("lower_barrier").fill_null(level.set(~is_down, None))
    upper = fields.numbers("upper_barrier").fill_null(level.set(~is_up, None))
    fields.complain(
        kind.is_in(_CHOICES["knock"][0]) & lower.is_null() & upper.is_null(),
        "The contract knocks in, but has no barrier.",
    )
    return lower, upper


def _expiries(
    fields: _Fields, spelled: pl.Series, venue: exchanges.Exchange
) -> list[float | date | None]:
    records = fields.records
    term = next((name for name in ("expiry", "years") if name in records), None)
    written = fields.text(term or "expiry")
    terms = {each: tenor_years(each) for each in written.drop_nulls().unique()}
    years = written.replace_strict(terms, default=None, return_dtype=pl.Float64)
    counted = to_numbers(written, records.decimal_comma)[0]
    # Larger numbers under "expiry" are dates: a spreadsheet's, or yyyymmdd.
    years = years.fill_null(
        counted if term == "years" else counted.set((counted > 1000).fill_null(False), None)
    )
    column = DateColumn(written.set(years.is_not_null(), None), term or "", records.date_order)
    parts = column.read(records.date_order, records.name)
    if term:
        fields.checked(term, years.fill_null(parts["day"]), "a date or a number of years")
    if term == "expiry":
        years = years.fill_null(fields.numbers("years").set(parts["day"].is_not_null(), None))
    days = parts["day"].fill_null(spelled.set(years.is_not_null(), None))
    years = years.fill_null(fields.numbers("days") / 365)
    times = instants(
        parts.rename({"day": "at", "second": "at_second", "zone": "at_zone"}), "at", venue.zone.key
    )
    dates = {
        day: venue.session_on_or_before(day_of(day)) if day_of(day).weekday() > 4 else day_of(day)
        for day in days.drop_nulls().unique()
    }
    return [
        moment(time) if time is not None else dates[day] if day is not None else span
        for time, day, span in zip(times, days, years, strict=True)
    ]
