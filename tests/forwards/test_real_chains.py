from datetime import date

import numpy as np
import pytest

import volsmith
from tests.forwards.markets import column, implied


def test_spy_shows_the_next_days_dividend(market_data):
    result = implied(volsmith.read_chain(market_data / "american/SPY_2023-09-14_cboe_csv.csv"))
    assert result.dividends[0].ex_date == date(2023, 9, 15)
    assert result.dividends[0].amount == pytest.approx(1.58, abs=0.2)
    assert result.curve.rates.zero_rate(0.5) == pytest.approx(0.055, abs=0.004)


def test_jpm_shows_a_dividend_that_is_gone_on_its_ex_date(market_data):
    state, amounts = None, []
    for day in ("01", "02", "06", "07"):
        chain = volsmith.read_chain(market_data / f"series/JPM_2026-07-{day}_yfinance.csv")
        result = implied(chain, state=state)
        state = result.state
        amounts.append(sum(each.amount for each in result.dividends))
    assert amounts == pytest.approx([1.5, 1.5, 0, 0], abs=0.25)


def test_microsofts_true_dividends_leave_no_borrow(market_data):
    chain = volsmith.read_chain(
        market_data / "american/MSFT_2023-03-01_deltaneutral_L2.csv",
        dividends=market_data / "side/MSFT_dividends_yfinance.csv",
    )
    assert np.abs(column(implied(chain), "borrow")[4:]).max() < 0.005


@pytest.mark.parametrize("name", ["AMD_2023-08-18_cboe_csv", "TSLA_2026-08-07_cboe_flat"])
def test_stocks_that_pay_nothing_show_nothing(market_data, name):
    assert implied(volsmith.read_chain(market_data / f"american/{name}.csv")).dividends == ()


@pytest.mark.parametrize(
    ("name", "spot"),
    [("spx/SPX_2019-05-13_cboe_dat.dat", 2850), ("nonus/N225_2026-06-08_jpx_settle.csv", 66650)],
)
def test_the_spot_survives_a_stale_header_and_another_index_mixed_in(market_data, name, spot):
    result = implied(volsmith.read_chain(market_data / name))
    assert result.curve.spot == pytest.approx(spot, rel=1e-3)
    assert column(result, "forward") == pytest.approx(spot, rel=0.05)
