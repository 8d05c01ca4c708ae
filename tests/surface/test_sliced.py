from dataclasses import dataclass

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from volsmith.market.clock import VolClock
from volsmith.smiles.spline import SplineSmile
from volsmith.surface.sliced import SlicedSurface

KNOTS = np.array([-1.0, -0.4, -0.1, 0.05, 0.3, 0.9])
SMILES = [
    SplineSmile(KNOTS * t**0.5, t * (0.04 + 0.03 * (KNOTS - 0.1) ** 2)) for t in (0.1, 0.5, 1, 2)
]
CLOCK = VolClock([0, 0.3, 0.7], [0, 0.2, 0.9])
K, YEARS = np.random.default_rng(0).uniform([-2, 0.01], [2, 3], (500, 2)).T.copy()


@dataclass
class Disguised:
    """Not a `SplineSmile`, so that the surface takes its general path."""

    total_variance: object
    jet: object


def surface(smiles=SMILES, interpolation="linear"):
    return SlicedSurface.through([0.1, 0.5, 1, 2], smiles, CLOCK, interpolation)


def test_a_spline_smile_is_scipys_natural_spline():
    smile, k = SMILES[2], np.linspace(-1, 0.9, 101)
    curve = CubicSpline(smile.knots, smile.variances, bc_type="natural")
    assert np.array(smile.jet(k)) == pytest.approx(
        np.array([curve(k, n) for n in range(3)]), abs=1e-13
    )


def test_the_compiled_and_the_general_paths_agree():
    general = surface([Disguised(smile.total_variance, smile.jet) for smile in SMILES])
    assert general.splines is None
    ours, theirs = surface().jet(K, YEARS), general.jet(K, YEARS)
    assert np.array([*ours.smile, ours.rate]) == pytest.approx(
        np.array([*theirs.smile, theirs.rate])
    )


@pytest.mark.parametrize("interpolation", ["linear", "stineman", "monotone-cubic"])
def test_the_jet_is_the_derivative_of_the_variance(interpolation):
    joined, step = surface(interpolation=interpolation), 1e-7
    jet, variance = joined.jet(K, YEARS), joined.total_variance
    assert jet.rate == pytest.approx(
        (variance(K, YEARS) - variance(K, YEARS - step)) / step, abs=1e-5
    )
    assert jet.smile.slope == pytest.approx(
        (variance(K + step, YEARS) - variance(K, YEARS)) / step, abs=1e-5
    )
