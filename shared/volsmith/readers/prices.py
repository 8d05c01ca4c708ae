"""Each contract's prices, with one row left for each contract of a snapshot."""

import polars as pl

from volsmith.readers.headings import SIZES
from volsmith.readers.terms import Context, first_of

AMOUNTS = ("bid", "ask", "last", *SIZES)
ORDER = ("underlying", "at", "settlement", "root", "strike", "is_call", "is_standard")

# Sorting copies the table, so what the chains don't need is left behind first.
_CARRIED = (
    *(*ORDER, *AMOUNTS, "row", "traded", "is_american", "multiplier", "spot", "time_note"),
    *("exercise", "is_index", "is_weekend", "is_assumed_early", "expiry", "vol", "forward"),
)
_COMPOSITE = ("*", "COMPOSITE", "NBBO", "ALL", "SMART", "BEST")


def with_prices(rows: pl.DataFrame, context: Context) -> pl.DataFrame:
    """Gives every one of `AMOUNTS` a column, and adds "spot"."""

    def has(name: str) -> bool:
        return name in rows and bool((rows[name] > 0).any())

    is_quoted = has("ask")
    # With no quotes, `last` is what gets fitted, and a mid is fresher than the last trade.
    choices = ("settle", "last") if is_quoted else ("settle", "mid", "last")
    source = next(filter(has, choices), None)
    if source and not is_quoted:
        kind = {"settle": "settlement", "mid": "mid", "last": "last"}[source]
        context.notes.append(f"The file has no bids and asks, so its {kind} prices are used.")
    spot = first_of(rows, "spot")
    if "spot_bid" in rows and "spot_ask" in rows:
        middle = (pl.col("spot_bid") + pl.col("spot_ask")) / 2
        spot = pl.coalesce(
            spot, pl.when(pl.col("spot_bid") > 0, pl.col("spot_ask") > 0).then(middle)
        )
    amounts = {name: first_of(rows, name) for name in AMOUNTS}
    amounts |= {"last": first_of(rows, source or ""), "spot": spot}
    rows = rows.with_columns(**{name: value.cast(pl.Float64) for name, value in amounts.items()})
    # A last price of zero is how vendors write "never traded".
    return rows.with_columns(
        pl.when(pl.col(name) > 0).then(name).alias(name) for name in ("last", "spot")
    )


def one_row_each(rows: pl.DataFrame, context: Context) -> pl.DataFrame:
    """Sorts by `ORDER`, and of a contract's rows keeps the composite or else the most liquid."""
    venue = first_of(rows, "symbol_venue", "venue").cast(pl.String)
    rows = rows.select(*(name for name in _CARRIED if name in rows), venue=venue)
    # Names sort much faster as their ranks.
    keys = (
        pl.col(key).cast(pl.Enum(rows[key].unique().sort()))
        if rows.schema[key] == pl.String
        else key
        for key in ORDER
    )
    rows = rows.sort(keys)
    is_repeat = pl.all_horizontal(pl.col(key) == pl.col(key).shift() for key in ORDER).fill_null(
        False
    )
    if not rows.select(is_repeat.any()).item():
        return rows
    is_two_sided = (pl.col("bid") > 0) & (pl.col("ask") >= pl.col("bid"))
    preference = (
        pl.col("venue").is_not_null() & ~pl.col("venue").is_in(_COMPOSITE),
        ~is_two_sided.fill_null(False),
        -pl.col("volume"),
        -pl.col("open_interest"),
        pl.col("ask") - pl.col("bid"),
        # Only so that the order of the file's rows never matters.
        *AMOUNTS,
    )
    rows = rows.sort(*ORDER, *preference, nulls_last=True).with_columns(is_repeat=is_repeat)

    def differs(name: str) -> pl.Expr:
        return pl.col("is_repeat") & pl.col(name).ne_missing(pl.col(name).shift())

    for is_extra, reason in (
        (differs("venue"), "one exchange's quote where a composite or more liquid one exists"),
        (
            differs("bid") | differs("ask") | differs("last"),
            "a contract listed again at another price (the most liquid row was kept)",
        ),
        (pl.col("is_repeat"), "an exact repeat of another row"),
    ):
        rows = context.without(rows, is_extra, reason)
    return rows
