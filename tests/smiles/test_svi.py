import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from tests.exact_quotes import assert_jet_matches_differences, has_strike_arbitrage
from volsmith.errors import InputError
from volsmith.smiles.svi import SviSmile

# Axel Vogt's slice, from Gatheral and Jacquier.
VOGT = SviSmile(1.0, a=-0.0410, b=0.1331, rho=0.3060, m=0.3586, sigma=0.4153)


def test_vogts_butterfly_is_found_where_it_is_known_to_be():
    (found,) = VOGT.butterflies()
    assert found == pytest.approx((0.6425, 1.2569), abs=2e-4)
    assert VOGT.butterfly_factor(0.879) == pytest.approx(-0.0328636, abs=1e-7)
    assert not VOGT.is_butterfly_free
    assert has_strike_arbitrage(VOGT.total_variance, reach=12)


def test_vogts_jump_wings_are_the_published_ones():
    published = (0.01742625, -0.1752111, 0.6997381, 1.316798, 0.0116249)
    assert VOGT.jump_wings() == pytest.approx(published, rel=3e-6)


def test_a_wing_past_lees_bound_fails_the_check():
    assert SviSmile(1, 0.04, 0.1, -0.5, 0, 0.3).is_butterfly_free
    steep = SviSmile(1, 4, 1.4, 0.5, 0, 3)
    assert steep.wing_slopes == pytest.approx((0.7, 2.1))
    assert not steep.is_butterfly_free


@given(
    st.floats(0.01, 5),
    st.floats(0.001, 0.3),
    st.floats(0.01, 1),
    st.floats(-0.95, 0.95),
    st.floats(-0.5, 0.5),
    st.floats(0.02, 1),
)
def test_every_form_gives_back_the_raw_parameters(years, a, b, rho, m, sigma):
    smile = SviSmile(years, a, b, rho, m, sigma)
    assume(abs(smile.jump_wings().skew) > 1e-3)
    for other in (
        SviSmile.from_natural(years, *smile.natural()),
        SviSmile.from_jump_wings(years, *smile.jump_wings()),
        SviSmile.from_normalized(years, *smile.normalized()),
    ):
        raw = other.a, other.b, other.rho, other.m, other.sigma
        assert raw == pytest.approx((a, b, rho, m, sigma), rel=1e-6, abs=1e-7)


def test_the_jet_is_the_variances():
    assert_jet_matches_differences(VOGT, np.linspace(-2, 2, 11))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: SviSmile(1, -0.1, 0.1, 0, 0, 0.1), "variance to be positive"),
        (lambda: SviSmile(1, 0.1, 0.1, 1.2, 0, 0.1), "rho must be between"),
        (lambda: SviSmile(1, "wide", 0.1, 0, 0, 0.1), "a must be a number"),
        (lambda: SviSmile(1, 0.1, np.nan, 0, 0, 0.1), "b must be finite"),
        (lambda: SviSmile.from_jump_wings(1, 0.04, 0, 0.5, 0.5, 0.04), "normalized form"),
        (lambda: SviSmile.from_normalized(1, 0.2, -0.9, 0.3, 0.8, 0.2), "between those of"),
    ],
)
def test_parameters_that_make_no_smile_are_refused(build, message):
    with pytest.raises(InputError, match=message):
        build()
