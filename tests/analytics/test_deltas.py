import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from volsmith.analytics.deltas import butterfly, risk_reversal, strike_by_delta, vol_by_delta
from volsmith.errors import InputError

HALF_YEAR = np.array([0.5])


@given(size=st.floats(1e-4, 1 - 1e-4), is_call=st.booleans(), years=st.floats(1e-4, 10))
def test_strike_by_delta_round_trips(fitted, size, is_call, years):
    sign, t = 1 if is_call else -1, np.array([years])
    strike = strike_by_delta(fitted, np.array([sign * size]), t)
    deviation = fitted.vol(strike, t) * years**0.5
    d1 = np.log(fitted.curve.forward(t) / strike) / deviation + deviation / 2
    assert norm.cdf(sign * d1) == pytest.approx(size, abs=1e-11)


@pytest.mark.parametrize("delta", [0.1, 0.6, -0.25])
@pytest.mark.parametrize(
    ("convention", "theirs"), [("forward", ql.DeltaVolQuote.Fwd), ("spot", ql.DeltaVolQuote.Spot)]
)
def test_strikes_match_quantlib(lognormal, delta, convention, theirs):
    side = ql.Option.Call if delta > 0 else ql.Option.Put
    calculator = ql.BlackDeltaCalculator(
        side, theirs, 100.0, np.exp(-0.02), np.exp(-0.005), 0.3 * 0.5**0.5
    )
    strike = strike_by_delta(lognormal(0.3), np.array([delta]), HALF_YEAR, convention)
    assert strike == pytest.approx(calculator.strikeFromDelta(delta), rel=1e-8)


def test_risk_reversal_and_butterfly_rebuild_the_true_wings(index, index_market):
    delta = np.array([0.25])
    centre = index.vol(index.curve.forward(HALF_YEAR), HALF_YEAR)
    for sign in (1, -1):
        quoted = (
            butterfly(index, delta, HALF_YEAR) + sign * risk_reversal(index, delta, HALF_YEAR) / 2
        )
        assert centre + quoted == pytest.approx(vol_by_delta(index, sign * delta, HALF_YEAR))
        true = index_market.true_vol(strike_by_delta(index, sign * delta, HALF_YEAR), HALF_YEAR)
        assert centre + quoted == pytest.approx(true, abs=1.5e-3)


@pytest.mark.parametrize(
    ("delta", "convention"), [(25.0, "forward"), (0.0, "forward"), (0.999, "spot"), (0.2, "cash")]
)
def test_a_delta_that_no_option_has_is_refused(lognormal, delta, convention):
    with pytest.raises(InputError):
        strike_by_delta(lognormal(0.3), np.array([delta]), HALF_YEAR, convention)
