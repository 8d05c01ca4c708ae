"""Tables of implied vols: a grid unrolled into rows, and vols turned into prices."""

import re
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
import polars as pl

from volsmith.arrays import Floats
from volsmith.errors import InputError, ReadError
from volsmith.kernels.black import black_price
from volsmith.market.dividends import DividendSchedule
from volsmith.market.rates import RateCurve
from volsmith.readers.dates import parse_stamp, tenor_years
from volsmith.readers.headings import heading_of
from volsmith.readers.table import Table, text
from volsmith.readers.terms import Context, first_of

# A header with this many strikes or expiries in it is a grid's.
LEAST_AXIS_CELLS = 3
# A typical vol above this is written in percent.
_LARGEST_DECIMAL_VOL = 3.0
_FACTS = ("underlying", "as_of", "spot", "forward")
_NUMBER = re.compile(r"(?i)(?!\d{8}$)\d[\d.,'\s]{0,20}(?:e[-+]\d+)?%?|atm")


def _is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell.strip()) is not None and not re.search(r"\.\d\d?\.", cell)


def _is_term(cell: str) -> bool:
    return not _is_number(cell) and bool(tenor_years(cell) or parse_stamp(cell.strip()))


def is_axis(cell: str) -> bool:
    return _is_number(cell) or _is_term(cell)


def unrolled(grid: Table) -> Table | None:
    """A row for each vol, if the table has strikes one way and expiries the other."""
    across = [i for i, cell in enumerate(grid.header) if is_axis(cell)]
    meanings = {i: h.meaning for i, cell in enumerate(grid.header) if (h := heading_of(cell))}
    labels = [i for i in range(len(grid.header)) if i not in across]
    down = next((i for i in labels if meanings.get(i) not in _FACTS), labels[0] if labels else None)
    if len(across) < LEAST_AXIS_CELLS or down is None:
        return None
    examples = grid.examples(down)
    if not examples or 2 * sum(map(is_axis, examples)) <= len(examples):
        return None
    tops = [grid.header[i].strip() for i in across]
    if _is_term(tops[0]) == _is_term(examples[0]) and (
        _is_term(tops[0])
        or meanings.get(down) not in ("strike", "moneyness", "expiry", "years", "days")
    ):
        raise ReadError(
            f"{grid.name} looks like a grid, but doesn't show which way its strikes run. Head its "
            'first column "strike", "moneyness", "expiry", "years" or "days".'
        )
    if _is_term(tops[0]) or meanings.get(down) in ("strike", "moneyness"):
        names = ["moneyness" if meanings.get(down) == "moneyness" else "strike", "expiry"]
    else:
        names = ["days" if meanings.get(down) == "days" else "expiry", "strike"]
    if any("%" in cell for cell in (tops if names[1] == "strike" else examples)):
        names[names.index("strike" if "strike" in names else "moneyness")] = "moneyness"
    facts = [i for i in labels if i != down and meanings.get(i) in _FACTS]
    cells = grid.load([down, *facts, *across])
    axis = text(cells[str(down)]).str.replace("(?i)^atm$", "100")
    rows = pl.concat(
        cells.select(
            axis.alias("0"),
            pl.lit(re.sub("(?i)^atm$", "100", top)).alias("1"),
            pl.col(str(i)).cast(pl.String).alias("2"),
            *(pl.col(str(fact)).alias(str(3 + n)) for n, fact in enumerate(facts)),
        )
        for i, top in zip(across, tops, strict=True)
    )
    header = [*names, "implied_vol", *(meanings[i] for i in facts)]
    return replace(grid, form=f"{grid.form}, as a grid", header=header, cells=rows.lazy())


def with_vols(rows: pl.DataFrame, context: Context) -> pl.DataFrame:
    """A European call and put at each vol, with "vol" as a decimal and strikes as prices."""
    rows = context.without(rows, ~(pl.col("vol") > 0), "no positive vol")
    spot = pl.coalesce(pl.lit(context.options.spot), "spot", pl.lit(context.margins.spot))
    rows = rows.with_columns(spot=spot, forward=first_of(rows, "forward").cast(pl.Float64))
    level = pl.coalesce("spot", "forward")
    if rows.select(level.is_null().all()).item():
        raise ReadError(
            f"{context.table.name} has implied vols but no prices, so it needs the underlying's "
            "price. Pass --spot, and --rates and --dividends if there are any."
        )
    rows = context.without(rows, ~(level > 0), "no spot or forward")
    if rows.select(pl.col("vol").median() > _LARGEST_DECIMAL_VOL).item():
        context.notes.append("The vols were read as percentages.")
        rows = rows.with_columns(pl.col("vol") / 100)
    middle, ratio = rows.select(
        pl.col("strike").median(), ratio=(pl.col("strike") / level).median()
    ).row(0)
    unit = 100 if middle > 10 else 1
    if "moneyness" in rows or (not 1 / 3 < ratio < 3 and 0.7 < middle / unit < 1.3):
        context.notes.append("Strikes were read as shares of the spot.")
        rows = rows.with_columns(pl.col("strike") / unit * level)
    context.notes.append(
        "The file has vols but no prices, so each became a European call and put on its forward, "
        "or else on the spot grown at the given rates (zero if none) less the given dividends."
    )
    point = [key for key in ("underlying", "root", "at", "settlement", "strike") if key in rows]
    # The call and the put share a vol, so that parity gives back the forward.
    rows = rows.with_columns(pl.col("vol").mean().over(point)).unique(point, maintain_order=True)
    return pl.concat(
        rows.with_columns(is_call=is_call, is_american=False) for is_call in (True, False)
    )


def vol_prices(
    points: pl.DataFrame,
    years: Floats,
    today: date,
    rates: RateCurve | None,
    dividends: DividendSchedule | None,
) -> Floats:
    """Present values for one chain's rows of `with_vols`."""
    column: dict[str, Any] = {
        name: points[name].to_numpy() for name in ("spot", "forward", "strike", "vol", "is_call")
    }
    rates = rates or RateCurve.flat(0.0)
    years = np.maximum(years, 0.0)
    discount = rates.discount(years)
    stock = column["spot"]
    for dividend in dividends.after(today) if dividends else ():
        is_paid = points["expiry"].cast(pl.Date).to_numpy() >= np.datetime64(dividend.ex_date)
        stock = stock - is_paid * dividend.amount * rates.discount(
            (dividend.ex_date - today).days / 365
        )
    forward = np.where(column["forward"] > 0, column["forward"], stock / discount)
    if not (forward > 0).all():
        raise InputError("The dividends add up to more than the spot.", "dividends")
    return discount * black_price(
        forward, column["strike"], years, column["vol"], column["is_call"]
    )
