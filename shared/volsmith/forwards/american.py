"""American and European values on a forward curve, and the vols that prices imply.

Arguments are 1-D arrays or scalars, with positive strikes and years. Prices are present values. A
`vol` is that of the curve's dividend model. A `pure_vol` is the Black vol of the European price in
the pure-stock coordinate, whatever the model; in the full hybrid model the two are the same. A vol
is NaN where the price implies none. No result depends on the other options in the call.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from volsmith.arrays import Codes, Floats, Ints, flatten
from volsmith.forwards.american_book import Accuracy, Book
from volsmith.forwards.american_search import Found, Trial, search
from volsmith.market.forward_curve import ForwardCurve
from volsmith.market.vols import QuoteStatus

# A price within this share of the strike of the value at zero vol is at that value.
ROUNDING = 1e-12
# A search's last step as a share of the vol, and its expected miss as a share of the strike.
EXACT_TOLERANCE = (1e-7, 1e-10)
QUOTE_TOLERANCE = (0.03, 2e-6)
# A bid or ask needs no pricing if a straight line would miss it by this share of the way there.
SIDE_TOLERANCE = 0.01
# Where a price is too high for any European vol, the search starts here.
HIGH_START = 2.0
# The spot-strike vol is within a few percent of the spot model's, and each round gains as much.
SPOT_MODEL_ROUNDS = 3


@dataclass(frozen=True, slots=True, eq=False)
class ImpliedQuotes:
    """Pure vols of quotes, and at each `price` its slope in the pure vol and its premium.

    `status` is that of `price`: USED, NO_PRICE, BELOW_INTRINSIC, EXERCISED or ABOVE_BOUND.
    """

    vol: Floats
    bid_vol: Floats
    ask_vol: Floats
    vega: Floats
    premium: Floats
    status: Codes


def american_value(
    curve: ForwardCurve,
    strike: ArrayLike,
    years: ArrayLike,
    vol: ArrayLike,
    is_call: ArrayLike,
    *,
    accuracy: Accuracy = "standard",
) -> Floats:
    book, (vols,) = open_book(curve, strike, years, is_call, accuracy, vol)
    return book.values(vols)[0]


def european_value(
    curve: ForwardCurve,
    strike: ArrayLike,
    years: ArrayLike,
    vol: ArrayLike,
    is_call: ArrayLike,
    *,
    accuracy: Accuracy = "standard",
) -> Floats:
    book, (vols,) = open_book(curve, strike, years, is_call, accuracy, vol)
    return book.european(vols)


def american_vol(
    curve: ForwardCurve,
    price: ArrayLike,
    strike: ArrayLike,
    years: ArrayLike,
    is_call: ArrayLike,
    guess: ArrayLike | None = None,
    *,
    accuracy: Accuracy = "standard",
) -> Floats:
    """The inverse of `american_value`. A `guess` may be NaN where there is none."""
    book, (prices, start) = open_book(curve, strike, years, is_call, accuracy, price, guess)
    return model_vols(book, prices, start)


def price_from_pure_vol(
    curve: ForwardCurve,
    strike: ArrayLike,
    years: ArrayLike,
    pure_vol: ArrayLike,
    is_call: ArrayLike,
    is_american: ArrayLike,
    *,
    accuracy: Accuracy = "standard",
) -> Floats:
    """The European price at the pure vol, plus the dividend model's premium at that same price."""
    book, (vol, style) = open_book(curve, strike, years, is_call, accuracy, pure_vol, is_american)
    price = book.in_model("full-hybrid").lognormal_value(vol)
    american = (style != 0) & (book.years > 0)
    if american.any():
        price[american] = pure_values(book.take(american), vol[american])[0]
    return price


def pure_vol_from_price(
    curve: ForwardCurve,
    price: ArrayLike,
    strike: ArrayLike,
    years: ArrayLike,
    is_call: ArrayLike,
    is_american: ArrayLike,
    guess: ArrayLike | None = None,
    *,
    accuracy: Accuracy = "standard",
) -> Floats:
    """The inverse of `price_from_pure_vol`."""
    book, (prices, style, start) = open_book(
        curve, strike, years, is_call, accuracy, price, is_american, guess
    )
    vol = book.in_model("full-hybrid").lognormal_vol(prices)
    american = (style != 0) & (book.years > 0)
    if american.any():
        book = book.take(american)
        found = _search(
            book, prices[american], book.still_value(), start[american], EXACT_TOLERANCE
        )
        vol[american] = found.vol
    return vol


def imply_quotes(
    curve: ForwardCurve,
    price: ArrayLike,
    strike: ArrayLike,
    years: ArrayLike,
    is_call: ArrayLike,
    is_american: ArrayLike,
    *,
    bid: ArrayLike | None = None,
    ask: ArrayLike | None = None,
    guess: ArrayLike | None = None,
    accuracy: Accuracy = "standard",
) -> ImpliedQuotes:
    """`pure_vol_from_price` for quotes: to far less than a tick, from a few pricings in all.

    The searches for the bid and the ask go on from where the one for `price` ends.
    """
    book, (prices, bids, asks, style, start) = open_book(
        curve, strike, years, is_call, accuracy, price, bid, ask, is_american, guess
    )
    pure = book.in_model("full-hybrid")
    vol, bid_vol, ask_vol = (pure.lognormal_vol(each) for each in (prices, bids, asks))
    vega, floor = pure.lognormal_vega(vol), pure.lognormal_value(np.zeros(len(book)))
    premium = np.zeros(len(book))
    rows = np.flatnonzero((style != 0) & (book.years > 0))
    if rows.size:
        part = book.take(rows)
        floor[rows] = part.still_value()
        found = _search(part, prices[rows], floor[rows], start[rows], QUOTE_TOLERANCE)
        vol[rows] = found.vol
        european_vega = pure.lognormal_vega(vol)[rows]
        vega[rows] = np.where(found.ratio > 0, found.ratio * european_vega, found.vega)
        premium[rows] = np.maximum(prices - pure.lognormal_value(vol), 0)[rows]
        if bid is not None or ask is not None:
            sides = np.concatenate((bids[rows], asks[rows]))
            bid_vol[rows], ask_vol[rows] = _sides(part, sides, prices[rows], floor[rows], found)
    excess, rounding = prices - floor, ROUNDING * book.strike
    status = np.select(
        [vol > 0, np.isnan(prices), excess < -rounding, excess <= 1e-3 * book.strike],
        [
            QuoteStatus.USED,
            QuoteStatus.NO_PRICE,
            QuoteStatus.BELOW_INTRINSIC,
            np.where(
                (style != 0) & (floor > 0), QuoteStatus.EXERCISED, QuoteStatus.BELOW_INTRINSIC
            ),
        ],
        QuoteStatus.ABOVE_BOUND,
    )
    return ImpliedQuotes(vol, bid_vol, ask_vol, vega, premium, status.astype(np.uint8))


def open_book(
    curve: ForwardCurve,
    strike: ArrayLike,
    years: ArrayLike,
    is_call: ArrayLike,
    accuracy: Accuracy,
    *columns: ArrayLike | None,
) -> tuple[Book, list[Floats]]:
    """The options as a book, and further columns of the same length. None becomes NaN."""
    given = (strike, years, is_call, *columns)
    _, (strikes, times, calls, *rest) = flatten(*(np.asarray(each, np.float64) for each in given))
    return Book.of(curve, strikes, times, calls, accuracy), rest


def model_vols(book: Book, price: Floats, guess: Floats) -> Floats:
    """The dividend model's own vols at American prices."""

    def pricer(rows: Ints, vol: Floats) -> tuple[Floats, Floats, Floats]:
        part = book.take(rows)
        return *part.values(vol), part.lognormal_vega(vol)

    floor = book.still_value()
    start, (last_step, miss) = _start(book, price, floor, guess), EXACT_TOLERANCE
    return search(pricer, price, floor, start, last_step, miss * book.strike).vol


def pure_values(book: Book, pure_vol: Floats) -> tuple[Floats, Floats]:
    """American and European values at pure vols."""
    if book.model == "full-hybrid":
        return book.values(pure_vol)
    pure = book.in_model("full-hybrid")
    american, own_european = book.values(_matching_vol(book, pure, pure_vol))
    european = pure.lognormal_value(pure_vol)
    # The two European values differ only where no vol of the model gives the pure one's price.
    held = american - book.exercise_value > ROUNDING * book.strike
    american = np.where(held, american - own_european + european, american)
    return np.maximum(np.maximum(american, european), book.exercise_value), european


def _matching_vol(book: Book, pure: Book, pure_vol: Floats) -> Floats:
    """The vol at which the book's dividend model has the same European price."""
    forward, strike = pure.forward_and_strike()
    outside, pure = (each.with_calls(strike > forward) for each in (book, pure))
    price = pure.lognormal_value(pure_vol)
    vol = outside.lognormal_vol(price)
    vol = np.where(vol > 0, vol, pure_vol * pure.lognormal_spot / book.lognormal_spot)
    if book.model == "spot":
        # The lattice resolves no price whose vega is far below this, so such a vol stays put.
        faint = 1e-4 * book.strike * np.sqrt(book.years)
        for _ in range(SPOT_MODEL_ROUNDS):
            vega = outside.lognormal_vega(vol)
            step = (price - outside.european(vol)) * vega / (vega * vega + faint * faint)
            vol = vol + np.clip(step, -0.5 * vol, vol)
    return vol


def _start(book: Book, price: Floats, floor: Floats, guess: Floats) -> Floats:
    """The guess, or else the vol with no premium. NaN where the price is not above the floor."""
    start = np.where(guess > 0, guess, book.lognormal_vol(price))
    start = np.where(start > 0, start, HIGH_START)
    rounding = np.where(floor > 0, ROUNDING * book.strike, 0)
    return np.where((price > floor + rounding) & (price < np.inf), start, np.nan)


def _search(
    book: Book,
    price: Floats,
    floor: Floats,
    guess: Floats,
    tolerance: tuple[float, float],
    known: Trial | None = None,
) -> Found:
    pure = book.in_model("full-hybrid")

    def pricer(rows: Ints, vol: Floats) -> tuple[Floats, Floats, Floats]:
        part = book.take(rows)
        vega = (part if pure is book else pure.take(rows)).lognormal_vega(vol)
        return *pure_values(part, vol), vega

    start, (last_step, miss) = _start(pure, price, floor, guess), tolerance
    return search(pricer, price, floor, start, last_step, miss * book.strike, known)


def _sides(book: Book, sides: Floats, price: Floats, floor: Floats, found: Found) -> Floats:
    """Rows of bid and ask vols, from the slope at the price, or a search where that is poor."""
    twice = np.tile(np.arange(len(book)), 2)
    book, price, floor = book.take(twice), price[twice], floor[twice]
    pure, vol, ratio = book.in_model("full-hybrid"), found.vol[twice], found.ratio[twice]
    european = pure.lognormal_value(vol)
    with np.errstate(all="ignore"):
        along = pure.lognormal_vol(european + (sides - price) / ratio)
        root = np.sqrt(price - floor)
        near_exercise = vol + 2 * root * (np.sqrt(sides - floor) - root) / found.vega[twice]
        # The ratio is a secant over about the premium's worth of vol, and drifts from there.
        premium = np.abs(price - european) / (pure.lognormal_vega(vol) * vol)
        doubt = (np.abs(ratio - 1) + premium) * (np.abs(along / vol - 1) + premium)
    rows = np.flatnonzero(~((doubt < SIDE_TOLERANCE) & (sides > floor)))
    guess = np.where(ratio > 0, along, near_exercise)[rows]
    known = Trial(*(column[twice[rows]] for column in found.last))
    along[rows] = _search(
        book.take(rows), sides[rows], floor[rows], guess, QUOTE_TOLERANCE, known
    ).vol
    return along.reshape(2, -1)
