"""From a file of contracts to the table that `volsmith price` prints or writes."""

from datetime import date, datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from volsmith.cli.terminal import aligned, figure
from volsmith.market.exchanges import exchange
from volsmith.pricing.contracts import Contracts, PriceStatus
from volsmith.pricing.greeks import Greeks
from volsmith.pricing.valuation import EngineUsed, Valuation
from volsmith.surface.vol_surface import VolSurface

_STATUS_NAMES = np.array([status.name.lower() for status in PriceStatus])
_MESSAGES = np.array([status.message and f"{status.message}." for status in PriceStatus], object)
_ENGINE_NAMES = np.array([engine.name.lower() if engine else "" for engine in EngineUsed])
_EXOTIC = ("payoff", "lower_barrier", "upper_barrier", "knock", "rebate", "rebate_at")
_FORMATS = {"vol": ".4%", "discount": ".6f", "years": ".6f", "price": ".8g"} | dict.fromkeys(
    Greeks._fields, ".6g"
)


class Batch(NamedTuple):
    """`problems` has a reason for each row that could not be read, and is empty for the others."""

    contracts: Contracts
    expiries: list[float | date]
    problems: list[str]
    labels: dict[str, list[Any]]
    notes: tuple[str, ...] = ()


def read_batch(path: Path, surface: VolSurface) -> Batch:
    from volsmith.readers.contracts import read_contracts
    from volsmith.readers.products import product_of

    listed = read_contracts(path, exchange=surface.exchange)
    venue, expiries, problems = exchange(surface.exchange), [*listed.expiry], [*listed.problems]
    product = product_of(surface.underlying, surface.exchange)
    names = {root: _letters(product_of(root).name) for root in set(listed.root) if root}
    # A symbol names its underlying, and its root says whether it settles before the close.
    for row, (root, day) in enumerate(zip(listed.root, listed.expiry, strict=True)):
        if root and names[root] != _letters(product.name):
            problems[row] = problems[row] or f"It is a contract on {root}, not {product.name}."
        elif root and type(day) is date and product.settles_early(root, day):
            expiries[row] = datetime.combine(day, product.early_time or venue.opens, venue.zone)
    styles = np.array(listed.exercise, object)
    contracts = Contracts.of(
        listed.strike,
        np.where(
            [*map(bool, problems)], np.nan, surface.unchecked_years(np.array(expiries, object))
        ),
        listed.is_call,
        styles == "american",
        is_digital=listed.is_digital,
        lower_barrier=listed.lower_barrier,
        upper_barrier=listed.upper_barrier,
        knock_in=listed.knock_in,
        rebate=listed.rebate,
        rebate_at_expiry=listed.rebate_at_expiry,
    ).in_listed_style(surface.exercise, np.array([style is None for style in listed.exercise]))
    labels: dict[str, list[Any]] = {"row": [*listed.row]}
    if any(listed.label):
        labels["id"] = [*listed.label]
    return Batch(contracts, expiries, problems, labels, listed.notes)


def _letters(name: str) -> str:
    """BRK.B is written BRKB in an option's symbol."""
    return "".join(filter(str.isalnum, name))


def columns_of(batch: Batch, valuation: Valuation) -> dict[str, list[Any]]:
    """Every column is always there, but for the Greeks and a file's own labels."""
    contracts, problems = batch.contracts, np.array(batch.problems, object)
    is_unread, has_barrier = problems != "", contracts.has_barrier
    expiries = [
        when.isoformat() if isinstance(when, date) else f"{when:.10g}".replace("nan", "")
        for when in batch.expiries
    ]
    is_at_expiry = contracts.rebate_at_expiry | contracts.knock_in
    columns = {
        "strike": contracts.strike,
        "expiry": np.array(expiries),
        "type": np.where(is_unread, "", np.where(contracts.is_call, "call", "put")),
        "exercise": np.where(
            is_unread, "", np.where(contracts.is_american, "american", "european")
        ),
        "payoff": np.where(contracts.is_digital, "digital", "vanilla"),
        "lower_barrier": contracts.lower_barrier,
        "upper_barrier": contracts.upper_barrier,
        "knock": np.where(has_barrier, np.where(contracts.knock_in, "in", "out"), ""),
        "rebate": contracts.rebate,
        "rebate_at": np.where(has_barrier, np.where(is_at_expiry, "expiry", "hit"), ""),
        **{name: getattr(valuation, name) for name in ("price", "vol", "forward", "discount")},
        "years": valuation.years,
        "engine": _ENGINE_NAMES[valuation.engine],
        "floored_points": valuation.floored_points,
        **(valuation.greeks._asdict() if valuation.greeks else {}),
        "status": np.where(is_unread, "unreadable", _STATUS_NAMES[valuation.status]),
        "problem": np.where(is_unread, problems, _MESSAGES[valuation.status]),
    }
    return batch.labels | {name: column.tolist() for name, column in columns.items()}


def lines_of(columns: dict[str, list[Any]]) -> list[str]:
    """One contract as a list, or several as a table, without the columns that say nothing."""
    is_exotic = any(columns["knock"]) or "digital" in columns["payoff"]
    hidden = {"problem", *(() if is_exotic else _EXOTIC)}
    hidden |= set() if any(columns["floored_points"]) else {"floored_points"}
    hidden |= set() if any(columns["problem"]) else {"status"}
    cells = [
        [name, *(_cell(name, value) for value in column)]
        for name, column in columns.items()
        if name not in hidden
    ]
    if "row" not in columns:
        return aligned([cell for cell in cells if cell[1] != "-"], "<")
    return aligned(zip(*cells, strict=True), ">")


def _cell(name: str, value: object) -> str:
    return (
        figure(value, _FORMATS.get(name, ".10g")) if isinstance(value, float) else f"{value}" or "-"
    )
