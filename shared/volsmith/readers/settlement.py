"""Each contract's settlement instant, exercise style and standing as a standard contract."""

from datetime import date, datetime, time, timedelta

import polars as pl

from volsmith.market.chain import MAX_YEARS
from volsmith.market.exchanges import Exchange
from volsmith.market.time import SECONDS_PER_YEAR
from volsmith.readers.dates import DAY, day_of, instants, local_times
from volsmith.readers.options import ReadOptions
from volsmith.readers.products import Product, is_adjusted_root, is_listed, is_monthly
from volsmith.readers.terms import Context, first_of, with_matches

_THURSDAY, _SATURDAY = 3, 5
_MINI_MULTIPLIER = 10.0


def with_settlement(rows: pl.DataFrame, venue: Exchange, context: Context) -> pl.DataFrame:
    """Adds "settlement" in Unix seconds, and the flags "is_weekend" and "is_assumed_early"."""
    if "expiry" not in rows:
        rows = _counted_from_quote_time(rows, venue, context)
    listed = [name for name in context.products if is_listed(name)]
    is_special = pl.col("underlying").is_in(listed)
    # All stocks settle alike, so a universe has only as many cases as it has expiry dates.
    rows = rows.with_columns(
        product=pl.when(is_special).then("underlying"),
        product_root=pl.when(is_special).then("root"),
        am=first_of(rows, "am").cast(pl.Boolean),
    )
    rows = _with_unrooted_pairs_split(rows, context)
    keys = ["product", "product_root", "expiry", "am"]
    cases = rows.select(keys).unique()
    found = pl.DataFrame(
        [
            _settles(context.products.get(name), root, day_of(day), am, venue, context.options)
            for name, root, day, am in cases.iter_rows()
        ],
        {"settlement": pl.Int64, "is_weekend": pl.Boolean, "is_assumed_early": pl.Boolean},
        orient="row",
    )
    rows = with_matches(rows, cases.hstack(found), keys).drop("product", "product_root")
    exact = _exact_instants(rows, venue, context.options)
    rows = rows.with_columns(
        settlement=pl.coalesce(exact, "settlement"),
        is_assumed_early=pl.col("is_assumed_early") & exact.is_null(),
    )
    years = (pl.col("settlement") - pl.col("at")).abs() / SECONDS_PER_YEAR
    return context.without(rows, years > MAX_YEARS, f"an expiry over {MAX_YEARS:g} years away")


def _with_unrooted_pairs_split(rows: pl.DataFrame, context: Context) -> pl.DataFrame:
    """Tells SPX from SPXW where a file lists both but names neither: the later costs more."""
    twinned = [name for name, product in context.products.items() if product.closing_roots]
    if not twinned or not (rows["root"].has_nulls() and rows["am"].has_nulls()):
        return rows
    monthly = [day for day in rows["expiry"].unique() if is_monthly(day_of(day))]
    contract = ("underlying", "at", "expiry", "is_call", "strike")
    price = pl.coalesce(pl.col("bid") + pl.col("ask"), "last")
    is_pair = (
        pl.col("underlying").is_in(twinned)
        & pl.col("expiry").is_in(monthly)
        & pl.col("root").is_null()
        & pl.col("am").is_null()
        & (price.n_unique().over(contract) == 2)
    )
    told = rows.select(pl.when(is_pair).then(price == price.min().over(contract))).to_series()
    if told.is_null().all():
        return rows
    context.notes.append(
        "Monthly contracts are listed twice with no root, so the cheaper is taken as AM-settled "
        "and the dearer as PM-settled."
    )
    return rows.with_columns(pl.col("am").fill_null(told))


def _counted_from_quote_time(rows: pl.DataFrame, venue: Exchange, context: Context) -> pl.DataFrame:
    counts = rows["days" if "days" in rows else "years"]
    # A column called "maturity" or "T" may count either way, and listed options end within years.
    is_whole = bool((counts % 1 == 0).all())
    in_days = "days" in rows or bool((counts > (10 if is_whole else 30)).any())
    span = pl.col(counts.name) * (DAY if in_days else SECONDS_PER_YEAR)
    rows = context.without(
        rows, ~span.is_between(0, MAX_YEARS * SECONDS_PER_YEAR), "no readable time to expiry"
    )
    unit = "days" if in_days else "years"
    context.notes.append(
        f"The file has no expiry dates, so {unit} are counted from the quote time."
    )
    end = rows.select(pl.col("at") + span.round().cast(pl.Int64)).to_series()
    rows = rows.with_columns(expiry=local_times(end, venue).dt.date().cast(pl.Int32))
    if in_days and is_whole:
        return rows
    return rows.with_columns(counted=end)


def _exact_instants(rows: pl.DataFrame, venue: Exchange, options: ReadOptions) -> pl.Expr:
    """Settlement instants that the file or the user gave in full."""
    if isinstance(options.expiry, datetime) and "expiry_second" not in rows:
        return pl.lit(int(options.expiry.timestamp()), pl.Int64)
    if "counted" in rows:
        return pl.col("counted")
    if "expiry_second" not in rows or options.settlement or rows["expiry_second"].is_null().all():
        return pl.lit(None, pl.Int64)
    written = instants(rows, "expiry", venue.zone.key)
    clock = local_times(written, venue)
    # A time such as 23:59, or local midnight in UTC, is only a way of writing the date.
    is_real = clock.dt.hour().is_between(venue.opens.hour - 1, venue.closes.hour + 1)
    return pl.when(pl.lit(is_real)).then(pl.lit(written))


def _settles(
    product: Product | None,
    root: str | None,
    listed: date,
    is_am: bool | None,
    venue: Exchange,
    options: ReadOptions,
) -> tuple[int, bool, bool]:
    is_weekend = listed.weekday() >= _SATURDAY
    day = venue.session_on_or_before(listed) if is_weekend else listed
    is_assumed = False
    if is_am is None and product is not None:
        nominal = listed - timedelta(days=listed.weekday() - 4) if is_weekend else listed
        friday = day + timedelta(days=1)
        # A monthly expiry moves to the Thursday when its Friday is a holiday.
        if day.weekday() == _THURSDAY and is_monthly(friday) and not venue.is_session(friday):
            nominal = friday
        is_am = product.settles_early(root or "", nominal)
        is_assumed = is_am and root is None and product.early == "monthly"
    clock: time = venue.closes
    if options.settlement:
        hours = {"am": venue.opens, "pm": venue.closes}
        clock = hours.get(options.settlement.lower()) or options.settlement_time()
        is_assumed = False
    elif is_am:
        clock = (product and product.early_time) or venue.opens
    return int(datetime.combine(day, clock, venue.zone).timestamp()), is_weekend, is_assumed


def with_style(rows: pl.DataFrame, context: Context) -> pl.DataFrame:
    """Adds "is_american", "multiplier" and "is_standard", and fills in "root"."""

    def listed(name: str, kind: type[pl.DataType]) -> pl.Expr:
        values = {key: getattr(product, name) for key, product in context.products.items()}
        return pl.col("underlying").replace_strict(values, return_dtype=kind)

    is_american = listed("is_american", pl.Boolean)
    if "is_index" in rows:
        is_american &= ~pl.col("is_index").fill_null(False) | (pl.col("underlying") == "OEX")
    is_american = pl.coalesce(first_of(rows, "exercise"), is_american)
    if context.options.exercise:
        is_american = pl.lit(context.options.exercise == "american")
    root = pl.col("root")
    adjusted = [name for name in rows["root"].drop_nulls().unique() if is_adjusted_root(name)]
    has_adjusted_root = (root.is_in(adjusted) & (root != pl.col("underlying"))).fill_null(False)
    usual = listed("multiplier", pl.Float64)
    size = (
        pl.when(has_adjusted_root & root.str.ends_with("7")).then(_MINI_MULTIPLIER).otherwise(usual)
    )
    is_odd = has_adjusted_root | first_of(rows, "is_adjusted", otherwise=False)
    if "multiplier" in rows:
        stated = pl.when(pl.col("multiplier") > 0).then("multiplier")
        size = pl.coalesce(stated, size)
        if rows["multiplier"].n_unique() > 1:
            # Where lot sizes change by decree, as in India, each expiry has its own usual size.
            group = ("underlying", "settlement")
            commonest = size.mode().max().over(group)
            is_odd |= size != pl.when((size == usual).any().over(group)).then(usual).otherwise(
                commonest
            )
    return rows.with_columns(
        is_american=is_american,
        multiplier=size,
        is_standard=pl.coalesce(first_of(rows, "is_standard"), ~is_odd),
        root=pl.coalesce(root.str.head(16), "underlying"),
    )
