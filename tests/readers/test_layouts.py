"""The same made-up quotes in each vendor's layout give the same chain."""

import json
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

import volsmith
from tests.readers import sample
from tests.readers.sample import CLOSE, PAIRS, QUOTES, SPOT, assert_is_the_sample, lines, says
from volsmith.errors import ReadError
from volsmith.readers.chains import read_chain, read_file

CBOE_SIDE = "Last Sale,Net,Bid,Ask,Volume,IV,Delta,Gamma,Open Interest"
UNIX = int(CLOSE.timestamp())


def cboe_rows(day):
    return [
        f"{c.expiry:{day}},{c.symbol()},0,0,{c.bid},{c.ask},0,0.2,0.5,0,7,{c.strike}.00,"
        f"{p.symbol()},0,0,{p.bid},{p.ask},0,0.2,-0.5,0,9"
        for c, p in PAIRS
    ]


def old_symbol(q, suffix="", root="XYZ"):
    letter = chr(ord("A") + q.expiry.month - 1 + 12 * (q.side == "P"))
    return f"{q.expiry:%y %b} {q.strike}.00 ({root}{q.expiry:%y%d}{letter}{q.strike}{suffix})"


def old_cboe(*venues):
    return lines(
        f"XYZ (XYZ WIDGETS, INC.),{SPOT},+1.2,",
        "Mar 14 2025 @ 16:00 ET,Bid,1,Ask,2,Size,1x1,Vol,5,",
        "Calls,Last Sale,Net,Bid,Ask,Vol,Open Int,Puts,Last Sale,Net,Bid,Ask,Vol,Open Int,",
        (
            "".join(f"{old_symbol(q, v)},0.0,pc,{q.bid},{q.ask + worse},{volume},0," for q in pair)
            for pair in PAIRS
            for v, worse, volume in venues
        ),
    )


def current_cboe(stamp):
    return lines(
        f'\n"XYZ Widgets, Inc.",Last: {SPOT},Change:  1.2',
        f'"Date: {stamp}",Bid: 1,Ask: 2,Size: 1*1,"Volume: 5,000"',
        f"Expiration Date,Calls,{CBOE_SIDE},Strike,Puts,{CBOE_SIDE}",
        cboe_rows("%a %b %d %Y"),
    )


def optionsdx(bracket, comma):
    names = "QUOTE_UNIXTIME QUOTE_DATE UNDERLYING_LAST EXPIRE_DATE C_SIZE C_BID C_ASK STRIKE"
    rows = [[bracket.format(name) for name in f"{names} P_BID P_ASK P_SIZE".split()]]
    rows += [
        [UNIX, "2025-03-14", SPOT, c.expiry, "5 x 10", c.bid, c.ask, c.strike, p.bid, p.ask, "7x8"]
        for c, p in PAIRS
    ]
    return lines(comma.join(map(str, row)) for row in rows)


def yahoo_side(expiry, side):
    return [
        {"contractSymbol": q.symbol(), "strike": {"raw": q.strike}, "bid": q.bid, "ask": q.ask}
        for q in QUOTES
        if (q.expiry, q.side) == (expiry, side)
    ]


LAYOUTS = {
    "own": sample.CLEAN,
    "cboe before 2019": old_cboe(("", 0, 0)),
    "cboe 2019": lines(
        f"XYZ (XYZ Widgets),{SPOT},1.2\nMar 14 2025 @ 16:00 ET,Bid,1,Ask,2,Size,1x1,Vol,",
        f"Expiration Date,Calls,{CBOE_SIDE},Strike,Puts,{CBOE_SIDE}",
        cboe_rows("%m/%d/%Y"),
    ),
    "cboe now": current_cboe("March 14, 2025 at 4:00 PM EDT"),
    "cboe json": json.dumps(
        {
            "timestamp": "2025-03-14 22:10:00",
            "data": {
                "options": [
                    {
                        "option": q.symbol(),
                        "bid": q.bid,
                        "ask": q.ask,
                        "theo": 1,
                        "last_trade_time": None,
                    }
                    for q in QUOTES
                ],
                "symbol": "XYZ",
                "current_price": SPOT,
                "bid": 1003,
                "ask": 1004,
                "close": 990,
            },
        }
    ),
    "datashop": lines(
        "underlying_symbol,quote_datetime,root,expiration,strike,option_type,close,trade_volume,"
        "bid,ask,underlying_bid,underlying_ask",
        (
            f"XYZ,2025-03-14 16:00:00,XYZ,{q.expiry},{q.strike},{q.side},0,0,{q.bid},{q.ask},"
            f"{SPOT - 0.25},{SPOT + 0.25}"
            for q in QUOTES
        ),
    ),
    "deltaneutral": lines(
        "L2_options_20250314",
        "UnderlyingSymbol,UnderlyingPrice,Exchange,OptionSymbol,Type,Expiration, DataDate,Strike,"
        "Bid,Ask",
        (
            f"XYZ,{SPOT},*,{q.symbol()},{q.word},{q.expiry:%m/%d/%Y},03/14/2025,{q.strike},"
            f"{q.bid},{q.ask}"
            for q in QUOTES
        ),
    ),
    "ivolatility": lines(
        "symbol,date,stock_price_close,option_symbol,expiration_date,strike,call_put,style,ask,bid",
        (
            f"XYZ,03/14/2025,{SPOT},{q.symbol('XYZ   ')},{q.expiry + timedelta(1):%m/%d/%Y},"
            f"{q.strike},{q.side},A,{q.ask},{q.bid}"
            for q in QUOTES
        ),
    ),
    "optionsdx": optionsdx("[{}]", ", "),
    "optionsdx without brackets": optionsdx("{}", ","),
    "yahoo json": json.dumps(
        {
            "optionChain": {
                "result": [
                    {
                        "underlyingSymbol": "XYZ",
                        "quote": {"regularMarketPrice": SPOT, "regularMarketTime": UNIX, "bid": 1},
                        "options": [
                            {"calls": yahoo_side(day, "C"), "puts": yahoo_side(day, "P")}
                            for day in sample.EXPIRIES
                        ],
                    }
                ]
            }
        }
    ),
}
WITHOUT_SPOT = {
    "optionmetrics": lines(
        '"date","exdate","cp_flag","strike_price","best_bid","best_offer","ticker","ss_flag"',
        (
            f'"{i}",20250314,{q.expiry:%Y%m%d},"{q.side}",{q.strike}000,{q.bid},{q.ask},"XYZ",0.0'
            for i, q in enumerate(QUOTES)
        ),
    ),
    "yfinance": lines(
        ",contractSymbol,lastTradeDate,strike,lastPrice,bid,ask,inTheMoney,contractSize,my_note",
        (
            f"7,{q.symbol()},2025-03-14 19:59:30+00:00,{q.strike},1,{q.bid},{q.ask},True,REGULAR,x"
            for q in QUOTES
        ),
    ),
    "yahoo tables": lines(
        "Contract Name,Last Trade Date,Strike,Last Price,Bid,Ask,% Change,Implied Volatility",
        (f"{q.symbol()},2025-03-14 3:59PM EDT,{q.strike},1,{q.bid},{q.ask},-,22%" for q in QUOTES),
    ),
    "barchart stacked": lines(
        "Symbol,Strike,Bid,Midpoint,Ask,Change,Open Int,Type,DTE,Exp Date,Time",
        (
            f"XYZ|{q.expiry:%Y%m%d}|{q.strike}.00{q.side},{q.strike},{q.bid},1,{q.ask},unch,3,"
            f"{q.word.title()},{q.days},{q.expiry:%m/%d/%y},02/20/25"
            for q in QUOTES
        ),
    ),
    "symbols alone": lines(
        "date,ticker,bid,ask", (f"2025-03-14,O:{q.symbol()},{q.bid},{q.ask}" for q in QUOTES)
    ),
    "puts on the left": lines(
        "Date,Expiry,Bid,Ask,Strike,Bid,Ask",
        (f"2025-03-14,{c.expiry},{p.bid},{p.ask},{c.strike},{c.bid},{c.ask}" for c, p in PAIRS),
    ),
    "sides in the names": lines(
        "Date,DTE,Strike ($),Put Bid,Put Ask,bid_call,ask_call",
        (f"2025-03-14,{c.days},{c.strike},{p.bid},{p.ask},{c.bid},{c.ask}" for c, p in PAIRS),
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS | WITHOUT_SPOT)
def test_every_layout_gives_the_same_chain(save, layout):
    chain = read_chain(save((LAYOUTS | WITHOUT_SPOT)[layout], "xyz_options.txt"))
    assert_is_the_sample(chain)
    assert chain.spot == (SPOT if layout in LAYOUTS else None)
    assert (chain.exercise, chain.kind, chain.exchange) == ("american", "equity", "XNYS")


@pytest.mark.parametrize(
    ("stamp", "encoding"),
    [
        ("March 14, 2025, 2:30\u202fPM EDT", "utf-8"),
        ("14 March 2025 at 14:30 GMT-4", "utf-8"),
        ("14. März 2025 um 14:30 GMT-4", "cp1252"),
        ("14 mars 2025 à 14 h 30 HAE", "cp1252"),
        ("14 de marzo de 2025, 2:30 p. m. GMT-4", "utf-8"),
        ("14 de março de 2025 às 14:30 GMT-4", "cp1252"),
        ("14. maaliskuuta 2025 klo 14.30 UTC-4", "utf-8"),
        ("14. března 2025 v 14:30 GMT-4", "cp1250"),
        ("2025. március 14. 14:30 GMT-4", "utf-8"),
        ("14 марта 2025 г. в 14:30 GMT-4", "cp1251"),
        ("14 Μαρτίου 2025 στις 2:30 μ.μ. GMT-4", "utf-8"),
        ("14 במרץ 2025 בשעה 14:30 GMT-4\u200e", "utf-8"),
        ("١٤ مارس ٢٠٢٥ في ٢:٣٠ م غرينتش-٤", "utf-8"),
        ("14 มีนาคม 2568 เวลา 14:30 GMT-4", "utf-8"),
        ("lúc 14:30 GMT-4 14 tháng 3, 2025", "utf-8"),
        ("2025年3月14日 GMT-4 14:30", "gbk"),
        ("2025年3月14日 下午2:30 [EDT]", "cp950"),
        ("2025年3月14日 14:30 GMT-4", "cp932"),
        ("2025년 3월 14일 오후 2:30 GMT-4", "cp949"),
    ],
)
def test_cboe_header_date_is_read_in_the_users_language(save, stamp, encoding):
    chain = read_chain(save(current_cboe(stamp).encode(encoding)))
    assert chain.as_of == CLOSE - timedelta(minutes=90)


def test_cboe_header_date_survives_losing_its_quotation_marks(save):
    text = current_cboe("March 14, 2025, 2:30 PM EDT").replace('"', "")
    assert read_chain(save(text)).as_of == CLOSE - timedelta(minutes=90)


@pytest.mark.parametrize(
    "venues",
    [[("-E", 1, 50), ("", 0, 0)], [("-A", 2, 1), ("-E", 0, 50), ("-X", 1, 2)]],
    ids=["composite", "most liquid"],
)
def test_one_quote_is_kept_of_a_contracts_exchanges(save, venues):
    reading = read_file(save(old_cboe(*venues)))
    assert_is_the_sample(reading.chains[0])
    assert sum(reading.set_aside.values()) == (len(venues) - 1) * len(QUOTES)


def test_sizes_written_in_one_cell_are_split(save):
    chain = read_chain(save(LAYOUTS["optionsdx"]))
    assert [*chain.bid_size[:2], *chain.ask_size[:2]] == [7, 5, 8, 10]


def test_barchart_side_by_side_takes_expiry_from_its_name_and_time_from_its_footer(save):
    side = 'Type,Last,Bid,Ask,"Open Int",IV,"Last Trade"'
    text = lines(
        f"{side},Strike,{side}",
        (
            f'Call,1,{c.bid},{c.ask},1,22%,"14:59 ET","{c.strike:,}.00",'
            f"Put,1,{p.bid},{p.ask},1,22%,03/03/25"
            for c, p in PAIRS[:7]
        ),
        '"Downloaded from Barchart.com as of 03-04-2025 02:15pm CST"',
    )
    name = "xyz-options-exp-2025-04-25-weekly-near-the-money-side-by-side-03-04-2025.csv"
    chain = read_chain(save(text, name))
    assert (chain.underlying, chain.as_of) == ("XYZ", CLOSE.replace(day=4, hour=15, minute=15))
    assert set(chain.settlement.astype(str)) == {"2025-04-25T20:00:00"}
    assert list(chain.ask) == [q.ask for q in QUOTES[:14]]


def test_nse_download_needs_only_its_time(save):
    text = lines(
        "CALLS,,PUTS",
        ',OI,"CHNG\nIN OI",LTP,BID QTY,BID,ASK,ASK QTY,STRIKE,BID QTY,BID,ASK,ASK QTY,LTP,OI,',
        (
            f',"2,70,450",-,-,75,{c.bid},{c.ask},75,"{c.strike:,}.00",75,{p.bid},{p.ask},75,-,9,'
            for c, p in PAIRS[:7]
        ),
    )
    path = save(text, "option-chain-ED-RELIANCE-24-Apr-2025 (1).csv")
    with pytest.raises(ReadError, match="--as-of"):
        read_chain(path)
    chain = read_chain(path, as_of=date(2025, 3, 13))
    assert (chain.underlying, chain.exchange, chain.exercise) == ("RELIANCE", "XNSE", "european")
    assert chain.as_of == datetime(2025, 3, 13, 15, 30, tzinfo=ZoneInfo("Asia/Kolkata"))
    assert set(chain.settlement.astype(str)) == {"2025-04-24T10:00:00"}
    assert list(chain.bid) == [q.bid for q in QUOTES[:14]]
    assert list(chain.open_interest[:2]) == [9, 270_450]


def test_settlement_table_gives_last_prices_and_sets_futures_aside(save):
    text = lines(
        "INSTRUMENT,SYMBOL,EXPIRY_DT,STRIKE_PR,OPTION_TYP,CLOSE,SETTLE_PR,TIMESTAMP,",
        "FUTIDX,NIFTY,24-Apr-2025,0,XX,1005,1005,13-MAR-2025,",
        (
            f"OPTIDX,NIFTY,{q.expiry:%d-%b-%Y},{q.strike},{q.side}E,1,{q.ask},13-MAR-2025,"
            for q in QUOTES
        ),
    )
    chain = read_chain(save(text))
    assert list(chain.last) == [q.ask for q in QUOTES]
    assert np.isnan(chain.bid).all()
    assert says(chain, "settlement prices")
    assert says(chain, "no positive strike: 1, the first on row 2")


VOLS = [f"{sample.vol(strike):.6f}" for strike in sample.STRIKES]
PERCENTS = [f"{100 * sample.vol(strike):.4f}" for strike in sample.STRIKES]
GRIDS = {
    "strikes across": lines(
        f"Vols of XYZ\n\nexpiry,{','.join(map(str, sample.STRIKES))}",
        (f"{day},{','.join(VOLS)}" for day in sample.EXPIRIES),
    ),
    "tenors across": lines(
        ";6W;12W;1Y",
        (
            f"{k};{v};{v};{v}".replace(".", ",")
            for k, v in zip(sample.STRIKES, PERCENTS, strict=True)
        ),
    ),
    "moneyness and days": lines(
        f"days,{','.join(f'{100 * k / SPOT:.7f}%' for k in sample.STRIKES)}",
        (f"{days},{'%,'.join(PERCENTS)}%" for days in (42, 84)),
    ),
    "a row per vol": lines(
        "maturity,strike,vol",
        (f"{q.days / 365},{q.strike},{sample.vol(q.strike)}" for q in QUOTES[::2]),
    ),
}


@pytest.mark.parametrize("grid", GRIDS)
def test_implied_vols_become_prices_that_fit_back_to_them(save, grid):
    chain = read_chain(save(GRIDS[grid]), as_of=CLOSE, spot=SPOT, rates=sample.RATE)
    mids = [(q.bid + q.ask) / 2 for q in QUOTES]
    np.testing.assert_allclose(chain.last[: len(QUOTES)], mids, atol=0.0051)
    fitted = volsmith.fit(chain).vol(np.array(sample.STRIKES), sample.EXPIRIES[1])
    np.testing.assert_allclose(fitted, list(map(float, VOLS)), atol=2e-4)


def test_vols_without_a_spot_ask_for_one(save):
    with pytest.raises(ReadError, match="--spot"):
        read_chain(save(GRIDS["strikes across"]), as_of=CLOSE)


def test_grid_of_bare_numbers_asks_which_way_it_runs(save):
    with pytest.raises(ReadError, match="which way"):
        read_chain(save(",30,60,90\n90,0.2,0.2,0.2\n100,0.2,0.2,0.2\n"), as_of=CLOSE, spot=100)
