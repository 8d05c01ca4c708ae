import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from tests.exact_quotes import assert_jet_matches_differences
from volsmith.errors import InputError
from volsmith.smiles.s3 import S3Smile

# ATM total variance; the largest c2 with no skew; the largest |s2| at c2 = 0.5, 1 and 2.
EDGES = [
    (1e-14, 9.898979486, 2.066532, 2.037061, 1.906040),
    (0.04, 9.597638605, 2.047540, 2.012332, 1.872019),
    (0.25, 8.259674753, 1.949149, 1.885532, 1.699758),
    (1, 5.417580607, 1.617575, 1.476889, 1.171905),
    (2, 3.598882324, 1.231334, 1.042581, 0.653652),
    (4, 2, 0.75, 0.5),
]
smiles = st.builds(
    S3Smile, st.floats(0.01, 4), st.floats(0.05, 1), st.floats(-2.5, 2.5), st.floats(0.01, 8)
)


@pytest.mark.parametrize("edge", EDGES)
def test_the_exact_condition_flips_at_the_reference_edge(edge):
    variance, curvature, *skews = edge

    def is_free(skew, curvature):
        return S3Smile(1.0, variance**0.5, skew, curvature).is_butterfly_free

    assert is_free(0, curvature - 1e-8)
    assert not is_free(0, curvature + 1e-8)
    for skew, at in zip(skews, (0.5, 1, 2), strict=False):
        for sign in (-1, 1):
            assert is_free(sign * (skew - 1e-6), at)
            assert not is_free(sign * (skew + 1e-6), at)


@given(smiles)
def test_the_exact_condition_agrees_with_a_scan(smile):
    least = smile.butterfly_factor(np.sinh(np.linspace(-12, 12, 20001)) / 100).min()
    assume(abs(least) > 1e-3)
    assert smile.is_butterfly_free == (least > 0)


@given(smiles)
def test_every_form_describes_the_same_smile(smile):
    k = np.linspace(-1, 1, 9)
    theta, rho, phi = smile.ssvi()
    ssvi = theta / 2 * (1 + rho * phi * k + np.sqrt((phi * k + rho) ** 2 + 1 - rho**2))
    assert smile.total_variance(k) == pytest.approx(ssvi)
    for other in (
        S3Smile.from_ssvi(smile.years, *smile.ssvi()),
        S3Smile.from_jump_wings(smile.years, *smile.jump_wings()),
        smile.svi(),
    ):
        assert other.vol(k) == pytest.approx(smile.vol(k))
    assert smile.wing_slopes == pytest.approx(smile.svi().wing_slopes)


def test_the_jet_is_the_variances():
    assert_jet_matches_differences(S3Smile(0.5, 0.2, -0.7, 0.4), np.linspace(-1, 1, 11))


def test_a_flat_smile_is_allowed_and_a_vanishing_wing_is_not():
    flat = S3Smile(1, 0.2, 0, 0)
    assert flat.is_butterfly_free
    assert flat.svi().vol(3) == pytest.approx(0.2)
    with pytest.raises(InputError, match="curvature must be positive"):
        S3Smile(1, 0.2, -0.5, 0)
