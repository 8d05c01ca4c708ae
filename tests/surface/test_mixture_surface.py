from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import PchipInterpolator

from volsmith.kernels.black import black_price
from volsmith.market.clock import VolClock
from volsmith.smiles.density import butterfly_factor
from volsmith.smiles.mixture import PLAIN_TAILS, Mixture, MixtureTails
from volsmith.surface.mixture import MixtureSurface
from volsmith.surface.mixture_long_end import MixtureLongEnd
from volsmith.surface.mixture_term import MixtureTermSurface


def mixture(weights, gaps, deviations, hazard, lowest=0.0):
    weights = np.array(weights) / np.sum(weights) * np.exp(-hazard)
    means = np.exp(np.cumsum([0, *gaps]))
    return Mixture(weights, means / (weights @ means), deviations, -np.expm1(-hazard), lowest, 0.1)


FIRST = mixture([0.2, 0.8], [0.05], [0.2, 0.08], 0.002, -0.2)
LAST = mixture([0.3, 0.7], [0.15], [0.35, 0.15], 0.01, -0.5)
SURFACE = MixtureSurface(np.array([0.25, 1.0]), (FIRST, LAST))
HESTON = MixtureLongEnd("heston", 0.03, 0.09, 1.0)
TERM = MixtureTermSurface(
    [0.1, 1.0], [0.4, 0.6], [0.97, 1.02], [0.3, 0.15], [0.1, -0.03], [-0.05, 0.02], [0.5, 2.0]
)


def variance(surface, k, years):
    return surface.total_variance(*(a.astype(float).ravel() for a in np.broadcast_arrays(k, years)))


def assert_prices_as(surface, k, years, expected):
    """The surface's put is that of equation (3.13) for the `expected` mixture."""
    put = black_price(1.0, np.exp(k), 1.0, np.sqrt(variance(surface, k, years)), False)
    alive = black_price(expected.means, np.exp(k), 1.0, expected.deviations, False)
    total = expected.weights @ alive + expected.default_probability * np.exp(k)
    assert put[0] == pytest.approx(total, rel=1e-10)


def guided(vol, last=LAST, **terms):
    """A surface whose reference has its own ATM vol at one year, and `vol` at four."""
    plain = MixtureSurface(np.ones(1), (last,))
    variances = [variance(plain, 0, 1)[0], 4 * vol**2]
    long_end = MixtureLongEnd("reference", 0, 0, 0, True, [1, 4], variances, **terms)
    return replace(plain, long_end=long_end), plain.sections(np.array([4.0]))


@pytest.mark.parametrize(
    ("k", "hazard"),
    [
        (-0.05, 0.002),
        (-0.15, 0.008 * 0.1 * np.exp(0.15**2 / 2 * (4 - 10))),
        (-0.3, 0.008 * 0.1 * np.exp((0.2**2 - 0.3**2) / 0.5 + 0.3**2 / 2 * (4 - 10))),
    ],
)
def test_before_the_first_expiry_vols_hold_and_the_hazard_is_kept_or_damped(k, hazard):
    scale = np.sqrt(0.1 / 0.25)
    expected = mixture([0.2, 0.8], [0.05 * scale], FIRST.deviations * scale, hazard)
    assert_prices_as(SURFACE, k, 0.1, expected)


def test_without_damping_the_hazard_rate_is_constant_before_the_first_expiry():
    expected = mixture([0.2, 0.8], [0.025], FIRST.deviations / 2, 0.0005)
    assert_prices_as(replace(SURFACE, tails=PLAIN_TAILS), -0.3, 0.0625, expected)


@pytest.mark.parametrize("k", [-0.1, -0.8])
def test_between_expiries_each_parameter_follows_its_rule(k):
    alpha, root = 2 / 3, (np.sqrt(0.5) - 0.5) / 0.5
    edge = np.log(alpha * np.exp(-0.2) + (1 - alpha) * np.exp(-0.5))
    expected = mixture(
        [0.2 + 0.1 * root, 0.8 - 0.1 * root],
        [np.sqrt(alpha * 0.05**2 + (1 - alpha) * 0.15**2)],
        np.sqrt(alpha * FIRST.deviations**2 + (1 - alpha) * LAST.deviations**2),
        (alpha * 0.002 + (1 - alpha) * 0.01) * np.exp(min(edge**2 - k**2, 0)),
    )
    assert_prices_as(SURFACE, k, 0.5, expected)


@pytest.mark.parametrize("k", [-0.1, -2.0])
def test_past_the_last_expiry_vols_hold_survival_is_bounded_and_nothing_is_damped(k):
    survival = (np.exp(-0.01) + np.exp(-0.04)) / 2
    expected = mixture([0.3, 0.7], [0.3], 2 * LAST.deviations, -np.log(survival))
    assert_prices_as(SURFACE, k, 4.0, expected)


def test_hestons_level_lifts_the_atm_vol_but_never_lowers_it():
    paper = replace(HESTON, is_anchored=False)
    level = 0.09 + (0.03 - 0.09) * (1 - np.exp(-5)) / 5
    assert variance(replace(SURFACE, long_end=paper), 0, 5) == pytest.approx(5 * level, rel=1e-12)
    low = replace(SURFACE, long_end=replace(paper, long_variance=0.01))
    assert variance(low, -0.3, 5) == pytest.approx(variance(SURFACE, -0.3, 5), rel=1e-12)


def test_a_reference_guides_the_atm_vol_by_equation_7():
    long_end = MixtureLongEnd("reference", reference_times=[1, 9], reference_variances=[0.04, 0.36])
    expected = 0.2 + (np.sqrt(variance(SURFACE, 0, 1)) - 0.2) * np.sqrt(1 / 4)
    assert np.sqrt(variance(replace(SURFACE, long_end=long_end), 0, 4) / 4) == pytest.approx(
        expected
    )


@pytest.mark.parametrize(
    ("vol", "hazard", "gap", "terms", "moved"),
    [
        (0.2, 0.01, 0.15, {}, "beta"),
        (0.15, 0.1, 0.05, {}, "hazard"),
        (0.6, 0.01, 0.15, {"highest_beta": 1.5}, "hazard"),
        (0.1, 0.01, 0.5, {}, "gaps"),
    ],
)
def test_the_long_end_falls_back_from_beta_to_the_hazard_to_the_gaps(
    vol, hazard, gap, terms, moved
):
    surface, before = guided(vol, mixture([0.3, 0.7], [gap], [0.35, 0.15], hazard), **terms)
    after = surface.sections(np.array([4.0]))
    assert variance(surface, 0, 4) == pytest.approx(4 * vol**2, rel=1e-10)
    keeps_gaps = np.allclose(after.log_means, before.log_means)
    assert (np.allclose(after.hazard, before.hazard), keeps_gaps) == {
        "beta": (True, True),
        "hazard": (False, True),
        "gaps": (False, False),
    }[moved]
    if moved != "beta":
        ratio = 2 * vol / np.sqrt(before.atm_variance())
        assert after.deviations == pytest.approx(before.deviations * ratio)


def test_with_one_mean_left_the_vols_are_scaled_once_more():
    last = mixture([0.5, 0.5], [0.0], [3.0, 0.1], 0.0)
    surface, before = guided(0.3, last, lowest_beta=0.9)
    assert variance(surface, 0, 4) == pytest.approx(0.36, rel=1e-10)
    ratio = 0.6 / np.sqrt(before.atm_variance())
    assert (surface.sections(np.array([4.0])).deviations < 0.9 * ratio * before.deviations).all()


@pytest.mark.parametrize("interpolation", ["parameters", "hermite"])
@pytest.mark.parametrize("wings", ["lee", "bdk"])
def test_vols_are_continuous_across_expiries_but_where_damping_ends(interpolation, wings):
    surface = replace(
        SURFACE, tails=MixtureTails(wings), long_end=HESTON, interpolation=interpolation
    )
    k = np.linspace(-5, 5, 100)
    for years, after in ((0.25, k), (1.0, k[k > -0.5])):
        for strikes, step in ((k, -1e-10), (after, 1e-10)):
            listed = variance(surface, strikes, years)
            assert variance(surface, strikes, years + step) == pytest.approx(listed, rel=1e-7)
    assert variance(surface, -2, 1 + 1e-10) > 1.05 * variance(surface, -2, 1)


def test_hermite_is_the_monotone_cubic_in_total_variance_and_flat_before_it():
    years, scales = np.array([0.25, 0.5, 1, 2]), (0.5, 0.8, 1, 1.6)
    mixtures = tuple(replace(LAST, deviations=LAST.deviations * scale) for scale in scales)
    surface = MixtureSurface(years, mixtures, interpolation="hermite")
    listed = variance(surface, 0.1, years)
    assert variance(surface, 0.1, 0.7) == pytest.approx(PchipInterpolator(years, listed)([0.7]))
    assert variance(surface, 0.1, 0.05) == pytest.approx(listed[0] / 5)


@pytest.mark.parametrize(
    "surface",
    [
        replace(SURFACE, long_end=HESTON, clock=VolClock([0, 0.4, 0.6], [0, 0.3, 0.7])),
        replace(SURFACE, interpolation="hermite"),
        TERM,
    ],
)
def test_the_rate_in_time_is_the_slope_from_the_left(surface):
    k, years = (a.ravel() for a in np.meshgrid([-9, -0.7, 0, 0.3, 9], [0.07, 0.25, 0.5, 1.0, 3.0]))
    slope = (variance(surface, k, years) - variance(surface, k, years - 1e-7)) / 1e-7
    assert surface.jet(k, years).rate == pytest.approx(slope, rel=1e-4, abs=1e-6)


def test_term_local_vol_is_brigo_and_mercurios_average_of_the_components():
    k, years, h = np.linspace(-1, 0.6, 9), 0.7, 1e-6

    def variances(t):
        x = t / TERM.decay_times
        vols = TERM.levels + TERM.slopes * (1 - np.exp(-x)) / x + TERM.bends * np.exp(-x)
        return vols**2 * t

    own = variances(years)
    distance = k[:, None] - np.log(TERM.means) + own / 2
    densities = TERM.weights * np.exp(-(distance**2) / (2 * own)) / np.sqrt(own)
    expected = densities @ (variances(years + h) - variances(years - h)) / (2 * h)
    smile, rate = TERM.jet(k, np.full(9, years))
    assert rate / butterfly_factor(k, smile) == pytest.approx(expected / densities.sum(1), rel=1e-6)


@given(st.integers(0, 10_000), st.sampled_from(["lee", "lee-vol", "bdk"]))
def test_any_mixture_has_finite_positive_vols_at_any_strike_and_time(seed, wings):
    random = np.random.default_rng(seed)
    years = 10 ** random.uniform(-3, 0) * np.array([1, 2])
    scale = 10 ** random.uniform(-1.5, 0.5) * np.sqrt(years[0])
    mixtures = tuple(
        mixture(
            np.exp(random.uniform(-12, 0, 4)),
            scale * random.uniform(0, 3, 3),
            scale * np.exp(random.uniform(-1.6, 2, 4)),
            random.choice([0, 1e-6, 0.3]),
            -scale * random.uniform(0, 20),
        )
        for _ in years
    )
    surface = MixtureSurface(years, mixtures, tails=MixtureTails(wings), long_end=HESTON)
    strikes = [-690, -20, -1, -0.11, -0.1, -1e-3, 0, 1e-3, 0.2, 3, 690]
    smile, rate = surface.jet(
        *(a.ravel() for a in np.meshgrid(strikes, np.geomspace(2e-6, 100, 9)))
    )
    assert np.isfinite((*smile, rate)).all()
    assert (smile.variance > 0).all()
