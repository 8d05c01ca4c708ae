"""Rate files: the US Treasury's par yields, and plain lists of zero rates or discount factors."""

import re
from datetime import date, datetime
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from volsmith.arrays import Floats
from volsmith.errors import InputError, NotFoundError, ReadError
from volsmith.market.rates import MAX_RATE, RateCurve, interest_rates
from volsmith.market.time import SECONDS_PER_YEAR
from volsmith.readers.dates import NEW_YORK, DateOrder, day_number, day_of, tenor_years
from volsmith.readers.formats import Source
from volsmith.readers.records import Records

# An older curve than this belongs to another market, and is refused.
MAX_AGE_DAYS = 31

_SYNONYMS = {
    "date": "date asof asofdate observationdate newdate curvedate index",
    "tenor": "tenor term years year maturity t ttm time yearfraction expiry maturitydate",
    "days": "days dte daystomaturity tenordays",
    "rate": """zerorate zerorates rate rates zero spotrate interestrate riskfreerate yield r ratepct
        ratepercent yieldpct""",
    "discount": "discount discountfactor df",
}
_COUPON_YEARS = 0.5
_MAX_TENOR_YEARS = 100
# No listed-option currency has rates this high, so a larger number is in percent.
_LARGEST_DECIMAL = 0.3


class RateFile:
    """The curves in a file: one for all time, or one for each date."""

    def __init__(self, source: Source, date_order: DateOrder | None = None) -> None:
        records = Records(source, _SYNONYMS, date_order, also=lambda h: bool(tenor_years(h)))
        self._records = records
        self.name = records.name
        self._is_par = len(records.extras) > 1 and "rate" not in records
        if not self._is_par:
            records.require("days" if "days" in records else "tenor", example="tenor,rate")
            records.require("discount" if "discount" in records else "rate", example="tenor,rate")
        elif records.table.header[0].casefold() == "date" and "1 Mo" in records.extras:
            records.date_order = date_order or ("mdy" if records.table.delimiter == "," else None)
        if not records.cells.height:
            raise ReadError(f"{self.name} has a header but no rates.")
        self._days = records.dates("date")["day"] if "date" in records else None
        if self._is_par:
            tenors = sorted(records.extras, key=lambda heading: tenor_years(heading) or 0)
            self._tenors = np.array([tenor_years(heading) for heading in tenors])
            self._values = np.column_stack([records.numbers(t).to_numpy() for t in tenors])
        else:
            kind = "rate" if "rate" in records else "discount"
            self._values = records.numbers(kind).to_numpy()[:, None]

    def on(self, day: date | None) -> tuple[RateCurve, tuple[str, ...]]:
        """The newest curve on or before `day`, with notes on how it was made."""
        rows, dated = self._rows_on(day)
        notes = list(self._records.notes)
        if self._is_par:
            yields = self._values[rows[-1]]
            if np.nanmax(np.abs(self._values)) > _LARGEST_DECIMAL or "1 Mo" in self._records.extras:
                yields = yields / 100
            is_given = np.isfinite(yields)
            curve = zero_curve(*self._nodes(self._tenors[is_given], yields[is_given]))
            of_day = f" of {dated}" if dated else ""
            notes.append(f"Rates are bootstrapped from the par yields{of_day} in {self.name}.")
        else:
            curve = self._listed_curve(rows, dated or day, notes)
            if dated and dated != day:
                notes.append(f"Rates are those of {dated} in {self.name}.")
        try:
            return interest_rates(curve), tuple(notes)
        except InputError:
            raise ReadError(f"The rates in {self.name} are over {MAX_RATE:.0%} a year.") from None

    def _rows_on(self, day: date | None) -> tuple[list[int], date | None]:
        has_rates = np.isfinite(self._values).any(axis=1)
        if not has_rates.any():
            raise ReadError(f"{self.name} has a header but no rates.")
        if self._days is None:
            if self._is_par and has_rates.sum() > 1:
                raise ReadError(f"{self.name} has several curves but no column of dates.")
            return np.flatnonzero(has_rates).tolist(), None
        self._records.check("date", self._days.is_not_null() | pl.Series(~has_rates), "a date")
        days = np.where(has_rates, self._days.to_numpy(), np.nan)
        first, last = day_of(int(np.nanmin(days))), day_of(int(np.nanmax(days)))
        if day is None and first != last:
            raise ReadError(
                f"{self.name} has curves from {first} to {last}. Pass as_of to pick one."
            )
        wanted = day_number(day or last)
        recent = days[(days <= wanted) & (days >= wanted - MAX_AGE_DAYS)]
        if not recent.size:
            raise NotFoundError(
                f"{self.name} has no rates for {day} or the {MAX_AGE_DAYS} days before it. Its "
                f"curves run from {first} to {last}. Pass another file, or a flat rate."
            )
        return np.flatnonzero(days == recent.max()).tolist(), day_of(int(recent.max()))

    def _listed_curve(self, rows: list[int], day: date | None, notes: list[str]) -> RateCurve:
        records = self._records
        years, values = self._years(day)[rows], self._values[rows, 0]
        is_now = np.abs(years) < 1 / SECONDS_PER_YEAR  # Such a node says nothing about any rate.
        years, values = self._nodes(years[~is_now], values[~is_now])
        if "rate" not in records:
            records.check("discount", ~pl.Series(self._values[:, 0] <= 0), "a discount factor")
            return RateCurve(years, -np.log(values) / years)
        is_percent = (
            re.search("(?i)%|pct|percent", records.heading("rate"))
            or records.text("rate").str.contains("%").any()
            # OptionMetrics' zero curve, whose columns are date, days and rate, is in percent.
            or (
                "date" in records
                and "days" in records
                and np.nanmax(self._values) > _LARGEST_DECIMAL
            )
        )
        if is_percent:
            notes.append(f"The rates in {self.name} were read as percentages.")
            return RateCurve(years, values / 100)
        if np.abs(values).max() > _LARGEST_DECIMAL:
            largest = values[np.abs(values).argmax()]
            raise ReadError(
                f"A rate of {largest:g} in {self.name} looks like a percentage. Write it as "
                f"{largest / 100:g} or as {largest:g}%, or name the column rate_pct."
            )
        return RateCurve(years, values)

    def _years(self, day: date | None) -> Floats:
        records = self._records
        if "days" in records:
            return np.asarray(records.numbers("days").to_numpy() / 365)
        written = records.text("tenor").fill_null("")
        terms = pl.Series([tenor_years(tenor) for tenor in written], dtype=pl.Float64)
        if terms.is_not_null().any():
            records.check("tenor", terms.is_not_null() | (written == ""), "a term such as 3M")
            return terms.to_numpy()
        if not written.str.contains(r"\w[-/. ](?:\d+|[A-Za-z]{3,})[-/., ]+\d|^\d{8}$").any():
            return np.asarray(records.numbers("tenor").to_numpy())
        if day is None:
            raise ReadError(f"{self.name} has maturity dates. Pass as_of, to count from.")
        days = records.dates("tenor")["day"] - day_number(day)
        return np.asarray(days.clip(0).to_numpy() / 365)

    def _nodes(self, years: Floats, values: Floats) -> tuple[Floats, Floats]:
        if not years.size or not ((years > 0) & (years <= _MAX_TENOR_YEARS)).all():
            raise ReadError(
                f"Each rate in {self.name} needs a tenor of 0 to {_MAX_TENOR_YEARS} years. "
                'If the tenors are in days, name their column "days".'
            )
        nodes = np.unique(np.column_stack((years, values)), axis=0)
        repeated = nodes[1:, 0][np.diff(nodes[:, 0]) == 0]
        if repeated.size:
            raise ReadError(f"{self.name} has two rates for {repeated[0]:g} years.")
        return nodes[:, 0], nodes[:, 1]


def zero_curve(tenors: Floats, par_yields: Floats) -> RateCurve:
    """Zero rates from bond-equivalent par yields.

    A bill of up to six months earns simple interest. Beyond that, a bond with half-yearly coupons
    is priced at par on each coupon date, at a yield that is linear between the tenors.
    """
    if (np.abs(par_yields) >= MAX_RATE).any():
        raise ReadError(f"A par yield of {np.abs(par_yields).max():.0%} can't be right.")
    is_bill = tenors < _COUPON_YEARS
    years = list(tenors[is_bill])
    discounts = list(1 / (1 + par_yields[is_bill] * tenors[is_bill]))
    annuity = 0.0
    for maturity in np.arange(1, np.ceil(tenors[-1] / _COUPON_YEARS) + 1) * _COUPON_YEARS:
        coupon = np.interp(maturity, tenors, par_yields) * _COUPON_YEARS
        discount = (1 - coupon * annuity) / (1 + coupon)
        if discount <= 0:
            raise ReadError(f"The par yields give no discount factor at {maturity:g} years.")
        annuity += discount
        years.append(maturity)
        discounts.append(discount)
    return RateCurve(np.array(years), -np.log(discounts) / years)


def read_rates(
    path: Source, as_of: date | None = None, *, date_order: DateOrder | None = None
) -> RateCurve:
    """The zero curve in a file or frame. `as_of` picks the date, where there are several."""
    if isinstance(as_of, datetime):
        as_of = (as_of.astimezone(ZoneInfo(NEW_YORK)) if as_of.tzinfo else as_of).date()
    elif as_of is not None and not isinstance(as_of, date):
        raise InputError(f"as_of must be a date or a datetime, not {as_of!r}.", "as_of")
    return RateFile(path, date_order).on(as_of)[0]
