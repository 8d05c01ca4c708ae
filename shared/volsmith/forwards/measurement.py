"""What one snapshot's quotes say: raw forwards, the rate curve and any dividends that show."""

from dataclasses import dataclass, replace

import numpy as np

from volsmith.arrays import Bools, Floats, Ints
from volsmith.errors import CalibrationError
from volsmith.forwards import parity, unpaired
from volsmith.forwards.attribution import Attributor
from volsmith.forwards.discounting import Discounting, implied_discounting, prior_discounting
from volsmith.forwards.early_exercise import EarlyExercise, pick_pairs
from volsmith.forwards.imminent import imminent_dividend
from volsmith.forwards.pairs import (
    Pairs,
    expected_scatter,
    find_pairs,
    normalized_strikes,
    rough_forwards,
)
from volsmith.forwards.parity import Measured
from volsmith.forwards.quotes import Quotes
from volsmith.forwards.results import ImpliedDividend
from volsmith.forwards.settings import ForwardSettings

MAX_ROUNDS = 6
# De-Americanization stops once no forward moves by more than this share of its error, or of itself.
SETTLED_ERRORS, SETTLED_SHARE = 1.0, 5e-5
# The premiums' slopes are taken afresh after the rate has moved by this much.
STALE_SLOPES_RATE = 0.005


@dataclass(frozen=True, slots=True, eq=False)
class Measurement:
    """`pairs` counts those used at each expiry. `from_smile` marks forwards that had none."""

    measured: Measured
    discounting: Discounting
    pairs: Ints
    from_smile: Bools
    found: tuple[ImpliedDividend, ...] = ()
    is_settled: bool = True


def measure(quotes: Quotes, attributor: Attributor) -> Measurement:
    settings = attributor.settings.forwards
    pairs = find_pairs(quotes, settings)
    prior = prior_discounting(quotes.years, quotes.chain.rates, settings)
    is_american = quotes.chain.is_american
    if (is_american[pairs.call] | is_american[pairs.put]).any():
        result = _measure_american(quotes, pairs, prior, attributor)
    else:
        discounting = _discounting(quotes, pairs, prior, settings, is_american=False)
        guess = rough_forwards(pairs, quotes.years, discounting.discount)
        result = _forwards(quotes, pairs, guess, discounting, settings)
        result = replace(result, found=tuple(attributor.find(result.measured, discounting)))
    return _with_unpaired(quotes, result, settings)


def _discounting(
    quotes: Quotes, pairs: Pairs, prior: Discounting, settings: ForwardSettings, is_american: bool
) -> Discounting:
    if not settings.imply_rates:
        return prior
    lines = pairs.expiries.lines(
        pairs.pivot, pairs.difference, pairs.error, expected_scatter(quotes)
    )
    return implied_discounting(prior, quotes.years, -lines.slope, lines.slope_error, is_american)


def _forwards(
    quotes: Quotes,
    pairs: Pairs,
    guess: Floats,
    discounting: Discounting,
    settings: ForwardSettings,
) -> Measurement:
    is_known = (guess > 0)[pairs.expiries.index]
    pairs = pairs if is_known.all() else pairs.select(is_known)
    discount, scatter, counts = discounting.discount, expected_scatter(quotes), pairs.expiries.sizes
    if settings.method == "dividend":
        measured, counts = (
            parity.two_strike_forwards(pairs, guess, discount, scatter),
            np.minimum(counts, 2),
        )
    else:
        strikes = normalized_strikes(quotes, pairs, guess)
        measured = parity.averaged_forwards(pairs, strikes, discount, scatter, settings)
    return Measurement(
        measured, discounting, counts * measured.known, np.zeros(len(guess), np.bool_)
    )


def _measure_american(
    quotes: Quotes, quoted: Pairs, prior: Discounting, attributor: Attributor
) -> Measurement:
    """Both papers' iteration: price early exercise on the last curve, and read parity again."""
    settings, years = attributor.settings.forwards, quotes.years
    guess = rough_forwards(quoted, years, prior.discount)
    picked = pick_pairs(
        quoted, normalized_strikes(quotes, quoted, guess), settings.american_strikes
    )
    result = _forwards(quotes, picked, guess, prior, settings)
    exercise, new_slopes = EarlyExercise(quotes, picked), True
    imminent: tuple[ImpliedDividend, ...] = ()
    for round_ in range(MAX_ROUNDS):
        if not result.measured.known.any():
            return result
        last = result
        curve = attributor.attribute(last.measured, last.discounting, last.found).curve
        pairs = exercise.european_pairs(curve, new_slopes, settings.imply_rates)
        discounting = _discounting(quotes, pairs, prior, settings, is_american=True)
        result = _forwards(quotes, pairs, last.measured.forward, discounting, settings)
        if round_ == 0 and attributor.may_find and result.measured.known.any():
            imminent = _imminent(quotes, quoted, result, attributor)
        result = replace(result, found=(*imminent, *attributor.find(result.measured, discounting)))
        same_dates = [each.ex_date for each in result.found] == [
            each.ex_date for each in last.found
        ]
        moved = np.abs(result.measured.forward - last.measured.forward)
        allowed = SETTLED_ERRORS * result.measured.error + SETTLED_SHARE * result.measured.forward
        if round_ and same_dates and not (moved > allowed).any():
            return result
        rate_move = np.abs(np.log(discounting.discount / last.discounting.discount) / years).max()
        new_slopes = rate_move > STALE_SLOPES_RATE or (round_ == 0 and not same_dates)
    return replace(result, is_settled=not (moved > 3 * allowed).any())


def _imminent(
    quotes: Quotes, quoted: Pairs, result: Measurement, attributor: Attributor
) -> tuple[ImpliedDividend, ...]:
    significance = attributor.settings.dividends.least_significance
    found = imminent_dividend(
        quotes, quoted, result.measured.forward, result.discounting, significance
    )
    return (found,) if found and found.earliest > attributor.expected.settled_until else ()


def _with_unpaired(quotes: Quotes, result: Measurement, settings: ForwardSettings) -> Measurement:
    known, discounting = result.measured.known, result.discounting
    wanted = unpaired.lacks_pairs(quotes, known)
    if wanted.any():
        if not known.any() and settings.imply_rates:
            _, _, discount, error = unpaired.smile_forwards(quotes, wanted, discounting)
            is_american = bool(quotes.chain.is_american.any())
            discounting = implied_discounting(
                discounting, quotes.years, discount, error, is_american
            )
        fixed = replace(discounting, error=np.zeros(len(known)))
        forward, error, _, _ = unpaired.smile_forwards(quotes, wanted, fixed)
        measured = result.measured.filled_from(Measured.around(forward, error))
        result = replace(
            result, measured=measured, discounting=discounting, from_smile=measured.known & ~known
        )
    if not result.measured.known.any():
        raise CalibrationError(
            f"The quotes on {quotes.chain.underlying} give no forward: no strike has a price for "
            "both its call and its put, and the other prices don't place one. "
            + ("Check that the file has prices." if quotes.chain.spot else "Pass a spot (--spot).")
        )
    return result
