"""Rate, dividend and contract files."""

import math
from datetime import UTC, date, datetime

import numpy as np
import pandas as pd
import pytest
import QuantLib

from tests.readers.sample import CLEAN, ROWS, as_csv, lines, says
from volsmith.errors import InputError, NotFoundError, ReadError
from volsmith.market.dividends import Dividend
from volsmith.readers.chains import read_chain, read_chains
from volsmith.readers.contracts import read_contracts
from volsmith.readers.dividends import read_dividends
from volsmith.readers.rates import read_rates

TREASURY = lines(
    'Date,"1 Mo","1.5 Month","3 Mo","6 Mo","1 Yr","2 Yr","5 Yr"',
    "03/17/2025,9,9,9,9,9,9,9",
    "03/13/2025,5.2,,5.1,5.0,4.6,4.1,3.8",
    "03/12/2025,0.05,0.05,0.05,0.05,0.05,0.05,0.05",
)
DIVIDENDS = (Dividend(date(2025, 2, 14), 0.5), Dividend(date(2025, 5, 6), 1.525))


def test_zero_curve_prices_the_treasurys_bonds_at_par(save):
    curve = read_rates(save(TREASURY), date(2025, 3, 14))
    assert curve.discount(0.25) == pytest.approx(1 / (1 + 0.051 / 4), abs=1e-15)
    for years, par in [(0.5, 0.05), (1, 0.046), (2, 0.041), (5, 0.038)]:
        coupons = curve.discount(np.arange(0.5, years + 0.1, 0.5))
        assert par / 2 * coupons.sum() + coupons[-1] == pytest.approx(1, abs=1e-14)


def test_flat_par_curve_is_a_half_yearly_rate(save):
    rate = QuantLib.InterestRate(0.09, QuantLib.Actual365Fixed(), QuantLib.Compounded, 2)
    curve = read_rates(save(TREASURY), datetime(2025, 3, 18, 1, tzinfo=UTC))
    assert curve.discount(4.0) == pytest.approx(rate.discountFactor(4.0), abs=1e-14)


def test_tiny_par_yields_are_still_percentages(save):
    curve = read_rates(save(TREASURY), date(2025, 3, 12))
    assert curve.zero_rate(1.0) == pytest.approx(0.0005, rel=1e-3)


def test_chain_gets_the_newest_curve_up_to_its_date(save):
    chain = read_chain(save(CLEAN), rates=save(TREASURY, "rates.csv"))
    assert says(chain, "par yields of 2025-03-13")


def test_curve_from_another_time_is_refused(save):
    with pytest.raises(ReadError, match="as_of"):
        read_rates(save(TREASURY))
    for day in (date(2025, 3, 11), date(2025, 6, 1)):
        with pytest.raises(NotFoundError, match="from 2025-03-12 to 2025-03-17"):
            read_rates(save(TREASURY), day)


@pytest.mark.parametrize(
    "text",
    [
        "tenor,rate\n1,0.04\n0.2,0.05\n",
        "Tenor;Zero rate (%)\n73D;5,0\n1Y;4,0\n",
        "My curve\n\nterm,rate\n73 days,5%\n12M,4%\n12M,4%\n",
        "date,days,rate\n20250314,73,5\n20250314,365,4\n",
        "maturity,rate\n2025-05-26,0.05\n2026-03-14,0.04\n",
        f"years,discount factor\n0,1\n0.2,{math.exp(-0.01)}\n1,{math.exp(-0.04)}\n",
    ],
)
def test_plain_rate_files_give_the_same_curve(save, text):
    curve = read_rates(save(text.encode("utf-16")), date(2025, 3, 14))
    np.testing.assert_allclose([curve.years, curve.zero_rates], [[0.2, 1], [0.05, 0.04]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("tenor,rate\n1,5.3\n", "5.3 in quotes.csv looks like a percentage"),
        ("tenor,rate\n1,0.04\n1,0.05\n", "two rates for 1 years"),
        ("tenor,rate\n1,0.04\n2,high\n", "Row 3 .* 'high' under 'rate'"),
        ("tenor,rate\n365,0.04\n", "days"),
        ("tenor,level\n1,0.04\n", "no column for the rate"),
    ],
)
def test_bad_rate_file_names_the_cause(save, text, message):
    with pytest.raises(ReadError, match=message):
        read_rates(save(text))


@pytest.mark.parametrize(
    "text",
    [
        "ex_date,amount\n2025-05-06,1.525\n2025-02-14,0.5\n",
        "Date,Dividends\n2025-02-14 00:00:00-05:00,0.5\n2025-05-06 00:00:00-04:00,1.525\n",
        "Date,Close,Dividends\n2025-02-13,99,0.0\n2025-02-14,98,0.5\n2025-05-06,97,1.525\n",
        "Ex/EFF Date,Type,Cash Amount,Payment Date\n"
        "05/06/2025,Cash,$1.525,06/01/2025\n02/14/2025,Cash,$0.50,03/01/2025\n",
        "Dividenden\nEx-Date;Amount (EUR)\n14.02.2025;0,50\n\n06.05.2025;1,525\n06.05.2025;1,525\n",
    ],
)
def test_dividend_files_give_the_same_schedule(save, text):
    assert read_dividends(save(text)).dividends == DIVIDENDS


def test_dividends_come_from_a_pandas_series():
    days = pd.DatetimeIndex(["2025-02-14", "2025-05-06"], tz="America/New_York", name="Date")
    assert read_dividends(pd.Series([0.5, 1.525], days, name="Dividends")).dividends == DIVIDENDS


def test_forecasts_are_not_declared(save):
    text = "ex_date,amount,status\n2025-05-06,1,Declared\n2025-08-06,1,estimated\n"
    assert [each.declared for each in read_dividends(save(text)).dividends] == [True, False]


def test_each_underlying_gets_its_own_dividends(save):
    quotes = save(CLEAN + as_csv(["ABC", *row[1:]] for row in ROWS))
    text = "ticker,ex_date,amount\nxyz,2025-02-14,0.5\nXYZ,2025-05-06,1.525\nKO,2025-05-06,9\n"
    other, payer = read_chains(quotes, dividends=save(text, "dividends.csv"))
    assert payer.dividends.dividends == DIVIDENDS
    assert other.dividends is None
    assert says(other, "no dividends of ABC")
    with pytest.raises(InputError, match="several underlyings"):
        read_chains(quotes, dividends=save("ex_date,amount\n2025-05-06,1\n", "one.csv"))


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2025-05-06,-1", "zero or more"),
        ("2025-05-06,2%", "not cash"),
        ("soon,1", "not a date"),
        ("05/06/2025,1", "--date-order"),
        ("2025-05-06,1,25", "more cells"),
    ],
)
def test_bad_dividend_names_the_cause(save, row, message):
    with pytest.raises(ReadError, match=message):
        read_dividends(save(f"ex_date,amount\n{row}\n"))


def test_contracts_keep_their_order_and_each_bad_row_has_a_reason(save):
    text = lines(
        "ID;Strike;Expiry;Type;Exercise;Barrier;Barrier type;Rebate;Symbol;Desk",
        "a;1.000,5;19.12.2025;Call;American;;;;;x",
        "b;100;0,5;P;;90;down-and-in;1,5;;x",
        "c;100;3M;put;;;;;;x",
        "d;100;2025-12-19 09:30;call;;;;;;x",
        "e;;;;;;;;SPXW251219P06000000;x",
        "f;many;1;call;;;;;;x",
        "g;100;1;call;;90;;;;x",
        "h;100;1;swap;;;;;;x",
    )
    contracts = read_contracts(save(text))
    assert contracts.label == tuple("abcdefgh")
    np.testing.assert_array_equal(contracts.strike, [1000.5, 100, 100, 100, 6000, *[np.nan] * 3])
    day = date(2025, 12, 19)
    assert contracts.expiry[:5] == (day, 0.5, 0.25, datetime(2025, 12, 19, 14, 30, tzinfo=UTC), day)
    assert list(contracts.is_call[:5]) == [True, False, False, True, False]
    assert contracts.exercise[:2] == ("american", None)
    assert (contracts.lower_barrier[1], contracts.knock_in[1], contracts.rebate[1]) == (
        90,
        True,
        1.5,
    )
    assert contracts.problems == (
        *[""] * 5,
        "The strike 'many' is not a number.",
        "The barrier needs a barrier_type such as down-and-out.",
        "The type 'swap' is not call or put.",
    )
    assert contracts.notes == ("Columns not read: 'Desk'.",)
