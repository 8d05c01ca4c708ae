import sys
from datetime import date

import numpy as np
import polars as pl
import pytest
import QuantLib as ql

import volsmith
from volsmith.simulation.market import simulate, simulate_stock

JUNE = date(2025, 6, 20)


@pytest.fixture(scope="module")
def surface():
    return volsmith.fit(simulate().chain)


@pytest.mark.parametrize(
    "method",
    ["strike_by_delta", "vol_by_delta", "risk_reversal", "butterfly", "quantile", "forward_vol"],
)
def test_arguments_broadcast_and_scalars_give_scalars(surface, method):
    evaluate = getattr(surface, method)
    grid = evaluate([[0.1], [0.25]], [JUNE, 0.5, 1.0])
    assert grid.shape == (2, 3)
    assert isinstance(evaluate(0.25, JUNE), float)
    assert evaluate(0.25, JUNE) == pytest.approx(grid[1, 0], rel=1e-9)
    assert evaluate([], 1.0).shape == (0,)


def test_the_density_has_unit_mass_and_the_forward_as_its_mean(surface):
    strike = np.linspace(10, 12_000, 6_000)
    density = surface.density(strike, JUNE)
    assert np.trapezoid(density, strike) == pytest.approx(1, abs=1e-5)
    assert np.trapezoid(strike * density, strike) == pytest.approx(surface.forward(JUNE), rel=1e-5)


def test_the_delta_grid_has_the_standard_points_and_marks_extrapolation(surface):
    grid = surface.delta_grid()
    assert grid["vol"].shape == (11 * 34,)
    assert grid["vol"] == pytest.approx(surface.vol_by_delta(grid["delta"], grid["days"] / 365))
    assert surface.delta_grid([30, 3000], 0.5)["extrapolated"].tolist() == [False, True]


def test_an_unreachable_spot_delta_is_blank_in_the_grid(surface):
    assert np.isnan(surface.delta_grid(3650, [0.5, 0.95], "spot")["vol"]).tolist() == [False, True]


def test_a_table_is_the_same_in_every_form(surface, tmp_path):
    table = surface.term_structure()
    table.save(tmp_path / "term.csv")
    table.save(tmp_path / "term.parquet")
    assert pl.read_parquet(tmp_path / "term.parquet").equals(table.to_polars())
    assert pl.read_csv(tmp_path / "term.csv", try_parse_dates=True).equals(table.to_polars())
    frame = table.to_pandas()
    assert list(frame["expiry"]) == list(surface.expiries)
    assert list(frame["variance_swap"]) == list(surface.variance_swap(surface.expiries))


def test_a_scenario_prices_by_both_engines_and_is_not_certified(surface, tmp_path):
    crash = surface.scenario(spot=-0.1, vol=0.05, days=3)
    price = crash.price(4800, JUNE, False)
    assert price > 3 * surface.price(4800, JUNE, False)
    assert crash.price(4800, JUNE, False, engine="pde") == pytest.approx(price, rel=2e-3)
    assert not crash.diagnostics.certified
    with pytest.raises(volsmith.InputError):
        crash.save(tmp_path / "crash.pb")


@pytest.mark.parametrize(
    "call",
    [
        lambda s: s.quantile(1.5, JUNE),
        lambda s: s.density(-1, JUNE),
        lambda s: s.variance_swap(date(2020, 1, 1)),
        lambda s: s.vol_by_delta("25P", JUNE),
        lambda s: s.vol_index([30, 60]),
        lambda s: s.delta_grid(days=np.arange(1, 10_000)),
        lambda s: s.delta_grid(delta=[]),
        lambda s: s.scenario(days=5000).term_structure(),
    ],
)
def test_bad_arguments_are_refused(surface, call):
    with pytest.raises(volsmith.InputError):
        call(surface)


@pytest.mark.parametrize("market", [simulate, simulate_stock])
def test_quantlib_gives_the_same_european_prices(market):
    surface = volsmith.fit(market().chain)
    structure = surface.to_quantlib()
    for expiry in (date(2025, 3, 10), JUNE, date(2025, 9, 2)):
        forward, discount = surface.forward(expiry), surface.discount(expiry)
        for strike in surface.quantile([0.02, 0.5, 0.9], expiry):
            deviation = structure.blackVariance(ql.Date.from_date(expiry), strike) ** 0.5
            theirs = ql.blackFormula(ql.Option.Put, strike, forward, deviation, discount)
            ours = surface.price(strike, expiry, False, exercise="european")
            assert theirs == pytest.approx(ours, rel=3e-3)


def test_a_missing_quantlib_says_how_to_install_it(surface, monkeypatch):
    monkeypatch.setitem(sys.modules, "QuantLib", None)
    with pytest.raises(volsmith.VolsmithError, match="pip install QuantLib"):
        surface.to_quantlib()
