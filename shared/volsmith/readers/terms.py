"""Each row's contract: underlying, root, expiry date, type and strike, from wherever they stand."""

from dataclasses import dataclass, field
from datetime import datetime

import polars as pl

from volsmith.errors import NotFoundError, ReadError
from volsmith.market.chain import MAX_NAME_LENGTH
from volsmith.market.exchanges import EXCHANGES
from volsmith.readers.dates import day_number
from volsmith.readers.headings import plain
from volsmith.readers.layout import Layout, listing
from volsmith.readers.margins import Margins
from volsmith.readers.options import ReadOptions
from volsmith.readers.products import Product, is_listed, product_of, underlying_of_root
from volsmith.readers.table import Table, shown

UNNAMED = "UNKNOWN"
_FEW_NAMES = 5
# OptionMetrics and the OCC both store a strike in thousandths.
_THOUSANDTHS = 1000


@dataclass(frozen=True, slots=True)
class Context:
    """What every step of reading one file shares. The steps add to `notes` and `set_aside`."""

    table: Table
    layout: Layout
    margins: Margins
    options: ReadOptions
    notes: list[str] = field(default_factory=list)
    set_aside: dict[str, int] = field(default_factory=dict)
    products: dict[str, Product] = field(default_factory=dict)

    def without(self, rows: pl.DataFrame, is_bad: pl.Expr, reason: str) -> pl.DataFrame:
        """The other rows. Those left out are counted, and the first is pointed to."""
        bad = rows.select(is_bad.fill_null(True)).to_series()
        if not bad.any():
            return rows
        count, first = int(bad.sum()), rows["row"].filter(bad).min()
        self.set_aside[reason] = self.set_aside.get(reason, 0) + count
        if count == rows.height:
            raise ReadError(
                f"{self.table.name} has no usable quotes: {reason}, from row {first!s} on."
            )
        self.notes.append(f"Set aside, {reason}: {count:,}, the first on row {first!s}.")
        return rows.filter(~bad)


def first_of(rows: pl.DataFrame, *names: str, otherwise: object = None) -> pl.Expr:
    """The first of some columns that the file has and that isn't blank in the row."""
    return pl.coalesce(*(name for name in names if name in rows), pl.lit(otherwise))


def with_matches(rows: pl.DataFrame, cases: pl.DataFrame, keys: list[str]) -> pl.DataFrame:
    """Adds the other columns of each row's case. A plain join would copy every column."""
    found = rows.select(keys).join(cases, keys, "left", nulls_equal=True, maintain_order="left")
    return rows.hstack(found.drop(keys))


def check_columns(table: Table, layout: Layout) -> None:
    """Refuses a table that can't hold quotes, before its rows are loaded."""
    for is_there, what, meaning in (
        (layout.has_strikes, "strikes or contract symbols", "strike"),
        (layout.has_prices or "vol" in layout.sides[0], "bids and asks, prices or vols", "bid"),
    ):
        if not is_there:
            raise ReadError(
                f"{table.name} doesn't look like an option chain: no column holds {what}. "
                f"{listing(table)} If one does, say which with --column NAME={meaning}."
            )


def with_terms(rows: pl.DataFrame, context: Context) -> pl.DataFrame:
    """Adds "underlying", "root", "expiry", "is_call" and "strike", none of them blank."""
    if not rows.height:
        raise ReadError(f"{context.table.name} has a header but no quotes.")
    rows = context.without(rows, pl.col("overflow"), "more cells than the header has")
    if "moneyness" in rows:
        rows = rows.with_columns(strike="moneyness")
    rows = _with_expiry(_with_type(rows, context), context)
    rows = context.without(
        rows, ~(first_of(rows, "strike", "symbol_strike") > 0), "no positive strike"
    )
    rows = context.without(rows, pl.col("is_call").is_null(), "neither a call nor a put")
    if "expiry" in rows:
        rows = context.without(rows, pl.col("expiry").is_null(), "no readable expiry")
    rows = _with_underlying(rows, context)
    spent = ("symbol_root", "symbol_expiry", "symbol_is_call", "symbol_strike")
    rows = _with_strike(rows, context).drop(spent, strict=False)
    return _with_sides_checked(rows, context) if context.layout.is_by_position else rows


def _with_type(rows: pl.DataFrame, context: Context) -> pl.DataFrame:
    if not context.layout.has_prices:
        return rows.with_columns(is_call=True)  # A vol serves the call and the put alike.
    named = None
    if "type" not in rows and "symbol_is_call" not in rows:
        named = context.margins.named_type
        if named is None:
            raise ReadError(
                f"{context.table.name} doesn't say which rows are calls and which are puts. Pass "
                '--column NAME=type, or put "calls" or "puts" in the name of the file.'
            )
        context.notes.append(f"All are {'calls' if named else 'puts'}, by the file's name.")
    return rows.with_columns(is_call=first_of(rows, "type", "symbol_is_call", otherwise=named))


def _with_expiry(rows: pl.DataFrame, context: Context) -> pl.DataFrame:
    given, margins = context.options.expiry, context.margins
    if "expiry" in rows or "symbol_expiry" in rows:
        if given is not None:
            context.notes.append("The expiry that was passed is unused: the file has its own.")
        expiry = first_of(rows, "expiry", "symbol_expiry")
        if "expiry" in rows and "symbol_expiry" in rows:
            # Some vendors date an AM-settled contract by its last trading day, the day before.
            is_eve = (pl.col("symbol_expiry") - expiry).is_between(1, 2)
            is_eve &= pl.col("expiry_second").is_null()
            expiry = pl.when(is_eve).then("symbol_expiry").otherwise(expiry)
        return rows.with_columns(expiry=expiry)
    if given is not None:
        day = given.date() if isinstance(given, datetime) else given
        return rows.with_columns(expiry=pl.lit(day_number(day), pl.Int32))
    stamp = margins.expiry or margins.named_expiry
    if stamp and stamp.swapped is None:
        if not margins.expiry:
            context.notes.append("The expiry is taken from the file's name.")
        return rows.with_columns(expiry=pl.lit(stamp.day, pl.Int32))
    if "days" in rows or "years" in rows:
        return rows  # These count from the quote time, which is found later.
    has_time = context.options.as_of or margins.as_of or margins.named_day or "as_of" in rows
    raise ReadError(
        f"{context.table.name} has no expiry. Pass one, for example --expiry 2025-12-19, or name "
        "its column with --column NAME=expiry."
        + (
            ""
            if has_time or "last_trade" in rows
            else " It has no quote time either: pass --as-of."
        )
    )


def _with_underlying(rows: pl.DataFrame, context: Context) -> pl.DataFrame:
    options = context.options
    exchange = "XNSE" if context.layout.vendor == "NSE" else None
    rows = rows.with_columns(root=first_of(rows, "symbol_root", "root").cast(pl.String))
    roots = rows["root"].drop_nulls().unique()
    by_root = pl.col("root").replace_strict(
        roots,
        pl.Series([underlying_of_root(root) for root in roots], dtype=pl.String),
        default=None,
        return_dtype=pl.String,
    )
    if "underlying" in rows and _names_contracts(rows):
        context.notes.append(
            "The symbols name contracts in a form that isn't known, so are unused."
        )
        rows = rows.drop("underlying")
    stated = first_of(rows, "underlying", otherwise=context.margins.underlying)
    written = rows.select(pl.coalesce(stated, by_root).cast(pl.String)).to_series()
    if written.null_count() == len(written):
        if "id" in rows and (rows["id"].n_unique() > 1 or is_listed(rows["id"][0] or "")):
            context.notes.append("The file has no tickers, so underlyings are told by number.")
            written = rows["id"]
        else:
            written = pl.repeat(_only_name(context), rows.height, eager=True)
    listed_on = _listed_on(rows, written)
    products = {
        name: product_of(name, options.exchange or listed_on.get(name, exchange))
        for name in written.drop_nulls().unique()
        if len(name) <= MAX_NAME_LENGTH and name.isprintable() and name.strip()
    }
    context.products.update({product.name: product for product in products.values()})
    names = {name: product.name for name, product in products.items()}
    rows = rows.with_columns(
        underlying=written.replace_strict(names, default=None, return_dtype=pl.String)
    )
    rows = context.without(rows, pl.col("underlying").is_null(), "no readable underlying")
    if options.underlying is None:
        return rows
    wanted = product_of(options.underlying).name
    if wanted not in context.products:  # BRK.B, BRK-B and BRKB are one stock.
        wanted = next((name for name in context.products if plain(name) == plain(wanted)), wanted)
    if wanted not in context.products:
        raise NotFoundError(
            f"{context.table.name} has no quotes on {shown(options.underlying)}. "
            f"It has {some_names(list(context.products))}."
        )
    return rows.filter(pl.col("underlying") == wanted)


def _names_contracts(rows: pl.DataFrame) -> bool:
    """Whether a column such as "symbol" has another value for every strike."""
    names = rows["underlying"].n_unique()
    if names <= _FEW_NAMES or "strike" not in rows:
        return False
    return rows.select("underlying", "strike").n_unique() == names


def _listed_on(rows: pl.DataFrame, names: pl.Series) -> dict[str, str]:
    """Each underlying's exchange, where a column gives it by its market identifier."""
    if "venue" not in rows:
        return {}
    pairs = pl.DataFrame({"name": names, "venue": rows["venue"]})
    return dict(pairs.filter(pl.col("venue").is_in(list(EXCHANGES))).unique().sort("venue").rows())


def some_names(names: list[str]) -> str:
    more = f" and {len(names) - 8:,} more" if len(names) > 8 else ""
    return ", ".join(sorted(names)[:8]) + more


def _only_name(context: Context) -> str:
    if context.options.underlying:
        return context.options.underlying
    name = context.margins.named_underlying
    context.notes.append(
        f"The underlying is taken to be {name}, from the file's name. --underlying corrects it."
        if name
        else "The file doesn't name its underlying. Pass --underlying, which also sets the "
        "exercise style and hours."
    )
    return name or UNNAMED


def _with_strike(rows: pl.DataFrame, context: Context) -> pl.DataFrame:
    if "strike" not in rows:
        return rows.with_columns(strike="symbol_strike")
    scale = context.options.strike_scale
    if scale is None and _is_in_thousandths(rows, context):
        scale = _THOUSANDTHS
        context.notes.append(
            "Strikes were divided by 1,000. --strike-scale 1 keeps them as written."
        )
    if scale is not None:
        rows = rows.with_columns(pl.col("strike") / scale)
    return rows.with_columns(strike=first_of(rows, "strike", "symbol_strike"))


def _is_in_thousandths(rows: pl.DataFrame, context: Context) -> bool:
    """Judged against the symbols, or else the spot, or else how fast prices move with strike."""
    strike = pl.col("strike")
    if not rows.select((strike.min() >= 250) & (strike % 5 == 0).all()).item():
        return False
    spot = context.options.spot or context.margins.spot
    for level in (
        first_of(rows, "symbol_strike"),
        first_of(rows, "spot", "spot_bid", otherwise=spot),
    ):
        ratio = rows.select((strike / level.cast(pl.Float64).replace(0, None)).median()).item()
        if ratio is not None:
            return bool(ratio > _THOUSANDTHS / 10)
    # No price moves faster than its strike, and an option near the money moves half as fast.
    steepest = _slopes(rows).abs().quantile(0.9)
    if not steepest:
        return context.layout.vendor == "OptionMetrics"
    is_round = context.layout.vendor == "OptionMetrics" or (rows["strike"] % 250 == 0).all()
    return is_round and steepest < 2 / _THOUSANDTHS


def _slopes(rows: pl.DataFrame) -> pl.Series:
    """The regression slope of price on strike in each series, negated for calls."""
    price = first_of(rows, "ask", "settle", "mid", "last").cast(pl.Float64)
    keys = [key for key in ("underlying", "as_of", "expiry", "is_call") if key in rows]
    slopes = (
        rows.with_columns(price=price)
        .filter(pl.col("price") > 0)
        .group_by(keys)
        .agg(slope=pl.cov("price", "strike") / pl.col("strike").var())
        .filter(pl.col("slope").is_finite())
    )
    return slopes["slope"] * (1 - 2 * slopes["is_call"].cast(pl.Int8))


def _with_sides_checked(rows: pl.DataFrame, context: Context) -> pl.DataFrame:
    """Calls fall with strike and puts rise, which shows if the puts stand on the left."""
    slopes = _slopes(rows)
    if 4 * (slopes < 0).sum() <= 3 * len(slopes):
        return rows
    context.notes.append("The left-hand prices rise with strike, so they were read as the puts.")
    return rows.with_columns(~pl.col("is_call"))
