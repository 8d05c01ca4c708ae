from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

import volsmith
from benchmarks.harness import SPX_CHAINS
from benchmarks.mixture import ETF_CLOSES, ETF_TARGETS, repricing_error
from volsmith.calibration.fitters.mixture.long_end import fit_heston
from volsmith.calibration.fitters.mixture_term import RISING_CURVES
from volsmith.errors import CalibrationError, InputError
from volsmith.kernels.black import black_price
from volsmith.market.chain import Chain
from volsmith.market.vols import QuoteStatus
from volsmith.surface.mixture_term import nelson_siegel_loadings

AS_OF = datetime(2025, 3, 4, 21, tzinfo=UTC)
DAYS = (30, 91, 182, 365)
STRIKES = np.arange(40.0, 141.0, 2.5)
WEIGHTS = np.array([0.05, 0.25, 0.4, 0.3])
DRIFTS, VOLS = np.array([-0.35, -0.12, 0.02, 0.1]), np.array([0.55, 0.28, 0.17, 0.11])


def true_price(strike, years, is_call, hazard_rate=0.01, scale=1.0, growth=0.5):
    """A known mixture's prices, on a forward of 100 with no interest."""
    survival = np.exp(-hazard_rate * years)
    means = np.exp(np.multiply.outer(DRIFTS * scale, years**growth))
    forwards = 100 * means / (WEIGHTS @ means) / survival
    vols = (VOLS * scale)[:, None]
    alive = WEIGHTS @ black_price(forwards, strike, years, vols, is_call)
    return survival * alive + ~is_call * (1 - survival) * strike


def quoted(days=DAYS, spread=0.002, **truth):
    day, strike, is_call = (a.ravel() for a in np.meshgrid(days, STRIKES, [False, True]))
    price = true_price(strike, day / 365, is_call, **truth)
    half = spread * np.minimum(price, 2) + 1e-5
    expiry = [AS_OF + timedelta(days=float(d)) for d in day]
    terms = {"bid": np.maximum(price - half, 0), "ask": price + half, "spot": 100.0, "rates": 0.0}
    return Chain.from_quotes(
        "KNOWN", AS_OF, expiry=expiry, strike=strike, is_call=is_call, kind="index", **terms
    )


def fit(chain, model="mixture", *, prior=None, reference=None, **settings):
    named = {f"{model}.{name}": value for name, value in ({"restarts": 16} | settings).items()}
    return volsmith.fit(chain, model, settings=named, prior=prior, reference=reference)


def model_of(surface):
    return surface.calibration.surface.variance


def on_day(chain, days):
    return np.isclose(chain.years, days / 365)


def spliced(chain, other, rows):
    bid, ask = np.where(rows, other.bid, chain.bid), np.where(rows, other.ask, chain.ask)
    return replace(chain, bid=bid, ask=ask)


@pytest.fixture(scope="module")
def known():
    return fit(quoted(), restarts=100)


@pytest.mark.parametrize("objective", ["error-bar", "relative-price"])
def test_a_known_mixtures_prices_and_default_probability_are_recovered(objective):
    surface = fit(quoted(), objective=objective, smoothing=0.01, default_evidence=0, restarts=100)
    strike = STRIKES[8:-8] + 1
    for days, mixture in zip(DAYS, model_of(surface).mixtures, strict=True):
        years = np.full(len(strike), days / 365)
        expected = true_price(strike, years, strike > 100)
        assert surface.price(strike, years, strike > 100) == pytest.approx(expected, rel=2e-3)
        assert mixture.default_probability == pytest.approx(0.01 * days / 365, rel=0.05)


def test_default_settings_price_a_known_mixture_inside_its_tight_spreads(known):
    assert known.diagnostics.inside_share > 0.97


def test_no_default_state_is_taken_on_without_evidence_or_when_it_is_off():
    for surface in (fit(quoted(hazard_rate=0, spread=0.02)), fit(quoted(), default_state=False)):
        assert not any(mixture.default_probability for mixture in model_of(surface).mixtures)


def test_deviations_and_default_rise_and_one_bad_expiry_spoils_no_other():
    chain = quoted(days=(30, 60, 91, 120, 182, 365), spread=0.02)
    wild = quoted(days=(30, 60, 91, 120, 182, 365), spread=0.02, scale=3.0, hazard_rate=0.3)
    surface = fit(spliced(chain, wild, on_day(chain, 60)))
    mixtures = model_of(surface).mixtures
    assert (np.diff([mixture.deviations for mixture in mixtures], axis=0) > 0).all()
    assert (np.diff([mixture.default_probability for mixture in mixtures]) >= 0).all()
    assert min(expiry.inside_share for expiry in surface.diagnostics.expiries[2:]) > 0.9


def test_calendar_constraints_remove_a_crossing_that_the_report_finds():
    chain = quoted(days=(91, 98), spread=0.05, hazard_rate=0)
    low = quoted(days=(91, 98), spread=0.05, hazard_rate=0, scale=0.92)
    chain = spliced(chain, low, on_day(chain, 98))

    def crossings(surface):
        found = surface.arbitrage().violations
        return [v for v in found if v.kind == "calendar" and v.amount > 1e-3]

    free = fit(chain, ordered=False, interpolation="hermite")
    assert crossings(free)
    assert any("calendar_constraints" in warning for warning in free.diagnostics.warnings)
    assert not crossings(fit(chain, calendar_constraints=True, interpolation="hermite"))
    assert free.to_spline().diagnostics.certified


def test_a_seed_fixes_the_result_and_a_prior_gives_a_warm_start(known):
    again, warm = fit(quoted(), restarts=100), fit(quoted(), prior=known)
    assert (again.vol(STRIKES, 0.3) == known.vol(STRIKES, 0.3)).all()
    assert warm.diagnostics.details["start"] == "warm"
    assert warm.vol(STRIKES, 1.0) == pytest.approx(known.vol(STRIKES, 1.0), abs=2e-4)
    other = fit(quoted(), prior=known, components=3).diagnostics
    assert any("prior is not a mixture of 3" in note for note in other.assumptions)


def test_each_filter_gives_its_status():
    chain = quoted(days=(0.5, *DAYS), spread=0.02)
    chain = chain.select(~on_day(chain, 182) | (np.abs(chain.strike - 100) < 3))
    put = on_day(chain, 365) & ~chain.is_call
    wide, level = put & (chain.strike == 80), put & (chain.strike == 70)
    # Overlapping spreads, so that only the mids are out of order.
    ask = np.where(level, 1.5, np.where(wide, 4.0, 1.0)) * chain.ask
    diagnostics = fit(replace(chain, ask=ask), least_price=0.001, expiry_vol_ratio=2.5).diagnostics
    status = diagnostics.quotes.status
    assert status[wide] == QuoteStatus.TOO_WIDE
    assert QuoteStatus.NOT_MONOTONE in status[put & np.isin(chain.strike, (70, 72.5))]
    assert QuoteStatus.USED not in status[(chain.strike > 100) & ~chain.is_call]
    assert QuoteStatus.TOO_SHORT in status[on_day(chain, 0.5)]
    assert {QuoteStatus.TOO_SMALL, QuoteStatus.ABNORMAL_VOL} <= set(status[on_day(chain, 30)])
    reasons = [expiry.reason for expiry in diagnostics.expiries]
    assert "least_days" in reasons[0]
    assert "least_quote_share" in reasons[3]


def test_a_chain_with_only_wide_quotes_is_fitted_with_a_warning():
    chain = quoted(days=(91,))
    surface = fit(replace(chain, bid=chain.bid * 0.2, ask=chain.ask * 1.8))
    assert any("after all" in warning for warning in surface.diagnostics.warnings)


def test_a_reference_sets_the_atm_vol_of_an_expiry_quoted_only_below_70_percent(known):
    chain = quoted(spread=0.05)
    chain = chain.select(~on_day(chain, 182) | (chain.strike < 70))
    guided = fit(chain, reference=fit(quoted(scale=1.1)))
    assert guided.vol(100, 182 / 365) == pytest.approx(known.vol(100, 182 / 365), abs=0.005)
    assert any("reference surface sets" in note for note in guided.diagnostics.assumptions)
    assert any("is a guess" in warning for warning in fit(chain).diagnostics.warnings)


def test_a_saved_reference_sets_the_wings_and_the_long_end(known, tmp_path):
    known.save(tmp_path / "reference.pb")
    chain = quoted(days=(91,), spread=0.02)
    chain = chain.select(np.abs(chain.strike - 100) < 6)
    guided, alone = fit(chain, reference=tmp_path / "reference.pb"), fit(chain)
    wings, years = np.array([70.0, 125.0]), 91 / 365
    truth = known.vol(wings, years)
    assert guided.vol(wings, years) == pytest.approx(truth, abs=0.005)
    assert np.abs(alone.vol(wings, years) - truth).max() > 0.02
    assert guided.diagnostics.details["long_end"] == "reference"
    assert guided.vol(100, 5.0) == pytest.approx(known.vol(100, 5.0), abs=0.002)


def test_hestons_term_structure_is_recovered():
    times = np.array([0.1, 0.25, 0.5, 1, 2, 3])
    variances = 0.06 + (0.02 - 0.06) * (1 - np.exp(-1.5 * times)) / (1.5 * times)
    assert fit_heston(times, variances) == pytest.approx((0.02, 0.06, 1.5), rel=1e-6)


@pytest.mark.parametrize("growth", [0.0, 0.5])
def test_mixture_term_recovers_a_known_surface_with_22_parameters(growth):
    chain = quoted(days=(182, 365, 730), spread=0.01, hazard_rate=0, growth=growth)
    surface = fit(chain, "mixture-term", mean_growth=growth)
    assert surface.diagnostics.inside_share > 0.99
    assert not [v for v in surface.arbitrage().violations if v.amount > 1e-8]
    warm = fit(chain, "mixture-term", mean_growth=growth, prior=surface)
    assert warm.diagnostics.details["start"] == "warm"
    assert warm.diagnostics.inside_share > 0.99


def test_each_of_mixture_terms_curves_has_rising_total_variance():
    x = np.geomspace(1e-3, 1e3, 2000)
    assert (np.diff((RISING_CURVES @ nelson_siegel_loadings(x)) * np.sqrt(x)) > 0).all()


@pytest.mark.parametrize("model", ["mixture", "mixture-term"])
@pytest.mark.parametrize("components", [1, 2, 6])
def test_an_american_chain_fits_with_any_count_of_components_and_saves(model, components, tmp_path):
    chain = volsmith.simulate_stock(expiries=3, strikes=12).chain
    surface = fit(chain, model, components=components, restarts=2)
    surface.save(tmp_path / "surface.pb")
    years = np.geomspace(2e-6, 30, 7)[:, None]
    vols = surface.vol(STRIKES, years)
    assert ((vols > 0) & (vols < np.inf)).all()
    assert (volsmith.load_surface(tmp_path / "surface.pb").vol(STRIKES, years) == vols).all()


def test_what_cannot_be_done_is_refused_with_the_cause():
    with pytest.raises(InputError, match=r"mixture-term\.components must be from 1 to 12"):
        fit(quoted(), "mixture-term", components=13)
    with pytest.raises(InputError, match="needs a reference"):
        fit(quoted(), long_end="reference")
    with pytest.raises(CalibrationError, match=r"mixture\.least_days"):
        fit(quoted(days=(30,)), least_days=31)


def test_spx_inside_shares(market_data):
    chains = (volsmith.read_chain(market_data / name) for name in SPX_CHAINS)
    shares = [volsmith.fit(chain, "mixture").diagnostics.inside_share for chain in chains]
    assert min(shares) >= 0.88
    assert np.mean(shares) >= 0.95


@pytest.mark.parametrize("model", ETF_TARGETS)
def test_the_pde_reprices_50etf_closes(model, market_data):
    chain = volsmith.read_chain(market_data / ETF_CLOSES, spot=2.355, rates=0.04)
    assert repricing_error(chain, model) <= ETF_TARGETS[model]
