"""The Greeks of American options, with the dividend model's own vol held fixed."""

from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np

from volsmith.arrays import Bools, Floats
from volsmith.forwards.american_book import Book

Value = TypeVar("Value")

# Bumps of the spot, in standard deviations. The premium's is wide enough to span the lattice's
# faint ripples, and shrinks with its spacing; the European value is smooth, and takes a small one.
PREMIUM_BUMP_IN_ROOT_STEPS = 1.5
# A second difference magnifies those ripples, so it is taken on a finer lattice.
GAMMA_REFINEMENT, ENOUGH_STEPS = 4, 1024
EUROPEAN_BUMP = 1e-3
LEAST_DEVIATION, MOST_DEVIATION = 1e-3, 1.0
# Relative for the vol, and absolute for rates.
VOL_BUMP = 5e-3
RATE_BUMP = 2.5e-4
# A time value below this share of the strike is rounding.
EXERCISED = 1e-11


@dataclass(frozen=True, slots=True, eq=False)
class AmericanGreeks(Generic[Value]):
    """Slopes of the price per unit: of spot, of vol (1.00, not a point), of rate and per year.

    `theta` is for time passing, with the ex-dates and the expiry fixed in the calendar. `rho` and
    `carry_rho` are for parallel shifts of the interest rates and of the carry.
    """

    price: Value
    delta: Value
    gamma: Value
    vega: Value
    theta: Value
    rho: Value
    carry_rho: Value


def book_greeks(book: Book, vol: Floats) -> AmericanGreeks[Floats]:
    price = book.values(vol)[0]
    delta, gamma = _spot_slopes(book, vol)
    up, down = (book.values(vol * (1 + side * VOL_BUMP))[0] for side in (1, -1))
    vega = (up - down) / (2 * VOL_BUMP * vol)
    rho, carry_rho = (
        (book.shifted(rate, carry).values(vol)[0] - book.shifted(-rate, -carry).values(vol)[0])
        / (2 * RATE_BUMP)
        for rate, carry in ((RATE_BUMP, 0.0), (0.0, RATE_BUMP))
    )
    # Theta is what the pricing equation leaves, which no bump across an ex-date can disturb.
    rate, carry = book.short_rates()
    moving = book.spot if book.model == "spot" else book.lognormal_spot
    theta = rate * price - (rate - carry) * book.spot * delta - 0.5 * (vol * moving) ** 2 * gamma
    held = _is_held(book, price)
    delta = np.where(held, delta, np.where(book.is_call, 1.0, -1.0))
    others = (np.where(held, slope, 0.0) for slope in (gamma, vega, theta, rho, carry_rho))
    return AmericanGreeks(price, delta, *others)


def _is_held(book: Book, price: Floats) -> Bools:
    return (book.exercise_value <= 0) | (price - book.exercise_value > EXERCISED * book.strike)


def _spot_slopes(book: Book, vol: Floats) -> tuple[Floats, Floats]:
    """Delta and gamma. Gamma jumps at the exercise boundary, so no stencil reaches across it."""
    steps = max(book.preset.steps, min(GAMMA_REFINEMENT * book.preset.steps, ENOUGH_STEPS))
    book = replace(book, preset=replace(book.preset, steps=steps))
    # An ex-date soon puts a sharp bend in a call's price, on the scale of the time until then.
    horizon = np.clip(book.curve.ex_years.min(initial=np.inf), 0.01 * book.years, book.years)
    horizon = np.where(book.is_call, horizon, book.years)
    deviation = np.clip(vol * np.sqrt(horizon), LEAST_DEVIATION, MOST_DEVIATION)
    scale = book.lognormal_spot * deviation

    def at(bump: Floats) -> Book:
        return book.with_spots(book.spot + bump)

    wide = scale * PREMIUM_BUMP_IN_ROOT_STEPS / np.sqrt(steps)
    premiums, held = [], []
    for place in range(-3, 4):
        bumped = at(place * wide)
        american, european = bumped.values(vol)
        premiums.append(american - european)
        held.append(_is_held(bumped, american))
    slopes = _slopes(np.array(premiums), np.array(held))
    small = scale * EUROPEAN_BUMP
    small = np.where(book.drops, wide, small)  # That European value comes from the lattice too.
    down, middle, up = (at(place * small).european(vol) for place in (-1, 0, 1))
    delta = slopes[0] / wide + (up - down) / (2 * small)
    return delta, slopes[1] / wide**2 + (up - 2 * middle + down) / small**2


def _slopes(values: Floats, held: Bools) -> Floats:
    """First and second differences at the middle of seven points, from the side that is held."""
    central = np.array([[0, 0, -0.5, 0, 0.5, 0, 0], [0, 0, 1, -2, 1, 0, 0]])
    upward = np.array([[0, 0, 0, -11 / 6, 3, -1.5, 1 / 3], [0, 0, 0, 2, -5, 4, -1]])
    downward = upward[:, ::-1] * [[-1], [1]]
    middle, up, down = ((each[:, :, None] * values).sum(1) for each in (central, upward, downward))
    return np.asarray(np.where(held[2] == held[4], middle, np.where(held[4], up, down)))
