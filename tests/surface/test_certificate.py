from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline

from volsmith.errors import InputError
from volsmith.kernels._certificate import unproved_points
from volsmith.market.clock import VolClock
from volsmith.smiles.spline import SplineSmile
from volsmith.surface.certificate import is_certified
from volsmith.surface.sliced import SlicedSurface


def stack(*smiles):
    return SlicedSurface.through(np.arange(1.0, len(smiles) + 1), smiles, VolClock.calendar())


def svi(k, a, b, m, rho, sigma):
    return a + b * (rho * (k - m) + np.hypot(k - m, sigma))


def scanned_margins(smiles):
    """The least g and the least calendar gap on a dense grid, with none of the product's code."""
    reach = np.geomspace(1e-3, 1e4, 400)
    knots = np.concatenate([smile.knots for smile in smiles])
    low, high = knots.min(), knots.max()
    k = np.concatenate((low - reach, np.linspace(low, high, 4001), knots, high + reach))
    jets = []
    for smile in smiles:
        curve = CubicSpline(smile.knots, smile.variances, bc_type="natural")
        inner = np.clip(k, smile.knots[0], smile.knots[-1])
        slope = curve(inner, 1)
        jets.append(np.array([curve(inner) + slope * (k - inner), slope, curve(inner, 2)]))
    mixes = np.linspace(0.02, 1, 50)
    between = [(1 - m) * a + m * b for a, b in zip([0, *jets], jets, strict=False) for m in mixes]
    beyond = [jets[-1] + np.array([[c], [0], [0]]) for c in np.geomspace(1e-4, 1e5, 60)]
    g = min(
        ((1 - k * d / (2 * w)) ** 2 - d**2 / 4 * (1 / w + 1 / 4) + dd / 2).min()
        for w, d, dd in between + beyond
    )
    gaps = [(b[0] - a[0]).min() for a, b in pairwise(jets)]
    return g, min(gaps, default=1.0)


def test_flat_smiles_are_certified():
    knots = np.linspace(-1, 1, 5)
    assert is_certified(stack(*(SplineSmile(knots, np.full(5, w)) for w in (1e-8, 0.04, 30))))


def test_vogts_slice_is_rejected_where_its_butterfly_is():
    knots = np.linspace(-1.5, 1.8, 60)
    surface = stack(SplineSmile(knots, svi(knots, -0.0410, 0.1331, 0.3586, 0.3060, 0.4153)))
    _, butterflies = unproved_points(surface.splines)
    assert not is_certified(surface)
    assert all(0.64 < k < 1.26 for _, k, _ in butterflies)


def test_a_crossing_narrower_than_any_scan_is_found():
    knots = np.linspace(-1, 1, 9)
    early = SplineSmile(knots, 0.04 + 0.01 * knots**2)
    lift = SplineSmile(knots, 0.001 + 0.01 * (knots - 0.1234) ** 2)
    curve = CubicSpline(knots, lift.variances, bc_type="natural")
    (lowest,) = curve.derivative().roots(extrapolate=False)

    def later(gap):
        return SplineSmile(knots, early.variances + lift.variances - curve(lowest) + gap)

    crossed = later(-1e-15)  # Below the early smile over less than 1e-6 of log-moneyness.
    assert scanned_margins([early, crossed])[1] > 0
    assert not is_certified(stack(early, crossed))
    assert is_certified(stack(early, later(1e-9)))


def test_wings_that_cross_far_beyond_the_knots_are_found():
    knots = np.linspace(-1, 1, 9)
    early = SplineSmile(knots, 0.04 + 0.0100001 * knots**2)
    assert not is_certified(stack(early, SplineSmile(knots, 0.09 + 0.01 * knots**2)))


def test_a_wing_past_lees_bound_is_rejected():
    knots = np.linspace(-30, 30, 41)
    assert is_certified(stack(SplineSmile(knots, svi(knots, 40, 1.9, 0, 0, 3))))
    assert not is_certified(stack(SplineSmile(knots, svi(knots, 40, 2.05, 0, 0, 3))))


@st.composite
def stacks(draw):
    """Noisy SVI smiles on knots of their own, of which about half have an arbitrage."""
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    level, smiles = 10 ** random.uniform(-4, -0.5), []
    for _ in range(random.integers(1, 4)):
        level *= random.uniform(1.2, 3)
        z = np.sinh(
            np.linspace(-random.uniform(2, 3), random.uniform(2, 3), random.integers(6, 16))
        )
        shape = svi(z, 0.6, random.uniform(0.3, 0.45), 0, random.uniform(-0.6, -0.4), 1.2)
        noise = 1 + 10 ** random.uniform(-3, -1.2) * random.standard_normal(len(z))
        try:
            smiles.append(SplineSmile(z * level**0.5, level * shape * noise))
        except InputError:
            continue
    return smiles or [SplineSmile([0, 1], [level, level])]


@given(stacks())
@settings(max_examples=150)
def test_the_certificate_agrees_with_a_dense_scan(smiles):
    g, gap = scanned_margins(smiles)
    if is_certified(stack(*smiles)):
        assert g > 0
        assert gap > 0
    else:
        assert g < 1e-3 or gap < 1e-6


def test_a_curved_interpolation_in_time_is_not_certified():
    smiles = [SplineSmile([0, 1], [w, w]) for w in (0.04, 0.09)]
    assert not is_certified(SlicedSurface.through([1, 2], smiles, VolClock.calendar(), "stineman"))


@pytest.mark.parametrize("variances", [[1, 0.01, 0.01, 1], [1, 1, 1, 0.9], [1, np.nan, 1, 1]])
def test_a_spline_that_is_not_positive_everywhere_is_refused(variances):
    with pytest.raises(InputError, match="positive total variance"):
        SplineSmile([0, 1, 2, 3], variances)


def exact_g(smiles, k, mix):
    """g in rational arithmetic, between two smiles, or after one as `unproved_points` has it."""
    k, mix, jets = Fraction(k), Fraction(mix), []
    for smile in smiles:
        piece = np.searchsorted(smile.knots, float(k))
        a, b, c, d = map(Fraction, smile.pieces[piece])
        t = k - Fraction(smile.knots[max(piece - 1, 0)])
        value, slope = a + t * (b + t * (c + t * d)), b + t * (2 * c + 3 * t * d)
        jets.append(np.array([value, slope, 2 * c + 6 * t * d]))
    w, slope, curvature = (1 - mix) * jets[0] + mix * jets[-1]
    inverse = (1 - mix if len(smiles) == 1 else 1) / w
    lead = 1 - k * slope * inverse / 2
    return lead**2 - slope**2 * (inverse + Fraction(1, 4)) / 4 + curvature / 2


@pytest.mark.parametrize("seed", range(12))
def test_at_the_edge_of_what_is_certified_g_is_exactly_positive_and_all_but_zero(seed):
    random = np.random.default_rng(seed)
    level = 10 ** random.uniform(-6, 0)
    knots = np.sinh(np.linspace(-2.5, 2.5, 11) + random.uniform(-0.1, 0.1, (3, 11)))
    dented, place = seed % 3, random.uniform(-1.5, 1.5)

    def smiles(bump):
        shapes = svi(knots, 0.8, 0.2, 0, -0.3, 1.2) * 2.0 ** np.arange(3)[:, None]
        shapes[dented] *= 1 + bump * np.exp(-4 * (knots[dented] - place) ** 2)
        scale = level / 8
        return [SplineSmile(z * scale**0.5, scale * w) for z, w in zip(knots, shapes, strict=True)]

    def failures(bump):
        return unproved_points(stack(*smiles(bump)).splines)[1]

    proved, unproved = 0.0, 0.1
    while not failures(unproved):
        unproved *= 1.2
    for _ in range(55):
        middle = (proved + unproved) / 2
        proved, unproved = (proved, middle) if failures(middle) else (middle, unproved)
    index, k, mix = failures(unproved)[0]
    pair, steps = smiles(proved)[index : index + 2], np.geomspace(1e-12, 1e-2, 11)
    near = k + level**0.5 * np.concatenate((-steps, [0], steps))
    mixes = np.clip(mix + np.array([-1e-3, -1e-6, 0, 1e-6, 1e-3]), 0, 1)
    assert 0 < min(exact_g(pair, x, share) for x in near for share in mixes) < 1e-6
