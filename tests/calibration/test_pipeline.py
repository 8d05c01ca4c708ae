import pickle
from dataclasses import replace

import numpy as np
import pytest

import volsmith
from volsmith import QuoteStatus
from volsmith.simulation.quoting import Fault, Quoting


@pytest.fixture(scope="module")
def market():
    return volsmith.simulate(quoting=Quoting(bad_share=0.03))


@pytest.fixture(scope="module")
def surface(market):
    return volsmith.fit(market.chain)


def test_the_fit_recovers_the_simulated_truth(market, surface):
    years = np.unique(market.chain.years)[2::3, None]
    strikes = market.curve.forward(years) * np.exp(np.linspace(-1.5, 1, 6) * 0.17 * years**0.5)
    assert surface.vol(strikes, years) == pytest.approx(market.true_vol(strikes, years), abs=2e-3)
    for expiry in surface.diagnostics.forwards.expiries:
        miss = abs(surface.forward(expiry.years) - market.curve.forward(expiry.years))
        assert miss < 3 * expiry.forward_error
    assert surface.discount(years) == pytest.approx(market.curve.discount(years), rel=1e-3)


def test_every_quote_ends_with_a_status_and_no_faulty_one_is_used(market, surface):
    status = surface.diagnostics.quotes.status
    assert set(status) <= set(QuoteStatus)
    assert len(status) == len(market.chain)
    gross = np.isin(market.faults, (Fault.CROSSED, Fault.ABSURD))
    assert gross.any()
    assert not (status[gross] == QuoteStatus.USED).any()


def test_the_order_of_the_rows_does_not_matter(market, surface):
    shuffled = market.chain.select(np.random.default_rng(0).permutation(len(market.chain)))
    points = market.chain.strike, market.chain.years
    assert np.array_equal(volsmith.fit(shuffled).vol(*points), surface.vol(*points))


def test_a_useless_expiry_gets_a_reason_and_fails_no_other(market):
    chain = market.chain
    spoiled = chain.years == np.unique(chain.years)[3]
    blank = {name: np.where(spoiled, np.nan, getattr(chain, name)) for name in ("bid", "ask")}
    expiries = volsmith.fit(replace(chain, **blank)).diagnostics.expiries
    assert [bool(expiry.reason) for expiry in expiries] == [i == 3 for i in range(len(expiries))]
    assert expiries[2].atm_vol * 0.9 < expiries[3].atm_vol < expiries[4].atm_vol * 1.1


def test_the_universal_parameters_describe_the_smile_at_the_money(surface):
    expiry = surface.diagnostics.expiries[6]
    z = np.array([-0.01, 0.0, 0.01])
    strikes = expiry.forward * np.exp(z * expiry.atm_vol * expiry.years**0.5)
    shape = (surface.vol(strikes, expiry.years) / expiry.atm_vol) ** 2
    assert shape == pytest.approx(1 + expiry.skew * z + expiry.curvature * z**2 / 2, abs=1e-6)


def test_a_surface_survives_pickling(surface):
    assert pickle.loads(pickle.dumps(surface)).vol(4000, 0.7) == surface.vol(4000, 0.7)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"model": "heston"}, "heston"),
        ({"settings": {"spline.knot": 5}}, "no setting 'spline.knot'"),
        ({"settings": {"spline.knots": 3}}, "from 6 to 100"),
        ({"settings": {"spline.knots": "many"}}, "whole number"),
        ({"settings": {"spline.mode": "fast"}}, "one of no-arbitrage, regular"),
        ({"settings": {"spline.stiffness": float("nan")}}, "must be a number"),
        ({"settings": {"mixture.components": 3}}, "does not apply here"),
        ({"events": ["2025-05-01"]}, "volsmith.Event"),
    ],
)
def test_bad_arguments_are_named(market, arguments, message):
    with pytest.raises(volsmith.InputError, match=message):
        volsmith.fit(market.chain, **arguments)


def test_a_path_is_not_taken_for_a_chain():
    with pytest.raises(volsmith.InputError, match="read_chain"):
        volsmith.fit("quotes.csv")
