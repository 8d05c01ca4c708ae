import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import PchipInterpolator

from volsmith.surface.interpolation import interpolate

METHODS = ["linear", "stineman", "monotone-cubic"]
NODES = np.array([0.0, 0.02, 0.1, 0.25, 1.0, 2.0])
VARIANCES = np.array([0.0, 0.002, 0.005, 0.014, 0.045, 0.1])


def curve(method, nodes, values, times):
    (value,), rate = interpolate(method, nodes, [np.tile(values[:, None], len(times))], times)
    return value, rate


@pytest.mark.parametrize("method", METHODS)
def test_passes_through_the_nodes(method):
    assert curve(method, NODES, VARIANCES, NODES)[0] == pytest.approx(VARIANCES, abs=1e-16)


@pytest.mark.parametrize("method", METHODS)
def test_keeps_a_flat_vol_flat(method):
    times = np.linspace(0, 2, 41)
    value, rate = curve(method, NODES, 0.04 * NODES, times)
    assert value == pytest.approx(0.04 * times)
    assert rate == pytest.approx(0.04)


def test_monotone_cubic_is_scipys_away_from_the_end_cells():
    times = np.linspace(0.021, 1.0, 50)
    peer = PchipInterpolator(NODES, VARIANCES)
    value, rate = curve("monotone-cubic", NODES, VARIANCES, times)
    assert value == pytest.approx(peer(times), rel=1e-12)
    assert rate == pytest.approx(peer(times, 1), rel=1e-11)


@pytest.mark.parametrize("method", METHODS[1:])
def test_curved_methods_have_a_continuous_rate(method):
    _, before = curve(method, NODES, VARIANCES, NODES[1:-1])
    _, after = curve(method, NODES, VARIANCES, NODES[1:-1] + 1e-10)
    assert before == pytest.approx(after, rel=1e-5)


def test_stineman_adds_no_inflection_to_concave_nodes():
    nodes = np.arange(1.0, 8.0)
    _, rate = curve("stineman", nodes, np.sqrt(nodes), np.linspace(2.001, 6, 400))
    assert (np.diff(rate) < 0).all()


@pytest.mark.parametrize("method", METHODS)
@given(st.lists(st.tuples(st.floats(1e-3, 2), st.floats(1e-9, 1)), min_size=2, max_size=8))
def test_rising_nodes_give_a_rising_curve(method, steps):
    nodes, values = np.cumsum(steps, axis=0).T
    times = np.interp(np.linspace(0, len(nodes) - 1, 300), np.arange(len(nodes)), nodes)
    assert curve(method, nodes, values, times)[1].min() >= -1e-12


@pytest.mark.parametrize("method", METHODS)
def test_derivatives_are_those_of_the_interpolated_variance(method):
    times, step = np.linspace(0.013, 1.9, 23), 1e-4
    tilt = np.array([0.0, -0.9, -0.5, -0.6, -0.2, -0.3])[:, None]

    def at(k, years=times):
        variance = VARIANCES[:, None] * np.exp(tilt * k) * np.ones_like(times)
        return interpolate(method, NODES, (variance, tilt * variance, tilt**2 * variance), years)

    (value, slope, curvature), rate = at(0.1)
    up, down = at(0.1 + step)[0][0], at(0.1 - step)[0][0]
    later, earlier = at(0.1, times + 1e-7)[0][0], at(0.1, times - 1e-7)[0][0]
    assert slope == pytest.approx((up - down) / (2 * step), rel=1e-6)
    assert curvature == pytest.approx((up - 2 * value + down) / step**2, rel=1e-4)
    assert rate == pytest.approx((later - earlier) / 2e-7, rel=1e-6)
