from itertools import pairwise

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import norm

from tests.exact_quotes import (
    assert_jet_matches_differences,
    fit_quotes,
    has_arbitrage,
    has_strike_arbitrage,
    out_of_the_money,
    quotes,
)
from volsmith.calibration.fitters import benko, kahale, wang
from volsmith.calibration.fitters.price_space.interpolation import Ladder
from volsmith.smiles.density import butterfly_factor, log_density
from volsmith.smiles.s3 import S3Smile
from volsmith.smiles.vanna_volga import VannaVolgaSmile

# Kahalé's S&P 500 vols of October 1995, in percent, as in AQFED.jl's tests. Carry is 6% − 2.62%.
MONEYNESS = np.array([0.85, 0.9, 0.95, 1, 1.05, 1.1, 1.15, 1.2, 1.3, 1.4])
OCTOBER_1995 = {
    0.175: [19.0, 16.8, 13.3, 11.3, 10.2, 9.7, 12.0, 14.2, 16.9, 20.0],
    0.425: [17.7, 15.5, 13.8, 12.5, 10.9, 10.3, 10.0, 11.4, 13.0, 15.0],
    0.695: [17.2, 15.7, 14.4, 13.3, 11.8, 10.4, 10.0, 10.1, 10.8, 12.4],
    0.94: [17.1, 15.9, 14.9, 13.7, 12.7, 11.3, 10.6, 10.3, 10.0, 11.0],
    1: [17.1, 15.9, 15.0, 13.8, 12.8, 11.5, 10.7, 10.3, 9.9, 10.8],
    1.5: [16.9, 16.0, 15.1, 14.2, 13.3, 12.4, 11.9, 11.3, 10.7, 10.2],
    2: [16.9, 16.1, 15.3, 14.5, 13.7, 13.0, 12.6, 11.9, 11.5, 11.1],
    3: [16.8, 16.1, 15.5, 14.9, 14.3, 13.7, 13.3, 12.8, 12.4, 12.3],
    4: [16.8, 16.2, 15.7, 15.2, 14.8, 14.3, 13.9, 13.5, 13.0, 12.8],
    5: [16.8, 16.4, 15.9, 15.4, 15.1, 14.8, 14.4, 14.0, 13.6, 13.2],
}
TABLE = [
    quotes(years, np.log(MONEYNESS) - 0.0338 * years, np.array(vols) / 100, 0.001)
    for years, vols in OCTOBER_1995.items()
]
INTERPOLANTS = [("kahale", {"smoothness": "c1"}), ("kahale", {}), ("wang", {})]


def truth(years):
    return S3Smile(years, 0.2, -0.7, 0.4)


def noisy(years, seed=0, count=41):
    k = 0.2 * years**0.5 * np.linspace(-3.5, 2, count)
    noise = np.random.default_rng(seed).uniform(-0.003, 0.003, count)
    return quotes(years, k, truth(years).vol(k) + noise, 0.003)


NOISY = [noisy(years, seed) for seed, years in enumerate((0.1, 0.5, 0.505, 1))]


def vol_errors(fit, slices, against=None):
    return np.concatenate(
        [
            np.sqrt(smile.total_variance(q.log_moneyness) / q.years)
            - (against(q.years).vol(q.log_moneyness) if against else q.vol)
            for smile, q in zip(fit.variance.smiles, slices, strict=True)
        ]
    )


def ladder_of(given):
    return Ladder(given.log_moneyness, out_of_the_money(given.log_moneyness, given.total_variance))


@pytest.mark.parametrize(("name", "settings"), [*INTERPOLANTS, ("wang", {"prior": "spline"})])
def test_kahales_table_is_interpolated_exactly_with_no_arbitrage_in_strike(name, settings):
    fit = fit_quotes(name, TABLE, **settings)
    assert np.abs(vol_errors(fit, TABLE)).max() < 1e-8
    assert not any(has_strike_arbitrage(s.total_variance, 15) for s in fit.variance.smiles)


@pytest.mark.parametrize(("name", "settings"), INTERPOLANTS)
def test_quotes_with_arbitrage_are_moved_a_little_before_interpolation(name, settings):
    assert all((ladder_of(given).butterflies < 0).any() for given in NOISY)
    fit = fit_quotes(name, NOISY, **settings)
    assert fit.details["expiries_moved"] == "4"
    assert np.abs(vol_errors(fit, NOISY)).max() < 0.006
    smiles = fit.variance.smiles
    assert not any(has_strike_arbitrage(smile.total_variance, 15) for smile in smiles)
    k = NOISY[1].log_moneyness
    assert (smiles[1].total_variance(k) < smiles[2].total_variance(k)).all()


@pytest.mark.parametrize("smoothness", ["c1", "c2"])
def test_kahales_pieces_give_back_a_black_smile_only_when_c2(smoothness):
    flat = quotes(1, np.linspace(-0.5, 0.4, 7), 0.2)
    smile = kahale.through(ladder_of(flat), smoothness)
    error = np.abs(np.sqrt(smile.total_variance(np.linspace(-1, 1, 101))) - 0.2).max()
    assert error < 1e-6 if smoothness == "c2" else 1e-4 < error < 0.05


def test_kahales_c1_slopes_are_the_means_of_the_chords():
    ladder = ladder_of(TABLE[4])
    smile, strikes = kahale.through(ladder, "c1"), ladder.strikes

    def call(x):
        return out_of_the_money(np.log(x), smile.total_variance(np.log(x))) + np.maximum(1 - x, 0)

    chords = np.append(np.diff(call(strikes), prepend=1) / np.diff(strikes, prepend=0), 0)
    slopes = (call(strikes + 1e-7) - call(strikes - 1e-7)) / 2e-7
    assert slopes == pytest.approx((chords[:-1] + chords[1:]) / 2, abs=1e-6)


def test_kahales_c2_density_is_continuous_at_every_strike():
    for given in TABLE:
        smile, k = kahale.through(ladder_of(given), "c2"), given.log_moneyness
        below, above = (log_density(k + side, smile.jet(k + side)) for side in (-1e-10, 1e-10))
        assert below == pytest.approx(above, rel=1e-4, abs=1e-9)


def test_wangs_density_is_the_nearest_to_the_prior_that_a_general_solver_finds(monkeypatch):
    monkeypatch.setattr(wang, "_FLOOR_SHARE", 0.0)
    ladder = ladder_of(quotes(1, [-0.3, -0.15, 0.02, 0.15, 0.3], [0.24, 0.21, 0.2, 0.195, 0.2]))
    grid = np.interp(np.linspace(0, 4, 21), np.arange(5), ladder.strikes)
    prior = norm.pdf(np.log(grid), -0.02, 0.2) / grid
    smile = wang.through(ladder, grid, prior, np.array([8.0, 8.0]))
    grid, prior = smile.strikes, np.interp(smile.strikes, grid, prior)
    ours, widths = smile.densities, np.diff(grid)
    mass = np.diag(np.append(widths, 0) + np.append(0, widths)) / 3
    mass += (np.diag(widths, 1) + np.diag(widths, -1)) / 6
    hats = np.array([np.interp(grid, ladder.strikes, row) for row in np.eye(5)]) @ mass
    best = minimize(
        lambda d: (d - prior) @ mass @ (d - prior),
        prior,
        bounds=[(0, None)] * len(grid),
        constraints={"type": "eq", "fun": lambda d: hats @ (d - ours)},
        tol=1e-14,
    )
    assert ours == pytest.approx(best.x, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "settings"), [("fengler", {}), ("benko", {}), ("benko", {"scope": "smile"})]
)
def test_smoothers_leave_no_arbitrage_and_come_nearer_the_truth_than_the_quotes(name, settings):
    fit = fit_quotes(name, NOISY, **settings)
    assert not has_arbitrage(fit.variance, reach=12)
    assert vol_errors(fit, NOISY, truth).std() < 0.7 * 0.003 / np.sqrt(3)


@pytest.mark.parametrize("name", ["fengler", "benko"])
def test_smoothers_part_expiries_whose_quotes_cross(name):
    k = np.linspace(-0.4, 0.3, 21)
    slices = [quotes(0.5, k, 0.2 - 0.2 * k), quotes(0.52, k, 0.2 - 0.12 * k)]
    assert not has_arbitrage(fit_quotes(name, slices).variance)


def test_fenglers_chosen_smoothing_beats_far_too_much():
    chosen, stiff = fit_quotes("fengler", NOISY), fit_quotes("fengler", NOISY, smoothing=1e7)
    assert vol_errors(stiff, NOISY, truth).std() > 3 * vol_errors(chosen, NOISY, truth).std()


def test_benkos_local_polynomials_meet_their_constraints_where_the_quotes_do_not():
    k = np.linspace(-0.4, 0.3, 41)
    bump = 0.03 * np.exp(-((k / 0.04) ** 2))
    slices = [quotes(0.5, k, 0.2 + bump), quotes(0.55, k, 0.2)]
    fits = benko.local_estimates(slices, np.array([0.5, 0.55]), benko.BenkoSettings())
    level, slope, bend = (fits.coefficients[:, :3] * fits.scale[:, None]).T
    slope, bend = slope / fits.width, 2 * bend / fits.width**2
    jet = level**2, 2 * level * slope, 2 * (slope**2 + level * bend)
    assert 0 < butterfly_factor(fits.centre, jet).min() < 0.1
    assert (level[fits.expiry == 1] >= level[fits.expiry == 0] - 1e-9).all()


def test_the_kernel_smile_is_the_gaussian_average_and_widening_it_flattens_it():
    given = quotes(1, 0.2 * np.sinh(np.linspace(-1, 1, 21)), 0.2 + np.linspace(-1, 1, 21) ** 2 / 50)
    smiles = [fit_quotes("kernel", [given], bandwidth=h).variance.smiles[0] for h in (0.2, 0.5, 2)]
    weights = norm.pdf(np.arcsinh(given.log_moneyness / smiles[0].scale), 0, 0.2)
    vols = [np.sqrt(smile.total_variance(np.zeros(1))[0]) for smile in smiles]
    assert vols[0] == pytest.approx(np.average(given.vol, weights=weights), abs=1e-6)
    assert all(narrow < wide for narrow, wide in pairwise(vols))


@pytest.mark.parametrize("count", [3, 15])
def test_vanna_volga_gives_back_its_own_smile(count):
    pivots, vols = 0.2 * norm.ppf([0.25, 0.5, 0.75]), np.array([0.215, 0.2, 0.195])
    source = VannaVolgaSmile(pivots, vols**2, -0.3, 0.3)
    k = np.linspace(-0.2, 0.23, count)
    fit = fit_quotes("vanna-volga", [quotes(1, k, np.sqrt(source.total_variance(k)))])
    assert fit.variance.smiles[0].pivots == pytest.approx(pivots, abs=1e-9)
    assert fit.variance.smiles[0].variances == pytest.approx(vols**2, rel=1e-8)


@pytest.mark.parametrize("name", ["sabr", "kahale", "wang", "fengler", "kernel"])
def test_the_jet_is_the_variances_from_the_money_to_far_beyond_the_quotes(name):
    (smile,) = fit_quotes(name, [noisy(0.5, count=15)]).variance.smiles
    assert_jet_matches_differences(smile, np.array([-40, -3, -0.41, -0.1, 0.013, 0.2, 2, 40]), 1e-6)
