from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from volsmith.analytics.term import earnings_moves, forward_vol
from volsmith.calibration.pipeline import calibrate
from volsmith.errors import InputError
from volsmith.market.clock import Event
from volsmith.simulation.market import simulate_stock

EARNINGS = Event(datetime(2025, 3, 25, 20, 15, tzinfo=UTC), 0.06)


def test_forward_vol_matches_the_true_term_structure(index, index_market):
    years = index.variance.expiries[[4, -1]]
    variance = index_market.true_vol(index_market.curve.forward(years), years) ** 2 * years
    expected = np.sqrt(np.diff(variance) / np.diff(years))
    assert forward_vol(index, years[:1], years[1:]) == pytest.approx(expected, abs=1e-3)
    with pytest.raises(InputError, match="after its start"):
        forward_vol(index, years[1:], years[:1])


@pytest.mark.parametrize(
    ("events", "tolerance"),
    [([EARNINGS], 0.001), ([replace(EARNINGS, move=None)], 0.01), ([], 0.01)],
)
def test_the_earnings_move_is_recovered_whether_given_dated_or_found(events, tolerance):
    chain = simulate_stock(earnings=EARNINGS, expiries=11, dividends=None, disclose=True).chain
    (found,) = earnings_moves(calibrate(chain, events=events).surface)
    assert found.move == pytest.approx(0.06, abs=tolerance)
    assert found.at == EARNINGS.at if events else abs((found.at - EARNINGS.at).days) <= 3


def test_a_surface_without_events_has_no_moves(fitted):
    assert earnings_moves(fitted) == ()
