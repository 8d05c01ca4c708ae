import numpy as np
import pytest

import volsmith
from tests.published import AS_OF, EUROSTOXX_SPOT, chain_of_vols, eurostoxx_quotes
from volsmith import RateCurve, SviSmile, black_price
from volsmith.market.clock import VolClock
from volsmith.market.forward_curve import ForwardCurve
from volsmith.smiles.mixture import Mixture
from volsmith.surface.arbitrage import surface_arbitrage
from volsmith.surface.mixture import MixtureSurface
from volsmith.surface.sliced import SlicedSurface
from volsmith.surface.vol_surface import VolSurface

ZERO = RateCurve.flat(0.0)


def surface_of(*smiles):
    variance = SlicedSurface.through([smile.years for smile in smiles], smiles, VolClock.calendar())
    return VolSurface("TEST", AS_OF, ForwardCurve(100.0, ZERO, ZERO), variance)


def flat(years, vol):
    return SviSmile(years, vol**2 * years, 0.0, 0.0, 0.0, 0.1)


def test_vogts_butterfly_is_located_and_priced():
    surface = surface_of(SviSmile(1.0, -0.0410, 0.1331, 0.3060, 0.3586, 0.4153))
    found = [
        v for v in surface_arbitrage(surface).violations if (v.kind, v.years) == ("butterfly", 1)
    ]
    (butterfly,) = found
    strikes = np.array([butterfly.lowest_strike, butterfly.strike, butterfly.highest_strike])
    assert np.log(strikes[::2] / 100) == pytest.approx([0.6425, 1.2569], abs=0.015)
    calls = surface.european_price(strikes, np.ones(3), np.ones(3, bool))
    assert butterfly.amount == pytest.approx(
        calls[1] - np.interp(strikes[1], strikes[::2], calls[::2])
    )


def test_a_calendar_arbitrage_is_worth_the_difference_in_prices():
    report = surface_arbitrage(surface_of(flat(1.0, 0.3), flat(2.0, 0.2)))
    assert {violation.kind for violation in report.violations} == {"calendar"}
    worth = black_price(100, 100, 1, 0.3, True) - black_price(100, 100, 2, 0.2, True)
    assert sum(violation.amount for violation in report.violations) == pytest.approx(
        worth, rel=0.02
    )


@pytest.mark.parametrize("interpolation", ["parameters", "hermite"])
@pytest.mark.parametrize("default", [1e-2, 1e-3])
def test_the_kink_where_a_mixtures_damping_starts_is_found(default, interpolation):
    mixture = Mixture([1 - default], [1 / (1 - default)], [0.2], default, -0.3, 0.1)
    variance = MixtureSurface([1.0], (mixture,), interpolation=interpolation)
    surface = VolSurface("TEST", AS_OF, ForwardCurve(100.0, ZERO, ZERO), variance)
    edge, found = 100 * np.exp(-0.3), surface_arbitrage(surface).violations
    (kink,) = (v for v in found if v.years == 1 and v.lowest_strike < edge < v.highest_strike)
    strikes = np.array([kink.lowest_strike, kink.strike, kink.highest_strike])
    puts = surface.european_price(strikes, np.ones(3), np.zeros(3, bool))
    assert kink.amount > 0
    assert kink.amount == pytest.approx(
        puts[1] - np.interp(strikes[1], strikes[::2], puts[::2]), rel=1e-4
    )


def test_a_clean_scan_is_not_a_certificate():
    report = surface_arbitrage(surface_of(flat(1.0, 0.2), flat(2.0, 0.2)))
    assert (report.certified, report.violations) == (False, ())


def test_the_one_butterfly_in_andreasen_and_huges_quotes_is_found():
    report = volsmith.quote_arbitrage(chain_of_vols(EUROSTOXX_SPOT, *eurostoxx_quotes(), 1e-4))
    (butterfly,) = report.violations
    assert butterfly.kind == "butterfly"
    assert butterfly.years == pytest.approx(4.778)
    assert butterfly.strike / EUROSTOXX_SPOT == pytest.approx(0.6597)


@pytest.mark.parametrize(("half_spread", "can_be_traded"), [(1e-3, True), (0.05, False)])
def test_a_calendar_in_the_quotes_is_sized_against_their_spreads(half_spread, can_be_traded):
    years, strike = np.repeat([0.5, 0.55], 11), np.tile(np.linspace(80, 120, 11), 2)
    chain = chain_of_vols(100.0, strike, years, np.where(years == 0.5, 0.25, 0.22), half_spread)
    (calendar,) = volsmith.quote_arbitrage(chain).violations
    assert calendar.kind == "calendar"
    assert (calendar.spreads > 1) == can_be_traded
