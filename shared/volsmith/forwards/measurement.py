"""What one snapshot's quotes say: raw forwards, the rate curve and any dividends that show."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from volsmith.arrays import Bools, Floats, Ints
from volsmith.errors import CalibrationError
from volsmith.forwards import parity, unpaired
from volsmith.forwards.attribution import Attributor
from volsmith.forwards.discounting import (
    Discounting,
    implied_discounting,
    least_rate,
    prior_discounting,
)
from volsmith.forwards.early_exercise import EarlyExercise, unveiled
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

MAX_ROUNDS, SEARCHING_ROUNDS = 12, 3
# De-Americanization stops once no forward moves by more than this share of its error, or of itself.
SETTLED_ERRORS, SETTLED_SHARE = 1.0, 5e-5


@dataclass(frozen=True, slots=True, eq=False)
class Measurement:
    """`pairs` counts those used at each expiry. `from_smile` marks forwards that had none.

    `model_error` is what de-Americanization may add to the forwards' errors, all in one direction.
    """

    measured: Measured
    discounting: Discounting
    pairs: Ints
    from_smile: Bools
    found: tuple[ImpliedDividend, ...] = ()
    model_error: Floats | float = 0.0
    is_settled: bool = True


def measure(
    quotes: Quotes, attributor: Attributor, remembered: Sequence[ImpliedDividend]
) -> Measurement:
    """`remembered` are an earlier snapshot's dividends, which these quotes must still confirm."""
    likely = attributor.still_ahead(remembered)
    settings = attributor.settings.forwards
    pairs = find_pairs(quotes, settings)
    prior = prior_discounting(quotes.years, quotes.chain.rates, settings.assumed_rate)
    guess = rough_forwards(pairs, quotes.years, prior.discount)
    if not (guess > 0)[pairs.expiries.index].all():
        pairs = pairs.select((guess > 0)[pairs.expiries.index])
    strikes = normalized_strikes(quotes, pairs, guess)
    is_american = (quotes.chain.is_american[pairs.call] | quotes.chain.is_american[pairs.put]).any()
    discounting = (
        prior if is_american else _discounting(quotes, pairs, pairs.error, prior, settings)
    )
    result = _forwards(quotes, pairs, strikes, guess, discounting, settings)
    if is_american and result.measured.known.any():
        result = _measure_american(
            quotes, pairs, strikes, replace(result, found=likely), attributor
        )
    else:
        result = replace(result, found=tuple(attributor.find(result.measured, discounting, likely)))
    return _with_unpaired(quotes, result, attributor)


def _discounting(
    quotes: Quotes, pairs: Pairs, errors: Floats, prior: Discounting, settings: ForwardSettings
) -> Discounting:
    if not settings.imply_rates:
        return prior
    lines = pairs.expiries.lines(pairs.pivot, pairs.difference, errors, expected_scatter(quotes))
    return implied_discounting(prior, quotes.years, -lines.slope, lines.slope_error, quotes.chain)


def _forwards(
    quotes: Quotes,
    pairs: Pairs,
    strikes: Floats,
    guess: Floats,
    discounting: Discounting,
    settings: ForwardSettings,
) -> Measurement:
    discount, scatter, counts = discounting.discount, expected_scatter(quotes), pairs.expiries.sizes
    if settings.method == "dividend":
        measured = parity.two_strike_forwards(pairs, guess, discount, scatter)
        counts = np.minimum(counts, 2)
    else:
        measured = parity.averaged_forwards(pairs, strikes, discount, scatter, settings)
    from_smile = np.zeros(len(guess), np.bool_)
    return Measurement(measured, discounting, counts * measured.known, from_smile)


def _measure_american(
    quotes: Quotes, quoted: Pairs, strikes: Floats, result: Measurement, attributor: Attributor
) -> Measurement:
    """Both papers' iteration: price early exercise on the last curve, and read parity again."""
    settings, prior = attributor.settings.forwards, result.discounting
    if prior.source == "assumed" and settings.imply_rates and quotes.chain.kind != "futures":
        growth = least_rate(quotes.years, result.measured.forward, result.measured.error)
        prior = prior_discounting(quotes.years, None, max(settings.assumed_rate, growth))
        result = replace(result, discounting=prior)
    exercise = EarlyExercise(quotes, quoted, strikes, settings.american_strikes)
    imminent = _imminent(quotes, quoted, result, attributor)
    result = replace(result, found=(*imminent, *result.found))
    for round_ in range(MAX_ROUNDS):
        last = result
        curve = attributor.attribute(
            last.measured, last.discounting, last.found, is_draft=True
        ).curve
        pairs, slope_errors = exercise.european_pairs(curve)
        discounting = _discounting(quotes, pairs, slope_errors, prior, settings)
        result = _forwards(quotes, pairs, strikes, last.measured.forward, discounting, settings)
        if not result.measured.known.any():
            return result
        found, is_scheduled = last.found, attributor.expected.is_complete
        # Later rounds only refine, so that a doubtful step can't come and go for ever.
        if round_ < (1 if is_scheduled else SEARCHING_ROUNDS) and attributor.may_find:
            if round_ == 0 and discounting.source == "implied":
                imminent = _imminent(quotes, quoted, result, attributor)
            measured, veiled = result.measured, None
            if not is_scheduled:
                measured, veiled = unveiled(pairs, strikes, discounting.discount, measured)
            found = (*imminent, *attributor.find(measured, discounting, last.found, veiled))
        result = replace(result, found=found)
        moved = np.abs(result.measured.forward - last.measured.forward)
        allowed = SETTLED_ERRORS * result.measured.error + SETTLED_SHARE * result.measured.forward
        if not (moved > allowed).any() and attributor.dates(found) == attributor.dates(last.found):
            break
    model_error = exercise.model_error(curve, attributor.expected.is_complete)
    return replace(result, model_error=model_error, is_settled=not (moved > 3 * allowed).any())


def _imminent(
    quotes: Quotes, quoted: Pairs, result: Measurement, attributor: Attributor
) -> tuple[ImpliedDividend, ...]:
    if not attributor.may_find or attributor.expected.settled_until > quotes.settlements[0].date():
        return ()
    significance = attributor.settings.dividends.least_significance
    forwards = result.measured.forward
    found = imminent_dividend(quotes, quoted, forwards, result.discounting, significance)
    return (found,) if found and found.earliest > attributor.expected.settled_until else ()


def _with_unpaired(quotes: Quotes, result: Measurement, attributor: Attributor) -> Measurement:
    known, discounting = result.measured.known, result.discounting
    wanted = unpaired.lacks_pairs(quotes, known)
    if wanted.any():
        if not known.any() and attributor.settings.forwards.imply_rates:
            carried = attributor.carried_forwards(discounting)
            _, _, discount, error = unpaired.smile_forwards(quotes, wanted, carried, discounting)
            discounting = implied_discounting(
                discounting, quotes.years, discount, error, quotes.chain
            )
        carried = attributor.carried_forwards(discounting)
        forward, error, _, _ = unpaired.smile_forwards(quotes, wanted, carried, discounting)
        if known.sum() > wanted.sum():  # Then the neighbours' parity is likely the better guide.
            error = np.hypot(error, unpaired.RIVAL_ERROR * forward)
        measured = result.measured.filled_from(Measured.around(forward, error))
        from_smile = measured.known & ~known
        result = replace(result, measured=measured, discounting=discounting, from_smile=from_smile)
    if not result.measured.known.any():
        raise CalibrationError(
            f"The quotes on {quotes.chain.underlying} give no forward: no strike has a price for "
            "both its call and its put, and the other prices don't place one. "
            + ("Check that the file has prices." if quotes.chain.spot else "Pass a spot (--spot).")
        )
    return result
