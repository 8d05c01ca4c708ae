"""Sorted rows to chains: one for each underlying and instant, with the notes that concern it."""

import functools
import os
from collections.abc import Callable
from datetime import date
from typing import Any

import numpy as np
import polars as pl

from volsmith.errors import InputError
from volsmith.market import exchanges
from volsmith.market.chain import COLUMNS, Chain
from volsmith.market.dividends import DividendSchedule
from volsmith.market.rates import RateCurve, interest_rates
from volsmith.market.time import INSTANT, years_until
from volsmith.readers.dates import moment
from volsmith.readers.dividends import DividendFile
from volsmith.readers.grids import vol_prices
from volsmith.readers.products import is_listed
from volsmith.readers.rates import RateFile
from volsmith.readers.terms import Context, first_of

# Each note counts the contracts of a chain that meet its condition.
_COUNTED = {
    "Adjusted or mini contracts, kept out of the fit": ~pl.col("is_standard"),
    "Contracts that have expired but are still listed": pl.col("settlement") <= pl.col("at"),
    "Contracts dated on a weekend, which expire on the trading day before": pl.col("is_weekend"),
    "Contracts with no root on a monthly expiry, taken as AM-settled (see --settlement)": pl.col(
        "is_assumed_early"
    ),
}
Notes = tuple[str, ...]


def to_chains(rows: pl.DataFrame, context: Context) -> list[Chain]:
    options = context.options
    if rows["underlying"].n_unique() > 1 and options.spot is not None:
        raise InputError("One spot can't serve several underlyings. Pass --underlying.", "spot")
    rates_on, dividends_of = _rate_source(context), _dividend_source(rows, context)
    groups = rows.group_by("underlying", "at", maintain_order=True).agg(
        pl.len(),
        pl.col("spot").median(),
        pl.col("time_note").first(),
        first_of(rows, "is_index", otherwise=False).any().alias("is_index"),
        *(condition.sum().alias(note) for note, condition in _COUNTED.items()),
    )
    columns = _arrays(rows)
    has_style = options.exercise is not None or "exercise" in rows or not context.layout.has_prices
    chains, failures, start = [], [], 0
    for name, at, size, spot, time_note, is_index, *counts in groups.iter_rows():
        product, as_of = context.products[name], moment(at)
        own = {column: values[start : start + size] for column, values in columns.items()}
        exchange = options.exchange or product.exchange
        today = exchanges.exchange(exchange).local_date(as_of)
        rates, rate_notes = rates_on(today)
        dividends, dividend_notes = dividends_of(name)
        if not context.layout.has_prices:
            years = years_until(as_of, own["settlement"])
            own["last"] = vol_prices(rows.slice(start, size), years, today, rates, dividends)
        start += size
        notes = [*context.notes, *filter(None, [time_note]), *rate_notes, *dividend_notes]
        notes += [f"{note}: {n:,}." for note, n in zip(_COUNTED, counts, strict=True) if n]
        if not has_style and not is_listed(name):
            style = "American" if own["is_american"][0] else "European"
            notes.append(f"Exercise is taken to be {style}. --exercise corrects it.")
        kind = "index" if is_index and not is_listed(name) else product.kind
        try:
            chain = Chain(
                name,
                as_of,
                **own,
                spot=options.spot or spot or context.margins.spot,
                rates=rates,
                dividends=dividends,
                exchange=exchange,
                kind=options.kind or kind,
                notes=tuple(dict.fromkeys(notes)),
            )
        except InputError as error:
            failures.append(error)
            context.set_aside[f"{name}: {error}"] = size
        else:
            chains.append(chain)
    if not chains:
        raise failures[0]
    return chains


def _arrays(rows: pl.DataFrame) -> dict[str, Any]:
    roots = rows["root"].unique()
    root_codes = rows["root"].cast(pl.Enum(roots)).to_physical().to_numpy()
    never = np.datetime64("NaT", "s").astype(np.int64).item()
    made = {
        "root": np.array(roots.to_list())[root_codes],
        "settlement": rows["settlement"].to_numpy().view(INSTANT),
        "last_trade": rows["traded"].fill_null(never).to_numpy().view(INSTANT),
    }
    return {name: made[name] if name in made else rows[name].to_numpy() for name in COLUMNS}


def _rate_source(context: Context) -> Callable[[date], tuple[RateCurve | None, Notes]]:
    rates: Any = context.options.rates  # A run of many files passes its RateFile, parsed once.
    if isinstance(rates, str | os.PathLike):
        rates = RateFile(rates, context.options.date_order)
    if isinstance(rates, RateFile):
        return functools.cache(rates.on)
    curve = None if rates is None else interest_rates(rates)
    return lambda _: (curve, ())


def _dividend_source(
    rows: pl.DataFrame, context: Context
) -> Callable[[str], tuple[DividendSchedule | None, Notes]]:
    given: Any = context.options.dividends
    file = given if isinstance(given, DividendFile) else None
    if isinstance(given, str | os.PathLike):
        file = DividendFile(given, context.options.date_order)
    elif given is not None and not isinstance(given, DividendSchedule | DividendFile):
        raise InputError("dividends must be a DividendSchedule or a path.", "dividends")
    if given is not None and not (file and file.underlyings) and rows["underlying"].n_unique() > 1:
        raise InputError(
            "One dividend schedule can't serve several underlyings. Pass --underlying, or a "
            "dividend file with a column of tickers.",
            "dividends",
        )
    if file:
        return functools.cache(file.of)
    schedule = given if isinstance(given, DividendSchedule) else None
    return lambda _: (schedule, ())
