import mpmath
import numpy as np
import pytest
from scipy.integrate import simpson
from scipy.stats import lognorm

from volsmith.errors import InputError
from volsmith.kernels.black import black_price
from volsmith.smiles.density import log_density
from volsmith.smiles.mixture import PLAIN_TAILS, Mixture, MixtureSmiles, MixtureTails, Sections

# Bloomberg (2017), figure 12.
FIGURE_12 = Mixture([0.5, 0.5], [0.95, 1.05], [0.4, 0.2])
RISKY = Mixture([0.49, 0.49], np.array([0.95, 1.05]) / 0.98, [0.4, 0.2], 0.02, -0.3, 0.3)


def smile(mixture, tails=PLAIN_TAILS, years=1.0):
    return MixtureSmiles(Sections.of((mixture,), np.array([years]), tails), tails)


def price(smiles, k, is_call):
    return black_price(1.0, np.exp(k), 1.0, np.sqrt(smiles.total_variance(k)), is_call)


def summed_price(mixture, k, is_call, default=None):
    """Equation (3.13) of Documentation of Local Volatility Surface, perhaps at another Q."""
    default = mixture.default_probability if default is None else default
    scale = (1 - default) / (1 - mixture.default_probability)
    parts = zip(mixture.weights, mixture.means, mixture.deviations, strict=True)
    alive = sum(p * scale * black_price(m / scale, np.exp(k), 1.0, s, is_call) for p, m, s in parts)
    return alive + (not is_call) * default * np.exp(k)


def test_figure_12_has_the_mixtures_density_with_unit_mass_and_mean():
    k = np.linspace(-3, 3, 2001)
    density = log_density(k, smile(FIGURE_12, MixtureTails()).jet(k))
    assert simpson(density, x=k) == pytest.approx(1, abs=1e-9)
    assert simpson(density * np.exp(k), x=k) == pytest.approx(1, abs=1e-9)
    parts = zip(FIGURE_12.means, FIGURE_12.deviations, strict=True)
    expected = sum(lognorm.pdf(np.exp(k), s, scale=m * np.exp(-s * s / 2)) for m, s in parts) / 2
    assert density == pytest.approx(expected * np.exp(k), rel=1e-8)


def test_one_vol_gives_the_papers_calls_and_puts_so_parity_holds_with_a_default_state():
    k = np.linspace(-2, 1, 31)
    calls, puts = summed_price(RISKY, k, True), summed_price(RISKY, k, False)
    assert calls - puts == pytest.approx(1 - np.exp(k), abs=1e-14)
    assert price(smile(RISKY), k, True) == pytest.approx(calls, rel=1e-12)
    assert price(smile(RISKY), k, False) == pytest.approx(puts, rel=1e-12)


def test_the_hazard_rate_is_damped_by_equation_4_below_the_lowest_quote():
    k, years = np.array([-1.0, -0.5, -0.31, -0.29]), 0.25
    hazard = -np.log(0.98) * np.exp(np.minimum(0.3**2 - k**2, 0) / (2 * years))
    expected = summed_price(RISKY, k, False, -np.expm1(-hazard))
    assert price(smile(RISKY, MixtureTails(), years), k, False) == pytest.approx(
        expected, rel=1e-11
    )


def test_damping_makes_put_prices_concave_where_it_starts():
    k = np.log(np.exp(-0.3) + np.array([-1e-3, 0, 1e-3]))
    assert np.diff(price(smile(RISKY), k, False), 2) > 0
    assert np.diff(price(smile(RISKY, MixtureTails(), 0.25), k, False), 2) < 0


def test_wings_start_where_section_14_1_says_unless_quotes_reach_further():
    (low,), (high,) = smile(Mixture([1], [1], [0.2]), MixtureTails()).joins()
    assert (-low / 0.6 - 0.3, -high / 0.6 + 0.3) == pytest.approx((4, -5))
    assert smile(Mixture([1], [1], [0.2], 0, -3, 1), MixtureTails()).joins()[0] == -3


@pytest.mark.parametrize(("wings", "power"), [("lee", 1.0), ("lee-vol", 0.5)])
def test_lee_wings_are_straight_in_variance_or_in_vol(wings, power):
    for k in (np.array([-5.0, -6, -7]), np.array([6.0, 7, 8])):
        rises = np.diff(smile(FIGURE_12, MixtureTails(wings)).total_variance(k) ** power)
        assert rises[0] == pytest.approx(rises[1], rel=1e-9)
        assert rises[0] > 0


@pytest.mark.parametrize("wings", ["lee", "lee-vol", "bdk"])
@pytest.mark.parametrize("mixture", [FIGURE_12, RISKY])
def test_derivatives_match_differences_in_the_body_and_the_wings(wings, mixture):
    smiles = smile(mixture, MixtureTails(wings, vol_multiple=1))
    k, h = np.array([-9, -3, -1, -0.5, -0.1, 0, 0.4, 1, 3, 9]), 1e-4
    jet, up, down = smiles.jet(k), smiles.total_variance(k + h), smiles.total_variance(k - h)
    assert jet.slope == pytest.approx((up - down) / (2 * h), abs=1e-7)
    assert jet.curvature == pytest.approx((up - 2 * jet.variance + down) / h**2, abs=2e-5)


def test_bdk_wings_join_with_two_derivatives_and_end_in_the_chosen_powers():
    smiles = smile(FIGURE_12, MixtureTails("bdk", 1.0, put_exponent=3, call_exponent=1.5))
    for join in smiles.joins():
        assert np.array(smiles.jet(join - 1e-8)) == pytest.approx(
            np.array(smiles.jet(join + 1e-8)), abs=1e-6
        )
    assert np.diff(np.log(price(smiles, np.array([-31.0, -30]), False))) == pytest.approx(3)
    assert np.diff(np.log(price(smiles, np.array([30.0, 31]), True))) == pytest.approx(-1.5)


def test_bdk_wings_hold_their_power_where_prices_underflow():
    strikes = np.array([600.0, 601.0])
    deviations = np.sqrt(smile(FIGURE_12, MixtureTails("bdk")).total_variance(strikes))
    with mpmath.workdps(50):
        first, second = (
            mpmath.ncdf(-k / s + s / 2) - mpmath.exp(k) * mpmath.ncdf(-k / s - s / 2)
            for k, s in zip(map(mpmath.mpf, strikes), map(mpmath.mpf, deviations), strict=True)
        )
        assert first < mpmath.mpf("1e-400")
        assert float(mpmath.log(second / first)) == pytest.approx(-2, abs=1e-8)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        (([0.5, 0.4], [1, 1], [0.2, 0.2]), "sum to one"),
        (([0.5, 0.5], [1.05, 0.95], [0.2, 0.2]), "in order"),
        (([0.5, 0.5], [1, 1.1], [0.2, 0.2]), "forward"),
        (([0.5, 0.5], [1, 1], [0.2]), "a deviation"),
        (([1], [1], [np.nan]), "positive"),
    ],
)
def test_parameters_that_are_no_mixture_are_refused(fields, message):
    with pytest.raises(InputError, match=message):
        Mixture(*fields)
