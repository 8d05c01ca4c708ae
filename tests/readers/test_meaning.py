"""What a file means: its times, its products, and what is ambiguous or set aside."""

from datetime import UTC, date, datetime, timedelta

import pytest

from tests.readers.sample import (
    CLEAN,
    CLOSE,
    HEADER,
    NEW_YORK,
    QUOTES,
    ROWS,
    as_csv,
    assert_is_the_sample,
    lines,
    says,
)
from volsmith.errors import InputError, NotFoundError, ReadError
from volsmith.readers.chains import read_chain, read_chains, read_file

BARE = lines("symbol,bid,ask", (f"{q.symbol()},{q.bid},{q.ask}" for q in QUOTES))


def new_york(*fields):
    return datetime(2025, *fields, tzinfo=NEW_YORK)


def listing(*symbols, stamp="2025-03-14"):
    return lines("timestamp,symbol,bid,ask", (f"{stamp},{symbol},1,2" for symbol in symbols))


def series(*stamps):
    rows = [[row[0], stamp, *row[2:]] for stamp in stamps for row in ROWS]
    return as_csv([["underlying", "timestamp", *HEADER[2:]], *rows])


@pytest.mark.parametrize(
    ("symbol", "underlying", "settles_utc", "exercise", "kind"),
    [
        ("SPX250417C05000000", "SPX", "2025-04-17T13:30", "european", "index"),  # Good Friday
        ("SPX250620C05000000", "SPX", "2025-06-20T13:30", "european", "index"),
        ("SPX250621C05000000", "SPX", "2025-06-20T13:30", "european", "index"),
        ("SPXW250620C05000000", "SPX", "2025-06-20T20:00", "european", "index"),
        ("NDXP251219C05000000", "NDX", "2025-12-19T21:00", "european", "index"),
        ("XSP250620C00500000", "XSP", "2025-06-20T20:00", "european", "index"),
        ("OEX250620C02500000", "OEX", "2025-06-20T20:00", "american", "index"),
        ("VIXW250409C00020000", "VIX", "2025-04-09T13:30", "european", "futures"),
        ("SPY   250419C00500000", "SPY", "2025-04-17T20:00", "american", "equity"),
        ("SPX 250620C5000000", "SPX", "2025-06-20T13:30", "european", "index"),
        ("25 Jun 5000.00 (SPX FT-E)", "SPX", "2025-06-20T13:30", "european", "index"),
        ("ODAX250620C20000000", "DAX", "2025-06-20T11:00", "european", "index"),
    ],
)
def test_root_sets_settlement_and_style(save, symbol, underlying, settles_utc, exercise, kind):
    chain = read_chain(save(listing(symbol)))
    assert (chain.underlying, chain.exercise, chain.kind) == (underlying, exercise, kind)
    assert str(chain.settlement[0]) == f"{settles_utc}:00"


def test_overrides_beat_the_root(save):
    path = save(listing("SPX250620C05000000"))
    options = {
        "exercise": "american",
        "kind": "equity",
        "exchange": "XLON",
        "settlement": "10:15",
        "spot": 7,
    }
    chain = read_chain(path, **options)
    assert (chain.exercise, chain.kind, chain.exchange, chain.spot) == (
        "american",
        "equity",
        "XLON",
        7,
    )
    assert str(chain.settlement[0]) == "2025-06-20T09:15:00"


def test_own_csv_can_state_the_exchange_style_and_settlement_instant(save):
    text = lines(
        "underlying,exchange,as_of,expiry,type,strike,bid,ask,exercise,multiplier",
        "ACME,XETR,2025-03-14T10:00+01:00,2025-06-20T13:00+02:00,put,95,1,2,european,10",
    )
    chain = read_chain(save(text))
    assert (chain.exchange, chain.exercise, chain.multiplier[0]) == ("XETR", "european", 10)
    assert (chain.as_of.hour, str(chain.settlement[0])) == (9, "2025-06-20T11:00:00")
    assert chain.notes == ()


def test_monthly_contracts_listed_twice_with_no_root_are_two_expiries(save):
    rows = (f"SPX,2025-03-14,2025-06-20,C,5000,{bid},{bid + 1}" for bid in (201, 200))
    chain = read_chain(save(lines("ticker,date,exdate,cp_flag,strike,bid,ask", rows)))
    assert list(chain.settlement.astype(str)) == ["2025-06-20T13:30:00", "2025-06-20T20:00:00"]
    assert list(chain.bid) == [200, 201]


def test_adjusted_mini_and_expired_contracts_stay_and_are_reported(save):
    roots = ("AAPL", "AAPL1", "AAPL7")
    text = listing("AAPL250307C00200000", *(f"{root}250620C00200000" for root in roots))
    chain = read_chain(save(text))
    assert list(chain.is_standard) == [True, True, False, False]
    assert list(chain.multiplier) == [100, 100, 100, 10]
    assert says(chain, "kept out of the fit: 2")
    assert says(chain, "still listed: 1")


def test_odd_contract_size_is_not_standard(save):
    rows = [[*row, 150 if i == 3 else 100] for i, row in enumerate(ROWS)]
    chain = read_chain(save(as_csv([[*HEADER, "contract_size"], *rows])))
    assert list((~chain.is_standard).nonzero()[0]) == [3]


@pytest.mark.parametrize(
    ("root", "stamp", "expected"),
    [
        ("XYZ", "2025-03-16 22:35", CLOSE),
        ("XYZ", "2025-03-14 16:31", CLOSE),
        ("XYZ", "2025-03-17 05:00", CLOSE),
        ("XYZ", "2025-04-18 12:00", new_york(4, 17, 16)),
        ("SPXW", "2025-03-17 02:00", CLOSE),
    ],
)
def test_download_while_shut_means_the_last_close(save, root, stamp, expected):
    chain = read_chain(save(listing(f"{root}250620C00100000", stamp=stamp)))
    assert chain.as_of == expected
    assert says(chain, "last close")


def test_index_options_trade_overnight(save):
    chain = read_chain(save(listing("SPXW250620C05000000", stamp="2025-03-17 04:47")))
    assert chain.as_of == new_york(3, 17, 4, 47)


def test_times_without_a_zone_are_utc_when_the_trades_say_so(save):
    rows = (f"2025-03-14 18:00,2025-03-14 17:45:00,{q.symbol()},1,2" for q in QUOTES)
    path = save(lines("snapshot_time,lastTradeDate,contractSymbol,bid,ask", rows))
    assert read_chain(path, timezone="UTC").as_of == new_york(3, 14, 14)
    assert read_chain(path).as_of == new_york(3, 14, 14)


@pytest.mark.parametrize("stamp", ["2025-03-14 11:00", "2025-03-14 23:30", "2025-03-15 03:00"])
def test_users_own_clock_is_placed_by_the_newest_of_many_trades(save, stamp):
    rows = (f"{stamp},2025-03-14T17:45Z,XYZ250620C{k:05d}000,1,2" for k in range(100, 160))
    chain = read_chain(save(lines("fetched_at,lastTradeDate,contractSymbol,bid,ask", rows)))
    assert chain.as_of == new_york(3, 14, 14)


@pytest.mark.parametrize(("day", "expected"), [(14, new_york(3, 14, 11)), (20, CLOSE)])
def test_download_time_counts_only_on_the_quote_date(save, day, expected):
    row = f"2025-03-14,2025-03-{day} 11:00,XYZ250620C00100000,1,2"
    assert read_chain(save(lines("date,downloaded_at,symbol,bid,ask", row))).as_of == expected


def test_separate_column_gives_the_time_of_day(save):
    rows = (f"2025-03-14,2:30 PM,{q.symbol()},1,2" for q in QUOTES)
    assert read_chain(save(lines("date,time,symbol,bid,ask", rows))).as_of == new_york(
        3, 14, 14, 30
    )


def test_missing_quote_time_is_asked_for_or_found_in_the_name(save):
    with pytest.raises(ReadError, match=r"quotes\.csv has no quote time.*--as-of"):
        read_chain(save(BARE))
    assert_is_the_sample(read_chain(save(BARE), as_of=CLOSE))
    named = read_chain(save(BARE, "chain_2025-03-14.csv"))
    assert_is_the_sample(named)
    assert says(named, "file's name")


def test_as_of_corrects_the_only_snapshot(save):
    chain = read_chain(save(CLEAN), as_of=CLOSE - timedelta(hours=2))
    assert_is_the_sample(chain, as_of=CLOSE - timedelta(hours=2))
    assert says(chain, "replaces the file's own")


def test_as_of_picks_one_of_several_snapshots(save):
    path = save(series("2025-03-13 16:00", "2025-03-14 10:00", "2025-03-14 10:05"))
    assert [chain.as_of.astimezone(NEW_YORK).minute for chain in read_chains(path)] == [0, 0, 5]
    with pytest.raises(ReadError, match=r"3 snapshots.*--as-of"):
        read_chain(path)
    for given, expected in [
        (new_york(3, 14, 10, 0), new_york(3, 14, 10, 0)),
        (new_york(3, 14, 10, 3), new_york(3, 14, 10, 0)),
        (date(2025, 3, 14), new_york(3, 14, 10, 5)),
        (new_york(3, 13, 12), new_york(3, 13, 16)),
    ]:
        assert_is_the_sample(read_chain(path, as_of=given), as_of=expected)
    with pytest.raises(NotFoundError, match="no snapshot"):
        read_chain(path, as_of=date(2025, 3, 12))


def test_snapshots_after_the_close_stay_apart(save):
    assert len(read_chains(save(series("2025-03-14 16:00", "2025-03-14 16:10")))) == 2


def test_rows_stamped_one_by_one_make_one_snapshot_each_round(save):
    starts = (new_york(3, 14, 10), new_york(3, 14, 10, 5))
    rows = [
        [row[0], (start + timedelta(seconds=i)).isoformat(), *row[2:]]
        for start in starts
        for i, row in enumerate(ROWS)
    ]
    chains = read_chains(save(as_csv([HEADER, *rows])))
    for chain, start in zip(chains, starts, strict=True):
        assert_is_the_sample(chain, as_of=start + timedelta(seconds=len(ROWS) - 1))


def test_several_underlyings_are_split_or_picked(save):
    path = save(CLEAN + as_csv(["BRK.B", *row[1:]] for row in ROWS))
    assert [chain.underlying for chain in read_chains(path)] == ["BRK.B", "XYZ"]
    assert_is_the_sample(read_chain(path, underlying="brk-b"), "BRK.B")
    with pytest.raises(ReadError, match=r"2 underlyings: BRK\.B, XYZ.*--underlying"):
        read_chain(path)
    with pytest.raises(NotFoundError, match="no quotes on 'IBM'"):
        read_chain(path, underlying="IBM")
    with pytest.raises(InputError, match="One spot"):
        read_chains(path, spot=100)


def test_day_and_month_are_never_guessed(save):
    path = save("date,expiry,type,strike,bid,ask\n01/02/2024,03/05/2024,C,100,1,2\n")
    with pytest.raises(ReadError, match=r"05 March or 03 May\. Pass --date-order"):
        read_chain(path)
    assert read_chain(path, date_order="dmy").as_of.date() == date(2024, 2, 1)
    assert read_chain(path, date_order="mdy").as_of.date() == date(2024, 1, 2)


def test_symbols_settle_the_order_of_day_and_month(save):
    path = save("date,expiry,symbol,bid,ask\n01/02/2024,03/05/2024,XYZ240503C00100000,1,2\n")
    assert read_chain(path).as_of.date() == date(2024, 2, 1)


def test_unknown_heading_is_mapped_by_the_user(save):
    path = save(CLEAN.replace("strike", "Ausübung").replace("bid,ask", "Kauf,Verkauf"))
    with pytest.raises(ReadError, match="--column NAME=strike"):
        read_chain(path)
    columns = {"Ausübung": "strike", "kauf": "bid", "Verkauf": "ask"}
    assert_is_the_sample(read_chain(path, columns=columns))
    with pytest.raises(ReadError, match="no column 'Kurs'"):
        read_chain(path, columns={"Kurs": "bid"})


def test_large_strikes_are_not_taken_for_thousandths(save):
    rows = (
        f"2025-03-14,{q.expiry},{q.side},{q.strike * 50},{q.bid * 50},{q.ask * 50}" for q in QUOTES
    )
    path = save(lines("date,exdate,cp_flag,strike_price,best_bid,best_offer", rows))
    assert read_chain(path).strike[0] == 45_000
    assert read_chain(path, strike_scale=50).strike[0] == 900


def test_bad_rows_are_counted_and_the_rest_are_read(save):
    good = ROWS[0]
    bad = [
        [*good[:4], -5, *good[5:]],
        [*good[:3], "straddle", *good[4:]],
        [*good[:2], "2025-02-30", *good[3:]],
        [good[0], "yesterday?", *good[2:]],
        ["X" * 100, *good[1:]],
        [*good[:4], 1, "000", *good[5:]],
    ]
    text = as_csv([HEADER, *ROWS[:5], *bad, *ROWS[5:]]) + 'XYZ,"stray\n' + as_csv([good])[:45]
    reading = read_file(save(text))
    assert_is_the_sample(reading.chains[0])
    assert sum(reading.set_aside.values()) == reading.quotes - len(ROWS) == len(bad) + 1
    assert says(reading.chains[0], "no positive strike: 2, the first on row 7")
    assert says(reading.chains[0], "not a whole row")


def test_mark_that_could_be_either_is_reported(save):
    chain = read_chain(save("date;symbol;bid;ask\n2025-03-14;XYZ250620C00100000;1.125;1.135\n"))
    assert chain.bid[0] == 1.125
    assert says(chain, "could be in thousands")


def test_users_own_names_for_the_time_and_spot_are_understood(save):
    text = CLEAN.replace("as_of", "Download_Timestamp_UTC").replace("spot", "stockPriceAtFetch")
    chain = read_chain(save(text))
    assert (chain.as_of, chain.spot) == (CLOSE, ROWS[0][-1])


def test_am_contract_dated_by_its_last_trading_day_settles_next_morning(save):
    text = "date,symbol,expiry,bid,ask\n2025-03-14,SPX250919C05000000,2025-09-18,1,2\n"
    assert str(read_chain(save(text)).settlement[0]) == "2025-09-19T13:30:00"


def test_cell_that_is_no_number_is_reported(save):
    chain = read_chain(save(CLEAN.replace(",1200,", ',"12,00,0",', 1)))
    assert says(chain, "1, such as '12,00,0'")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rates": 5.3}, "percentage"),
        ({"as_of": datetime(2025, 3, 14, tzinfo=UTC).replace(tzinfo=None)}, "time zone"),
        ({"spot": -1}, "positive"),
        ({"exercise": "asian"}, "european"),
        ({"exchange": "MOON"}, "XNYS"),
        ({"settlement": "noon"}, "am, pm"),
        ({"timezone": "../etc"}, "time zone"),
        ({"columns": {"bid": "offer"}}, "one of"),
        ({"dividends": 0.5}, "DividendSchedule"),
    ],
)
def test_bad_option_is_named(save, options, message):
    with pytest.raises(InputError, match=message):
        read_chain(save(CLEAN), **options)
