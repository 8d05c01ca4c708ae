from dataclasses import astuple
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from tests.exact_quotes import fit_quotes, has_arbitrage, has_strike_arbitrage, quotes
from volsmith.calibration.fitters.three_rounds.family import Family, RoundSettings
from volsmith.calibration.fitters.three_rounds.rounds import fit_in_rounds
from volsmith.calibration.model import FitRequest
from volsmith.errors import CalibrationError
from volsmith.market.clock import VolClock
from volsmith.smiles.s3 import S3Smile
from volsmith.smiles.sabr import SabrSmile
from volsmith.smiles.svi import SviSmile


def sampled(smile, lowest=-3, highest=2, count=25, error=0.002):
    k = smile.vol(0) * smile.years**0.5 * np.linspace(lowest, highest, count)
    return quotes(smile.years, k, smile.vol(k), error)


@pytest.mark.parametrize(
    ("name", "truth", "settings"),
    [
        ("s3", S3Smile(0.5, 0.25, -0.7, 0.5), {}),
        ("s3", S3Smile(0.01, 0.9, 0.4, 1.5), {}),
        ("svi", SviSmile(0.5, 0.01, 0.08, -0.6, 0.05, 0.15), {}),
        ("svi", SviSmile(0.02, 0.001, 0.02, 0.3, -0.02, 0.03), {}),
        ("sabr", SabrSmile(1, 0.2, 1, 0.6, -0.5, -1, 1), {}),
        ("sabr", SabrSmile(0.25, 0.3, 0.5, 0.9, 0.2, -1, 1), {"beta": 0.5}),
        ("sabr", SabrSmile(0.25, 0.3, 0.6, 0.9, -0.3, -1, 1), {"beta": None}),
    ],
)
def test_exact_quotes_give_back_their_parameters(name, truth, settings):
    (fitted,) = fit_quotes(name, [sampled(truth)], **settings).variance.smiles
    count = 5 if name == "sabr" else 6
    assert astuple(fitted)[:count] == pytest.approx(astuple(truth)[:count], rel=1e-5)


@given(
    st.floats(0.3, 1.2),
    st.floats(0.1, 0.8),
    st.floats(0.05, 0.95),
    st.floats(0.1, 1.5),
    st.floats(-1.5, 0.5),
)
def test_svi_finds_no_false_minimum_on_a_narrow_range(put, call, lean, curvature, lowest):
    skew = lean * (put + call) - put
    try:
        truth = SviSmile.from_normalized(0.25, 0.3, skew, curvature, put, call)
    except ValueError:
        assume(False)
    assume(truth.butterfly_factor(np.linspace(-8, 8, 2001)).min() > 0.05)
    narrow = sampled(truth, lowest, lowest + 1, 11)
    (fitted,) = fit_quotes("svi", [narrow]).variance.smiles
    assert fitted.vol(narrow.log_moneyness) == pytest.approx(narrow.vol, abs=2e-5)


def test_svi_takes_the_butterfly_out_of_vogts_quotes_unless_told_not_to():
    vogt = SviSmile(1.0, -0.0410, 0.1331, 0.3060, 0.3586, 0.4153)
    given_quotes = [sampled(vogt, -4, 2)]
    (kept,) = fit_quotes("svi", given_quotes, butterfly_free=False).variance.smiles
    (mended,) = fit_quotes("svi", given_quotes).variance.smiles
    assert astuple(kept) == pytest.approx(astuple(vogt), rel=1e-5)
    assert not has_strike_arbitrage(mended.total_variance, reach=30)
    assert mended.vol(given_quotes[0].log_moneyness) == pytest.approx(
        given_quotes[0].vol, abs=0.002
    )


def test_sound_quotes_need_only_the_first_round():
    fit = fit_quotes("s3", [sampled(S3Smile(t, 0.2, -0.6, 0.3)) for t in (0.1, 0.5, 1)])
    assert fit.details["round"] == "1"


@pytest.mark.parametrize("name", ["s3", "svi", "sabr"])
def test_later_rounds_part_smiles_that_cross(name):
    truths = S3Smile(0.5, 0.2, -0.9, 0.5), S3Smile(0.55, 0.2, -0.4, 0.3), S3Smile(1, 0.2, -0.6, 0.4)
    slices = [sampled(truth) for truth in truths]
    alone, parted = fit_quotes(name, slices, rounds=1), fit_quotes(name, slices)
    assert has_arbitrage(alone.variance)
    assert "still cross" in alone.warnings[0]
    assert parted.details["round"] in ("2", "3")
    assert not parted.warnings
    assert not has_arbitrage(parted.variance, reach=4)
    assert parted.variance.smiles[2].vol(0) == pytest.approx(0.2, abs=0.003)


def test_the_second_round_suffices_for_a_dip_within_the_spreads():
    slices = [
        sampled(S3Smile(t, vol, -0.6, 0.3), error=0.01) for t, vol in ((0.5, 0.2), (0.7, 0.168))
    ]
    assert fit_quotes("s3", slices, width=3).details["round"] == "2"


def test_a_thin_expiry_takes_its_neighbours_shape_and_an_empty_one_gets_a_reason():
    slices = [
        quotes(0.1, [], []),
        sampled(S3Smile(0.5, 0.2, -0.9, 0.6)),
        sampled(S3Smile(1, 0.2, -0.9, 0.6), -0.1, 0.1, 2, error=0.02),
    ]
    fit = fit_quotes("s3", slices)
    assert fit.variance.smiles[1].skew == pytest.approx(-0.9, abs=0.02)
    assert "needs 2 usable strikes" in fit.skipped[0]
    with pytest.raises(CalibrationError, match="No expiry could be fitted"):
        fit_quotes("s3", slices[:1])


def test_a_stale_quote_hardly_moves_the_smile():
    truth = S3Smile(0.5, 0.25, -0.7, 0.5)
    stale = sampled(truth)
    stale.vol[15] += 0.1
    assert fit_quotes("s3", [stale]).variance.smiles[0].vol(0) == pytest.approx(0.25, abs=3e-4)


def test_a_new_family_needs_only_its_formula():
    class Flat(Family):
        typical, drift = (0.0,), (1.0,)

        def bounds(self, quotes, scale):
            return [-3.0], [3.0]

        def variances(self, rows, log_moneyness, scale):
            return scale**2 * np.exp(rows) + 0 * log_moneyness

        def smile(self, row, years, scale, span):
            return S3Smile(years, scale * np.sqrt(np.exp(row[0]) / years), 0, 0)

    vols = SimpleNamespace(slices=[quotes(1, [-0.1, 0, 0.1, 0.2], [0.199, 0.201, 0.201, 0.199])])
    fit = fit_in_rounds(FitRequest(vols, VolClock.calendar()), Flat(), RoundSettings())
    assert fit.variance.smiles[0].atm_vol == pytest.approx(0.2, abs=5e-5)
