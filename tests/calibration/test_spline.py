from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import volsmith
from tests.arbitrage_scan import worst_arbitrage
from tests.published import (
    EUROSTOXX_SPOT,
    JAECKEL,
    JAECKEL_YEARS,
    chain_of_vols,
    eurostoxx_quotes,
)
from volsmith import QuoteStatus
from volsmith.calibration.fitters.spline import fit as spline_fit
from volsmith.market.chain import COLUMNS
from volsmith.market.time import ONE_DAY
from volsmith.simulation.market import AS_OF, INDEX
from volsmith.simulation.quoting import Quoting
from volsmith.smiles.density import butterfly_factor
from volsmith.smiles.s3_shape import s3_shape

ROUNDING = 1e-12
CLEAN = Quoting(bad_share=0)


def scored_points(market, surface):
    scored = surface.diagnostics.quotes.scored
    return market.chain.strike[scored], market.chain.years[scored]


def vol_errors(market, surface):
    points = scored_points(market, surface)
    return surface.vol(*points) - market.true_vol(*points)


@pytest.mark.parametrize("case", [1, 2])
def test_jaeckels_extreme_smiles_are_fitted(case):
    strike, vol = JAECKEL[:, 0], JAECKEL[:, case]
    surface = volsmith.fit(chain_of_vols(1.0, strike, JAECKEL_YEARS, vol, 1e-4))
    assert surface.diagnostics.certified
    assert np.abs(surface.vol(strike, JAECKEL_YEARS) - vol).max() < 5e-4


@pytest.mark.parametrize("half_spread", [0, 1e-4, 1e-3])
def test_andreasen_and_huges_table_is_fitted_inside_quantlibs_limits(half_spread):
    strike, years, vol = eurostoxx_quotes()
    surface = volsmith.fit(chain_of_vols(EUROSTOXX_SPOT, strike, years, vol, half_spread))
    errors = surface.vol(strike, years) - vol
    assert surface.diagnostics.certified
    assert np.abs(errors).max() < 0.0015
    assert np.sqrt(np.mean(errors**2)) < 0.00035


def test_a_w_shaped_smile_before_earnings_is_fitted():
    earnings = volsmith.Event(AS_OF + timedelta(hours=18), 0.08)
    market = volsmith.simulate(earnings=earnings, expiries=5, strikes=80, quoting=CLEAN)
    surface = volsmith.fit(market.chain)
    first_after = next(e for e in surface.diagnostics.expiries if e.settlement > earnings.at)
    assert first_after.curvature < -0.3
    assert surface.diagnostics.certified
    assert surface.diagnostics.inside_share > 0.99


def test_two_error_bars_cover_the_true_vol_about_95_percent_of_the_time():
    covered = []
    for seed in range(12):
        market = volsmith.simulate(seed=seed)
        surface = volsmith.fit(market.chain)
        bars = surface.vol_error(*scored_points(market, surface))
        covered.extend(np.abs(vol_errors(market, surface)) < 2 * bars)
    assert 0.92 < np.mean(covered) < 0.98


def largest_move_in_error_bars(before, changed_chain, chain):
    points = chain.strike, chain.years
    moved = volsmith.fit(changed_chain).vol(*points) - before.vol(*points)
    return np.max(np.abs(moved) / before.vol_error(*points))


def test_a_tick_on_one_quote_moves_no_vol_by_more_than_its_error_bar():
    chain = volsmith.simulate().chain
    surface = volsmith.fit(chain)
    for row in np.flatnonzero(surface.diagnostics.quotes.scored)[::17]:
        ask = chain.ask + 0.05 * (np.arange(len(chain)) == row)
        assert largest_move_in_error_bars(surface, replace(chain, ask=ask), chain) < 1


@pytest.mark.parametrize("factor", [0.1, 3, 100])
def test_one_absurd_quote_more_moves_no_vol_by_more_than_its_error_bar(factor):
    chain = volsmith.simulate().chain
    surface = volsmith.fit(chain)
    is_dear = surface.diagnostics.quotes.scored & (chain.bid > 1)
    for row in np.flatnonzero(is_dear)[::23]:
        columns = {
            name: np.append(getattr(chain, name), getattr(chain, name)[row]) for name in COLUMNS
        }
        columns["strike"][-1] += 1
        columns["bid"][-1] = round(chain.bid[row] * factor, 1)
        columns["ask"][-1] = columns["bid"][-1] + 0.05
        assert largest_move_in_error_bars(surface, replace(chain, **columns), chain) < 1


@pytest.mark.parametrize("vol", [0.08, 0.9])
@pytest.mark.parametrize("strikes", [2, 15])
def test_an_absurd_quote_on_an_expiry_of_its_own_moves_no_vol(vol, strikes):
    years = np.repeat(np.arange(1, 6) * 7 / 365, strikes)
    strike = np.tile(np.linspace(97, 103, strikes), 5)
    sound = replace(chain_of_vols(100.0, strike, years, 0.3, 3e-3), kind="equity")
    more = np.append(strike, 101), np.append(years, 15 / 365), np.append(0 * years + 0.3, vol)
    chain = replace(chain_of_vols(100.0, *more, 3e-3), kind="equity")
    assert largest_move_in_error_bars(volsmith.fit(sound), chain, chain) < 0.01
    diagnostics = volsmith.fit(chain).diagnostics
    assert "contradict" in diagnostics.expiries[2].reason
    assert not any("event" in text for text in diagnostics.assumptions)


def test_of_two_quotes_that_disagree_the_one_that_suits_the_next_expiries_is_believed():
    years = np.append(np.repeat([0.1, 0.2, 0.4], 5), [ONE_DAY, ONE_DAY])
    strike = np.append(np.tile(np.linspace(90, 110, 5), 3), [99.5, 99.6])
    surface = volsmith.fit(chain_of_vols(100.0, strike, years, [*[0.3] * 16, 1.5], 0.08))
    assert surface.vol(99.5, ONE_DAY) == pytest.approx(0.3, abs=0.05)


def test_expiries_that_contradict_each_other_do_not_shrink_the_surface_below_them_all():
    years, strike = np.repeat([0.5, 0.52], [5, 3]), np.append(np.arange(80, 121, 10), [90, 99, 110])
    surface = volsmith.fit(chain_of_vols(100.0, strike, years, 0.9 - 0.6 * (years > 0.5), 0.05))
    assert surface.vol(100, 0.5) == pytest.approx(0.9, abs=0.05)


def test_an_expiry_with_two_quotes_takes_its_shape_from_the_others():
    market = volsmith.simulate(quoting=CLEAN)
    chain, years = market.chain, np.unique(market.chain.years)[5]
    forward = market.curve.forward(years)
    here = chain.years == years
    nearest = chain.strike[here][np.abs(chain.strike[here] - forward).argmin()]
    surface = volsmith.fit(chain.select(~here | (chain.strike == nearest)))
    strikes = forward * np.exp(np.linspace(-2, 1, 9) * 0.17 * years**0.5)
    assert np.abs(surface.vol(strikes, years) - market.true_vol(strikes, years)).max() < 0.005


def test_a_same_day_expiry_fits_in_its_last_minutes():
    close = AS_OF.replace(hour=21, minute=0)
    market = volsmith.simulate(
        as_of=close - timedelta(minutes=3),
        expiries=[close.date(), close.date() + timedelta(days=45)],
        strikes=np.arange(4950.0, 5051, 2.5),
        quoting=CLEAN,
    )
    surface = volsmith.fit(market.chain)
    today = surface.diagnostics.expiries[0]
    assert surface.diagnostics.certified
    assert today.atm_vol == pytest.approx(float(market.true_vol(5000, today.years)), rel=0.05)


def test_a_run_of_stale_quotes_does_not_drag_the_expiries_beside_it():
    years = np.repeat([0.10, 0.12, 0.14, 0.16, 0.18], 21)
    strike = np.tile(np.linspace(90, 110, 21), 5)
    is_stale = years == 0.14
    chain = chain_of_vols(100.0, strike, years, np.where(is_stale, 0.15, 0.25), 1e-3)
    surface = volsmith.fit(chain)
    assert np.abs(surface.vol(strike, years) - 0.25).max() < 2e-3
    stale = surface.diagnostics.quotes.status == QuoteStatus.STALE
    assert stale.sum() == 21
    assert np.tile(is_stale, 2)[stale].all()


def test_a_quote_with_no_bid_caps_the_wing():
    strike = np.append(np.linspace(90, 110, 9), 60)
    chain = chain_of_vols(100.0, strike, 0.5, 0.2 - 0.004 * (strike - 100), 2e-3)
    free = volsmith.fit(chain.select(chain.strike > 60)).price(60, 0.5, False)
    far_put = (chain.strike == 60) & ~chain.is_call
    capped = replace(
        chain, bid=np.where(far_put, 0, chain.bid), ask=np.where(far_put, free / 4, chain.ask)
    )
    surface = volsmith.fit(capped.select((chain.strike > 60) | far_put))
    assert surface.price(60, 0.5, False) < 0.3 * free


def test_regular_mode_keeps_a_calendar_arbitrage_that_the_default_removes():
    years, strike = np.repeat([0.5, 0.55], 11), np.tile(np.linspace(80, 120, 11), 2)
    vol = np.where(years == 0.5, 0.25, 0.23)
    chain = chain_of_vols(100.0, strike, years, vol, 2e-3)
    regular = volsmith.fit(chain, settings={"spline.mode": "regular"})
    assert regular.diagnostics.inside_share == 1
    assert not regular.diagnostics.certified
    assert {violation.kind for violation in regular.arbitrage().violations} >= {"calendar"}
    assert volsmith.fit(chain).diagnostics.certified


def test_regular_mode_leaves_no_butterfly_in_any_smile():
    years, z = np.repeat([0.01, 0.02, 0.04], 25), np.tile(np.linspace(-4, 4, 25), 3)
    for height, waves in ((0.3, 2), (0.6, 1.5), (0.8, 1)):
        vol = 0.3 * (1 + height * np.cos(waves * z))
        chain = chain_of_vols(100.0, 100 * np.exp(0.3 * z * years**0.5), years, vol, 0.01)
        surface = volsmith.fit(chain, settings={"spline.mode": "regular"})
        for smile in surface.calibration.surface.variance.smiles:
            k = np.linspace(smile.knots[0], smile.knots[-1], 20001)
            assert butterfly_factor(k, smile.jet(k)).min() > 0


def test_past_the_last_expiry_the_skew_decays_as_one_over_time():
    surface = volsmith.fit(volsmith.simulate().chain)
    years = surface.diagnostics.expiries[-1].years * np.array([2, 4, 8])
    forward = surface.forward(years)
    skew = surface.vol(1.01 * forward, years) ** 2 - surface.vol(forward, years) ** 2
    assert skew * years == pytest.approx(skew[0] * years[0])


def test_when_no_solve_is_proved_the_fit_blends_and_says_so(monkeypatch):
    monkeypatch.setattr(spline_fit, "solve_until_proved", lambda problem: None)
    monkeypatch.setattr(spline_fit, "WIDENINGS", (0.0,))
    years, strike = np.repeat([0.5, 0.55], 11), np.tile(np.linspace(80, 120, 11), 2)
    surface = volsmith.fit(chain_of_vols(100.0, strike, years, 0.25 - (years > 0.5) / 50, 2e-3))
    assert any("blended" in warning for warning in surface.diagnostics.warnings)
    assert surface.diagnostics.certified
    assert worst_arbitrage(surface) < ROUNDING


@given(st.integers(0, 2**32))
@settings(max_examples=30)
def test_any_quotes_give_a_certified_surface_that_a_dense_scan_agrees_with(seed):
    random = np.random.default_rng(seed)
    expiries = np.unique(np.round(10 ** random.uniform(-3.5, 1, random.integers(1, 6)), 5))
    years = np.repeat(expiries, random.integers(2, 30, len(expiries)))
    z, level = random.uniform(-4, 3, len(years)), 10 ** random.uniform(-1.2, 0)
    shape = s3_shape(z, random.uniform(-1.5, 0.5), random.uniform(0.1, 2)).variance
    vol = (
        level * np.sqrt(shape) * np.exp(10 ** random.uniform(-3, -0.5) * random.normal(size=len(z)))
    )
    strike = 100 * np.exp(z * np.minimum(level * np.sqrt(years), 0.7))
    surface = volsmith.fit(
        chain_of_vols(100.0, strike, years, vol, level * 10 ** random.uniform(-3, -1))
    )
    assert surface.diagnostics.certified
    assert worst_arbitrage(surface, strikes=801) < ROUNDING


class TestPrior:
    THIN = Quoting(vol_spread=0.03, bad_share=0)

    def market(self, minutes, **changes):
        terms = {"expiries": 5, "strikes": 9, "quoting": self.THIN, "seed": minutes} | changes
        return volsmith.simulate(as_of=AS_OF + timedelta(minutes=minutes), **terms)

    @pytest.fixture
    def prior(self):
        return volsmith.fit(self.market(0, strikes=50, quoting=CLEAN).chain)

    def test_a_fresh_one_steadies_a_thin_chain(self, prior):
        market = self.market(5)
        alone, helped = (volsmith.fit(market.chain, prior=each) for each in (None, prior))
        assert vol_errors(market, helped).std() < 0.7 * vol_errors(market, alone).std()

    def test_its_weight_fades_with_age(self, prior):
        pulls = []
        for minutes in (5, 60 * 24 * 2, 60 * 24 * 21):
            chain = self.market(minutes, seed=1).chain
            alone, helped = (volsmith.fit(chain, prior=each) for each in (None, prior))
            strikes = np.linspace(4700, 5200, 11)
            pulls.append(np.abs(helped.vol(strikes, 0.15) - alone.vol(strikes, 0.15)).mean())
        assert pulls == sorted(pulls, reverse=True)

    def test_it_moves_with_the_spot(self, prior):
        chain = self.market(5, spot=4850.0).chain

        def atm_vol(stickiness):
            changes = {"spline.prior_stickiness": stickiness, "spline.prior_weight": 1e4}
            return volsmith.fit(chain, prior=prior, settings=changes).vol(4850, 0.15)

        assert atm_vol(0) == pytest.approx(prior.vol(5000, 0.15), abs=2e-3)
        assert atm_vol(1) == pytest.approx(prior.vol(4850, 0.15), abs=2e-3)

    def test_it_does_not_hide_a_jump_in_vol(self, prior):
        shocked = replace(INDEX, vol=2 * INDEX.vol)
        market = self.market(5, dynamics=shocked, strikes=50, quoting=CLEAN)
        assert volsmith.fit(market.chain, prior=prior).diagnostics.inside_share > 0.98

    @pytest.mark.parametrize("model", ["s3", "vanna-volga", "kernel"])
    def test_one_that_is_wrong_in_the_wings_does_not_spoil_the_fit(self, model):
        chain = volsmith.simulate(expiries=5, strikes=20).chain
        assert volsmith.fit(chain, prior=volsmith.fit(chain, model)).diagnostics.inside_share > 0.98

    def test_a_later_one_or_another_names_is_refused(self, prior):
        with pytest.raises(volsmith.InputError, match="later than the quotes"):
            volsmith.fit(self.market(-5, seed=0).chain, prior=prior)
        with pytest.raises(volsmith.InputError, match="not of OTHER"):
            volsmith.fit(replace(self.market(5).chain, underlying="OTHER"), prior=prior)
