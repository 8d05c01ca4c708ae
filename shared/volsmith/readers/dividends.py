"""Dividend schedules and histories."""

import polars as pl

from volsmith.errors import NotFoundError, ReadError
from volsmith.market.dividends import Dividend, DividendSchedule
from volsmith.readers.dates import DateOrder, day_of
from volsmith.readers.formats import Source
from volsmith.readers.products import product_of
from volsmith.readers.records import Records
from volsmith.readers.table import shown

_SYNONYMS = {
    "ex_date": """exdate exdividenddate exdivdate exeffdate exdividend exdt exday effectivedate
        date datetime index datum""",
    "amount": """amount cashamount dividend dividends dividendamount divamt cash cashdividend div
        dividendpershare dps divcash amountpershare value distribution rate dividende""",
    "underlying": "underlying ticker symbol tic stock",
    "declared": "declared isdeclared confirmed announced status",
    "forecast": "forecast estimated projected isforecast isestimate",
    "type": "type dividendtype",
}
_YES = r"(?i)^(?:1|t|true|y|yes)$"
_DECLARED = r"(?i)^(?:declared|confirmed|announced|paid|actual)$"
_FORECAST = r"(?i)^(?:forecast|estimate|project|expect|predict|unconfirmed|undeclared)"
_NO = r"(?i)^(?:0|f|false|n|no)$"


class DividendFile:
    """The dividends in a file, of one stock or, given a column of tickers, of many."""

    def __init__(self, source: Source, date_order: DateOrder | None = None) -> None:
        records = Records(source, _SYNONYMS, date_order)
        records.require("ex_date", "amount", example="ex_date,amount")
        self.name = records.name
        days, amounts = records.dates("ex_date")["day"], records.numbers("amount")
        records.check("amount", ~records.text("amount").str.contains("%").fill_null(False), "cash")
        records.check("amount", amounts.fill_null(0) >= 0, "zero or more")
        records.check("ex_date", days.is_not_null() | amounts.is_null(), "a date")
        listed = pl.DataFrame({"day": days, "amount": amounts, "declared": _declared(records)})
        names = records.text("underlying") if "underlying" in records else pl.lit(None, pl.String)
        listed = listed.with_columns(underlying=names)
        self._rows: dict[str, dict[tuple[int, float, bool], None]] = {}
        self._notes = list(records.notes)
        for day, amount, declared, name in listed.iter_rows():
            rows = self._rows.setdefault(product_of(name).name if name else "", {})
            # A price history has a zero for each day without a dividend.
            if amount:
                if (day, amount, declared) in rows:
                    self._notes.append(f"A dividend listed twice in {self.name} counts once.")
                rows[day, amount, declared] = None
        if blanks := (amounts.is_null() & days.is_not_null()).sum():
            self._notes.append(f"Dates with no amount in {self.name} were left out: {blanks}.")
        if not any(self._rows.values()):
            self._notes.append(f"{self.name} lists no dividends, so none are expected.")
        self.underlyings = sorted(filter(None, self._rows))

    def of(self, underlying: str) -> tuple[DividendSchedule | None, tuple[str, ...]]:
        """One stock's schedule, with notes. It is None if the file lists only other stocks."""
        name = product_of(underlying).name if self.underlyings else ""
        if self.underlyings and name not in self._rows:
            return None, (f"{self.name} lists no dividends of {name}, so they will be implied.",)
        rows = self._rows.get(name, {})
        dividends = tuple(Dividend(day_of(day), amount, declared) for day, amount, declared in rows)
        return DividendSchedule(dividends), tuple(dict.fromkeys(self._notes))


def _declared(records: Records) -> pl.Series:
    declared = pl.repeat(True, records.cells.height, eager=True)
    if "declared" in records:
        words = records.text("declared")
        is_forecast = words.str.contains(_NO) | words.str.contains(_FORECAST)
        is_known = is_forecast | words.str.contains(_YES) | words.str.contains(_DECLARED)
        records.check("declared", is_known.fill_null(True), "true, false, declared or forecast")
        declared &= ~is_forecast.fill_null(False)
    for meaning, pattern in (("forecast", _YES), ("type", _FORECAST)):
        if meaning in records:
            declared &= ~records.text(meaning).str.contains(pattern).fill_null(False)
    return declared


def read_dividends(
    path: Source, *, underlying: str | None = None, date_order: DateOrder | None = None
) -> DividendSchedule:
    """The ex-dates and cash amounts in a file or frame. `underlying` picks one of several."""
    file = DividendFile(path, date_order)
    if underlying is None and len(file.underlyings) > 1:
        raise ReadError(f"{file.name} has the dividends of several stocks. Pass underlying.")
    schedule, _ = file.of(underlying or "".join(file.underlyings))
    if schedule is None:
        raise NotFoundError(f"{file.name} lists no dividends of {shown(underlying)}.")
    return schedule
