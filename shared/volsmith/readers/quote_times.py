"""When each quote was taken: from a column, a title row, the last trades or the file's name."""

from datetime import date, datetime, time, timedelta, timezone

import polars as pl

from volsmith.errors import NotFoundError, ReadError
from volsmith.market.chain import settlement_of
from volsmith.market.exchanges import Exchange
from volsmith.readers.dates import DAY, Stamp, day_of, in_order, instants, local_times, moment
from volsmith.readers.terms import Context, with_matches

_CONTRACT = ("underlying", "root", "expiry", "expiry_second", "am", "is_call", "strike")

# Free feeds run 15 to 20 minutes late, and options on indexes trade 15 minutes past the close.
_FEED_DELAY = 30 * 60
_LATE_TRADING = timedelta(minutes=15)
_CLOCK_SKEW = 120
# With this many trades in the day, the newest is within minutes of the download.
_BUSY_DAY_TRADES = 50
# Cboe's overnight session was open from this hour in every year that it has had one.
_OVERNIGHT_OPENS = time(3)
_LONG_WEEKEND_DAYS = 4
_HALF_HOUR, _WIDEST_OFFSET = 30 * 60, 15 * 3600


def _in_session(seconds: pl.Series, venue: Exchange) -> int:
    late = (datetime.combine(date.min, venue.closes) + _LATE_TRADING).time()
    return int(local_times(seconds, venue).dt.time().is_between(venue.opens, late).sum())


def _said(instant: datetime, venue: Exchange) -> str:
    return instant.astimezone(venue.zone).isoformat(timespec="minutes")


def with_quote_times(rows: pl.DataFrame, venue: Exchange, context: Context) -> pl.DataFrame:
    """Adds "at" and "traded" in Unix seconds, and "time_note", to the rows of one exchange."""
    rows = rows.with_columns(traded=_trade_times(rows, venue, context))
    given = context.options.as_of
    stated = _with_stated(rows, venue, context)
    if stated is None:
        if given is None:
            raise ReadError(
                f"{context.table.name} has no quote time. "
                "Pass one, for example --as-of 2025-09-04T14:30-04:00."
            )
        return _at_given(rows, given, venue)
    rows = _merge_stamps(stated, venue)
    stamps = rows.select("underlying", "stated").unique()
    if given is not None and stamps.height == stamps["underlying"].n_unique():
        said = moment(int(stamps["stated"].sort()[-1]))
        if said != settlement_of(given, venue):
            context.notes.append(f"The time passed replaces the file's own, {_said(said, venue)}.")
        return _at_given(rows, given, venue)
    rows = with_matches(rows, _in_trading_hours(stamps, venue, context), ["underlying", "stated"])
    return rows if given is None else _pick(rows, given, venue, context)


def _at_given(rows: pl.DataFrame, given: date, venue: Exchange) -> pl.DataFrame:
    at = int(settlement_of(given, venue).timestamp())
    return rows.with_columns(at=pl.lit(at, pl.Int64), time_note=pl.lit(None, pl.String))


def _trade_times(rows: pl.DataFrame, venue: Exchange, context: Context) -> pl.Series | pl.Expr:
    """Times with no zone are local, unless more of them fall in trading hours as UTC."""
    if "last_trade" not in rows:
        return pl.lit(None, pl.Int64)
    times = instants(rows, "last_trade", context.options.timezone or venue.zone.key)
    if context.options.timezone is None and rows["last_trade_zone"].has_nulls():
        as_utc = instants(rows, "last_trade", "0")
        if _in_session(as_utc, venue) > _in_session(times, venue):
            context.notes.append("Last-trade times fit trading hours as UTC, and were read so.")
            times = as_utc
    # Yahoo dates a contract that never traded at the start of 1970.
    return times.fill_null(_closes(rows["last_trade"], venue)).set(
        (rows["last_trade"] <= 1).fill_null(False), None
    )


def _closes(days: pl.Series, venue: Exchange) -> pl.Series:
    closes = {
        day: int(venue.close_on(day_of(day)).timestamp()) for day in days.drop_nulls().unique()
    }
    return days.replace_strict(closes, default=None, return_dtype=pl.Int64)


def _newest_trade(rows: pl.DataFrame, venue: Exchange) -> tuple[int | None, bool]:
    """The newest trade's time, and whether trading was busy enough for it to time the file."""
    traded = rows["traded"].drop_nulls()
    if traded.is_empty():
        return None, False
    newest = int(traded.sort()[-1])
    is_timed = rows["last_trade_second"].is_not_null().any()
    return newest, is_timed and (traded > newest - DAY // 3).sum() >= _BUSY_DAY_TRADES


def _with_stated(rows: pl.DataFrame, venue: Exchange, context: Context) -> pl.DataFrame | None:
    """Adds "stated", the best that the file says of each quote's time."""
    notes = context.notes if context.options.as_of is None else []
    newest, is_busy = _newest_trade(rows, venue)
    if "as_of" not in rows or rows["as_of"].is_null().all():
        stamp = context.margins.as_of or _inferred(rows, newest, venue, context, notes)
        if stamp is None:
            return None
        if stamp.swapped is not None and context.options.date_order is None:
            return None
        rows = rows.with_columns(
            as_of=pl.lit(in_order(stamp, context.options.date_order), pl.Int32),
            as_of_second=pl.lit(stamp.second, pl.Int32),
            as_of_zone=pl.lit(None if stamp.zone is None else str(stamp.zone), pl.String),
        )
    elif rows["as_of"].drop_nulls().n_unique() == 1 and rows["as_of_second"].n_unique() == 1:
        rows = rows.with_columns(pl.col("as_of").fill_null(strategy="max"))
    rows = context.without(rows, pl.col("as_of").is_null(), "no readable quote time")
    timed = instants(rows, "as_of", _zone_of_stamps(rows, venue, context))
    if not timed.has_nulls():
        return rows.with_columns(stated=timed)
    closes = _closes(rows["as_of"], venue)
    is_one_day = closes.n_unique() == 1
    if (
        newest
        and is_busy
        and is_one_day
        and _FEED_DELAY < closes[0] - newest < _LONG_WEEKEND_DAYS * DAY
    ):
        notes.append("The file has a date but no time, so its newest trade gives the time.")
        return rows.with_columns(stated=timed.fill_null(_rounded_to_close(newest, venue)))
    notes.append("The file has a date but no time, so the quotes are taken to be at the close.")
    return rows.with_columns(stated=timed.fill_null(closes))


def _rounded_to_close(newest: int, venue: Exchange) -> int:
    close = int(venue.close_on(venue.local_date(moment(newest))).timestamp())
    return close if newest > close - _CLOCK_SKEW else newest


def _inferred(
    rows: pl.DataFrame, newest: int | None, venue: Exchange, context: Context, notes: list[str]
) -> Stamp | None:
    counted = None
    if "days" in rows and "expiry" in rows:
        days = (rows["expiry"] - rows["days"].clip(0, 40_000).floor()).drop_nulls()
        counted = None if days.is_empty() else int(days.mode().sort()[0])
    named = context.margins.named_day
    if named and "expiry" in rows and (rows["expiry"] <= named.day).all():
        named = None  # It could as well be the expiry.
    dated = counted or (named.day if named and named.swapped is None else None)
    # A day count or a name overrules the trades unless they are timed and about as new.
    if newest and (
        dated is None
        or (
            rows["last_trade_second"].is_not_null().any()
            and dated - newest // DAY <= _LONG_WEEKEND_DAYS
        )
    ):
        notes.append(
            "The file has no quote time, so its newest trade gives it. --as-of corrects it."
        )
        day, second = divmod(_rounded_to_close(newest, venue), DAY)
        return Stamp(day, second or 1, 0)
    if dated is not None and dated > 0:
        source = "the days to expiry" if counted else "the file's name"
        notes.append(f"The quote date {day_of(dated)} comes from {source}. --as-of corrects it.")
        return Stamp(dated)
    return None


def _zone_of_stamps(rows: pl.DataFrame, venue: Exchange, context: Context) -> str:
    """The zone of quote times that have none: local, unless the trades or the hours say not."""
    naive = rows.select("as_of", "as_of_second", "as_of_zone").filter(
        pl.col("as_of_zone").is_null() & pl.col("as_of_second").is_not_null()
    )
    if context.options.timezone or naive.is_empty():
        return context.options.timezone or venue.zone.key
    naive = naive.unique()
    local, utc = (instants(naive, "as_of", zone).drop_nulls() for zone in (venue.zone.key, "0"))
    newest, is_busy = _newest_trade(rows, venue)
    offset = 0 if context.layout.vendor == "Cboe delayed quotes" else None
    if newest and len(local) and rows["last_trade_second"].is_not_null().any():
        local_lag, utc_lag = (times.sort()[-1] - newest for times in (local, utc))
        to_close = venue.close_on(venue.local_date(moment(newest))).timestamp() - newest
        if -_CLOCK_SKEW <= local_lag <= _FEED_DELAY:
            offset = None
        elif -_CLOCK_SKEW <= utc_lag <= _FEED_DELAY or local_lag < -_CLOCK_SKEW <= utc_lag:
            offset = 0
        elif is_busy and to_close > _FEED_DELAY and abs(utc_lag) < _WIDEST_OFFSET:
            # Trading was still going on, so the stamp is the user's own clock just after it.
            offset = (utc_lag + _CLOCK_SKEW) // _HALF_HOUR * _HALF_HOUR
        elif utc_lag < -_CLOCK_SKEW:
            offset = None
    elif naive["as_of_second"].n_unique() > 2:
        offset = 0 if _in_session(utc, venue) == len(utc) > _in_session(local, venue) else None
    name = venue.zone if offset is None else timezone(timedelta(seconds=offset))
    context.notes.append(
        f"Quote times have no zone, and were read as {name}. --timezone corrects it."
    )
    return venue.zone.key if offset is None else str(offset)


def _merge_stamps(rows: pl.DataFrame, venue: Exchange) -> pl.DataFrame:
    """Joins the stamps of a download that took a while. A snapshot ends when a contract repeats."""
    stamps = rows.select("underlying", "stated").unique()
    days = stamps.with_columns(day=local_times(stamps["stated"], venue).dt.date())
    if days.select("underlying", "day").n_unique() == days.height:
        return rows
    seen = (
        rows.select(
            "underlying", "stated", contract=pl.struct(n for n in _CONTRACT if n in rows).hash()
        )
        .sort("contract", "stated")
        .with_columns(
            before=pl.when(
                pl.col("contract") == pl.col("contract").shift(),
                pl.col("stated") > pl.col("stated").shift(),
            ).then(pl.col("stated").shift())
        )
        .group_by("underlying", "stated")
        .agg(pl.col("before").max())
        .join(days, ["underlying", "stated"])
        .sort("underlying", "stated")
    )
    starts, start, current = [], 0, None
    for underlying, stated, before, day in seen.iter_rows():
        if (underlying, day) != current or (before is not None and before >= start):
            start, current = stated, (underlying, day)
        starts.append(start)
    merged = seen.with_columns(start=pl.Series(starts)).select(
        "underlying", "stated", merged=pl.col("stated").max().over("underlying", "start")
    )
    joined = with_matches(rows, merged, ["underlying", "stated"])
    return joined.with_columns(stated="merged").drop("merged")


def _in_trading_hours(stamps: pl.DataFrame, venue: Exchange, context: Context) -> pl.DataFrame:
    """Moves a download time at which the market was shut back to the last close."""
    overnight = [name for name, product in context.products.items() if product.overnight]
    stamps = stamps.with_columns(overnight=pl.col("underlying").is_in(overnight))
    # Our own "as_of" column holds the time of the quotes, never that of a download.
    column = context.layout.sides[0].get("as_of")
    is_exact = column is not None and context.table.header[column].strip().lower() == "as_of"
    moves = []
    for stated, is_overnight in stamps.select("stated", "overnight").unique().iter_rows():
        instant = moment(stated)
        day = venue.local_date(instant)
        opens = datetime.combine(day, _OVERNIGHT_OPENS if is_overnight else venue.opens, venue.zone)
        at, note = instant, None
        is_open = venue.is_session(day) and opens <= instant <= venue.close_on(day)
        if not is_open and is_exact:
            note = f"{venue.code} was shut at the quote time. --exchange names another market."
        elif not is_open:
            at = venue.close_on(venue.session_on_or_before(day - timedelta(days=instant < opens)))
            note = (
                f"The market was shut at {_said(instant, venue)}, so the quotes are taken to be "
                f"from the last close, {_said(at, venue)}."
            )
        elif instant < venue.open_on(day):
            note = "The quotes are taken to be from the overnight session, and the spot is stale."
        moves.append((stated, is_overnight, int(at.timestamp()), note))
    schema = {"stated": pl.Int64, "overnight": pl.Boolean, "at": pl.Int64, "time_note": pl.String}
    moved = stamps.join(pl.DataFrame(moves, schema, orient="row"), ["stated", "overnight"])
    # Snapshots that would land on one close keep their own times.
    is_alone = pl.len().over("underlying", "at") == 1
    return moved.select(
        "underlying",
        "stated",
        at=pl.when(is_alone).then("at").otherwise("stated"),
        time_note=pl.when(is_alone).then("time_note"),
    )


def _pick(rows: pl.DataFrame, given: date, venue: Exchange, context: Context) -> pl.DataFrame:
    """Each underlying's newest snapshot of that day up to `given`, or the day's only one."""
    instant = settlement_of(given, venue)
    day = venue.local_date(instant)
    latest = int(instant.timestamp()) + (59 if instant.second == 0 else 0)
    stamps = rows.select("underlying", "stated", "at").unique()
    that_day = stamps.filter(
        (local_times(stamps["at"], venue).dt.date() == day)
        | (local_times(stamps["stated"], venue).dt.date() == day)
    )
    exact = pl.col("at") == int(instant.timestamp())
    chosen = (
        that_day.filter((pl.col("at") <= latest) | (pl.len().over("underlying") == 1))
        .sort(exact, "at")
        .unique("underlying", keep="last")
    )
    if chosen.is_empty():
        times = stamps["at"].unique().sort()
        raise NotFoundError(
            f"{context.table.name} has no snapshot at {_said(instant, venue)}. Its {len(times):,} "
            f"run from {_said(moment(times[0]), venue)} to {_said(moment(times[-1]), venue)}."
        )
    if not chosen.select(exact.all()).item():
        context.notes.append(
            f"No snapshot is at {_said(instant, venue)}: that day's nearest was taken."
        )
    return rows.join(chosen, ["underlying", "at"], how="semi", maintain_order="left")
