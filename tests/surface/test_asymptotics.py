from types import SimpleNamespace

import numpy as np
import pytest

from volsmith.smiles.protocol import SmileJet, SurfaceJet
from volsmith.smiles.svi import SviSmile
from volsmith.surface.asymptotics import asymptotics


def scaled_in_time(smile, growth):
    def jet(k, years):
        return SurfaceJet(SmileJet(*(part * growth(years) for part in smile.jet(k))), 0 * k)

    return SimpleNamespace(
        expiries=np.ones(1), jet=jet, total_variance=lambda k, t: jet(k, t).smile.variance
    )


def test_holding_vol_flat_past_the_last_expiry_is_caught():
    limits = asymptotics(scaled_in_time(SviSmile(1, 0.02, 0.1, -0.5, 0, 0.2), lambda t: t))
    assert limits.skew_decay == pytest.approx(0, abs=1e-9)
    assert limits.steepest_skew == pytest.approx(15, rel=1e-3)
    assert [text.split()[-1] for text in limits.problems] == ["somewhere.", "expiry."]


def test_a_steep_wing_and_variance_that_never_vanishes_are_caught():
    limits = asymptotics(scaled_in_time(SviSmile(1, 1, 1.5, 0.5, 0, 1), np.ones_like))
    assert limits.call_moment == 0
    assert [text.split()[-1] for text in limits.problems] == ["2.", "shrinks."]
