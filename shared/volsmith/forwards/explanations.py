"""What was assumed in implying forwards, and what looked wrong, in words."""

import numpy as np

from volsmith.arrays import Bools
from volsmith.forwards.results import ForwardSource, ImpliedDividend, ImpliedForwards
from volsmith.forwards.schedule import Expected
from volsmith.market.chain import Chain

_NO_PAIR = "No strike has a usable call and put"
REASONS: dict[ForwardSource, str] = {
    "parity": "",
    "smile": f"{_NO_PAIR}, so the forward is the one at which the quotes make a smooth smile.",
    "filter": f"{_NO_PAIR}, so the dividend of earlier snapshots is held.",
    "interpolated": f"{_NO_PAIR}, so the forward is interpolated.",
    "extrapolated": f"{_NO_PAIR}, so the forward is extrapolated from earlier expiries.",
}
OVERRULED = "The quotes give a forward far from those either side, so it is interpolated."
# A stated spot further than this from the options' own is worth a warning.
STALE_SPOT = 0.002
# So are a rate this far from the given one, and a borrow this large.
FAR_RATE = 0.01
HARD_TO_BORROW = 0.1
MOST_LISTED = 4


def sources(
    is_measured: Bools, from_smile: Bools, is_known: Bools, is_overruled: Bools
) -> list[tuple[ForwardSource, str]]:
    """Where each expiry's forward came from, and why."""
    last = np.flatnonzero(is_known)[-1]
    result = []
    for i, measured in enumerate(is_measured.tolist()):
        source: ForwardSource = "interpolated" if i < last else "extrapolated"
        if is_known[i] and not is_overruled[i]:
            source = "filter" if not measured else "smile" if from_smile[i] else "parity"
        result.append((source, OVERRULED if is_overruled[i] else REASONS[source]))
    return result


def assumptions(result: ImpliedForwards, chain: Chain, expected: Expected) -> tuple[str, ...]:
    notes = [_rates(result, chain), _spot(result, chain), *_dividends(result, chain, expected)]
    return tuple(note for note in notes if note)


def warnings(
    result: ImpliedForwards, chain: Chain, is_settled: bool, is_late: bool
) -> tuple[str, ...]:
    notes = []
    spot, last = result.curve.spot, result.expiries[-1]
    if chain.spot and abs(chain.spot / spot - 1) > STALE_SPOT:
        notes.append(
            f"The stated spot, {chain.spot:g}, is {chain.spot / spot - 1:+.2%} from the one that "
            f"the options imply, {spot:g}, which is used."
        )
    if chain.rates is not None:
        given, used = (
            float(rates.zero_rate(last.years)) for rates in (chain.rates, result.curve.rates)
        )
        if abs(used - given) > FAR_RATE:
            notes.append(
                f"To the last expiry the given rate is {given:.2%}, but parity says {used:.2%}."
            )
    if chain.kind == "equity" and abs(last.borrow) > HARD_TO_BORROW + 3 * last.borrow_error:
        notes.append(
            f"The carry that no dividend explains is {last.borrow:.1%} a year: a stock that is "
            "hard to borrow, a corporate action, or a wrong spot or date."
        )
    unpaired = sum(expiry.source != "parity" for expiry in result.expiries)
    if unpaired:
        notes.append(f"Parity gives no forward at {unpaired} of {len(result.expiries)} expiries.")
    if not is_settled:
        notes.append("De-Americanization did not settle, so the forwards are less sure than shown.")
    if is_late:
        notes.append(
            f"These quotes are older than the state's ({result.state.as_of.isoformat()}), so they "
            "were not smoothed and the state is unchanged."
        )
    return tuple(notes)


def _rates(result: ImpliedForwards, chain: Chain) -> str:
    rate = float(result.curve.rates.zero_rate(result.expiries[-1].years))
    if result.rate_source == "assumed":
        return f"No rates were given and parity can't pin them, so {rate:.2%} is assumed."
    if result.rate_source == "given":
        return ""
    start = (
        "The given rates are corrected by" if chain.rates else "No rates were given: they come from"
    )
    return f"{start} put-call parity ({rate:.2%} to the last expiry)."


def _spot(result: ImpliedForwards, chain: Chain) -> str:
    spot = result.curve.spot
    if result.spot_source == "stated" or (chain.spot and abs(chain.spot / spot - 1) > STALE_SPOT):
        return ""
    if chain.spot:
        return (
            f"The spot that the options imply, {spot:g}, stands in for the stated {chain.spot:g}."
        )
    return f"No spot was given: {spot:g} is implied from the first forwards."


def _dividends(result: ImpliedForwards, chain: Chain, expected: Expected) -> list[str]:
    if chain.kind == "futures":
        return ["The options are on futures, so each expiry's forward stands alone."]
    notes = []
    found = [each for each in result.dividends if each.source == "found"]
    if found:
        listed = ", ".join(_described(each) for each in found[:MOST_LISTED])
        more = f" and {len(found) - MOST_LISTED} more" if len(found) > MOST_LISTED else ""
        notes.append(f"Dividends found in the quotes: {listed}{more}.")
    projected = [each for each in result.dividends if each.source == "projected"]
    if projected:
        notes.append(f"Dividends from {projected[0].ex_date} on continue the schedule's pattern.")
    if not expected.is_complete and chain.kind == "equity":
        why = (
            "No dividend schedule was given"
            if chain.dividends is None
            else "The schedule shows no pattern to continue"
        )
        rest = (
            "any other dividends are" if result.dividends else "no step shows a dividend, so any is"
        )
        notes.append(f"{why}: {rest} part of a continuous yield, with the borrow.")
    return notes


def _described(dividend: ImpliedDividend) -> str:
    if dividend.earliest == dividend.latest:
        return f"{dividend.amount:.3g} on {dividend.ex_date}"
    return f"{dividend.amount:.3g} between {dividend.earliest} and {dividend.latest}"
