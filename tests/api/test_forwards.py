from datetime import date, timedelta

import numpy as np
import pytest

from tests.forwards.markets import NOW, european, forward
from volsmith.api import forwards as api
from volsmith.errors import InputError
from volsmith.simulation.market import quarterly_dividends, simulate_stock

CLOSE = api.imply_forwards(european())
NIGHT, MARCH = NOW + timedelta(hours=14), date(2025, 3, 21)


def test_futures_that_rise_overnight_lift_the_spot_in_proportion():
    futures = 1.01 * forward(CLOSE.expiries[0].years)
    carried = 101 * np.exp(0.04 * 14 / 8760)
    assert api.extended_hours_spot(CLOSE, futures, MARCH, NIGHT) == pytest.approx(
        carried, abs=0.005
    )


@pytest.mark.parametrize("name", ["state.pb", "state.json"])
def test_a_state_comes_back_from_its_file(tmp_path, name):
    state = api.imply_forwards(simulate_stock(expiries=6, strikes=12).chain).state
    api.save_forward_state(state, tmp_path / name)
    assert api.load_forward_state(tmp_path / name) == state


def test_seasonality_has_a_weight_for_each_month_or_week():
    dividends = quarterly_dividends(0.6)
    months = api.dividend_seasonality(dividends, NOW.date())
    assert months[[0, 3, 6, 9]] == pytest.approx(0.25)
    assert api.dividend_seasonality(dividends, NOW.date(), "weeks").shape == (52,)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: api.imply_forwards("quotes.csv"), "Expected a Chain"),
        (lambda: api.imply_forwards(european(), state=CLOSE), "state must be"),
        (lambda: api.imply_forwards(european(), settings={"spline.mode": 1}), "does not apply"),
        (lambda: api.imply_forwards(european(), settings={"forwards.method": "x"}), "borrow, div"),
        (lambda: api.extended_hours_spot(CLOSE, -1, MARCH, NIGHT), "futures must be positive"),
        (lambda: api.extended_hours_spot(CLOSE, 100, NOW.date(), NIGHT), "before the futures"),
        (lambda: api.dividend_seasonality([], MARCH), "DividendSchedule"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
