from datetime import UTC, date, datetime

import numpy as np
import pytest

import volsmith


@pytest.fixture(scope="module")
def surface():
    return volsmith.fit(volsmith.simulate_stock(disclose=True).chain)


def test_scalars_give_floats_and_arrays_broadcast(surface):
    assert type(surface.vol(100, 0.5)) is type(surface.forward(1)) is float
    grid = surface.vol(np.array([90, 100, 110])[:, None], [0.25, 0.5])
    assert grid.shape == (3, 2)
    assert grid[1, 1] == surface.vol(100, 0.5)
    assert surface.vol([], 0.5).shape == (0,)


def test_the_curve_starts_at_the_spot(surface):
    assert surface.forward([0, 1])[0] == surface.spot
    assert surface.discount(surface.as_of) == 1
    with pytest.raises(volsmith.InputError, match="has expired"):
        surface.forward(-0.01)


def test_a_date_means_that_days_close(surface):
    close = datetime(2025, 6, 20, 20, tzinfo=UTC)
    years = (close - surface.as_of).total_seconds() / (365 * 86400)
    spellings = (date(2025, 6, 20), close, years, np.datetime64("2025-06-20"))
    assert len({surface.vol(100, expiry) for expiry in spellings}) == 1


def test_with_cash_dividends_vol_is_still_blacks_on_the_forward(surface):
    strikes = np.array([50, 80, 100, 140])
    black = volsmith.black_price(
        surface.forward(0.7), strikes, 0.7, surface.vol(strikes, 0.7), False
    )
    european = surface.price(strikes, 0.7, False, exercise="european")
    assert surface.calibration.surface.curve.shift(0.7) > 0
    assert european == pytest.approx(surface.discount(0.7) * black, rel=1e-12)


def test_vols_are_finite_at_any_strike_and_time(surface):
    vols = surface.vol(np.geomspace(1e-3, 1e7, 200)[:, None], np.geomspace(1e-7, 100, 40))
    assert np.isfinite(vols).all()


def test_bid_and_ask_vols_span_the_markets_spread(surface):
    quotes = surface.diagnostics.quotes
    points = quotes.strike[quotes.scored], quotes.settlement[quotes.scored]
    ratio = (surface.ask_vol(*points) - surface.bid_vol(*points)) / (
        quotes.ask_vol - quotes.bid_vol
    )[quotes.scored]
    assert np.median(ratio) == pytest.approx(1, abs=0.1)


def test_error_bars_widen_away_from_the_quotes(surface):
    assert 0 < 5 * surface.vol_error(100, 0.25) < surface.vol_error(250, 0.25)


@pytest.mark.parametrize(
    ("strike", "expiry", "message"),
    [
        (-5, 0.5, "strike must be positive"),
        (np.nan, 0.5, "strike must be positive"),
        ("high", 0.5, "strike must be a number"),
        (100, date(2020, 1, 17), "has expired"),
        (100, 0, "has expired"),
        (100, np.nan, "within 100 years"),
        (100, "2025-06-20", "not text"),
        (100, datetime(2025, 6, 20), "time zone"),  # noqa: DTZ001
        ([90, 100], [0.1, 0.2, 0.3], "broadcast"),
    ],
)
def test_a_bad_contract_gets_a_clear_error(surface, strike, expiry, message):
    with pytest.raises(volsmith.InputError, match=message):
        surface.vol(strike, expiry)
