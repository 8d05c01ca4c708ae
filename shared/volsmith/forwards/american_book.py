"""Options on one forward curve, set up once to be priced at many vols."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from volsmith.arrays import Bools, Floats, Ints
from volsmith.errors import InputError
from volsmith.kernels._american_integral import put_premiums
from volsmith.kernels._american_lattice import Lattice, add_premiums
from volsmith.kernels.black import black_price, black_vega, black_vol
from volsmith.market.forward_curve import DividendModel, ForwardCurve, retained_shares

Accuracy = Literal["fast", "standard", "fine"]


@dataclass(frozen=True, slots=True)
class Preset:
    """How finely the two methods work. The errors are measured in benchmarks/american.py."""

    steps: int  # Of the lattice, for an option of a year.
    deviations: float  # The lattice's half-width.
    integral: tuple[int, int, int, int]  # Nodes, rounds, and points for boundary and premium.


PRESETS: dict[str, Preset] = {
    "fast": Preset(40, 3.3, (5, 4, 5, 12)),
    "standard": Preset(80, 3.6, (7, 9, 7, 24)),
    "fine": Preset(1024, 5.0, (16, 16, 24, 64)),
}
# Past these the integral equation loses its accuracy, and the lattice takes over.
MOST_NEGATIVE_CARRY = -1.0  # Times the years.
LEAST_RATE = 1e-8
LEAST_DEVIATION = 1e-6
# The spot model has no closed form to cancel what the lattice's edges cut off, and each drop
# stretches the distribution, so its lattice is wider: by this, times the stretch up to a limit.
SPOT_WIDENING = 1.3
MOST_STRETCH = 3.0

# The rows of Book.terms. The lattice reads the first eight.
_YEARS, _RATE, _CARRY, _IS_CALL, _STRIKE, _SPOT, _BUFFER, _VOL = range(8)
_DISCOUNT, _GROWTH, _PAID, _ROWS = range(8, 12)


def preset(accuracy: str) -> Preset:
    if not isinstance(accuracy, str) or accuracy not in PRESETS:
        raise InputError(
            f"The accuracy {accuracy!r} is not known. Use one of {', '.join(PRESETS)}.", "accuracy"
        )
    return PRESETS[accuracy]


@dataclass(frozen=True, slots=True, eq=False)
class Book:
    """In a hybrid model the spot is a lognormal part plus a buffer that the cash dividends use up.

    The models differ only in that buffer. The spot model has none; its `lognormal_value` is that
    of the spot-strike model, which is close to it.
    """

    curve: ForwardCurve
    model: DividendModel
    preset: Preset
    terms: Floats
    paid: Floats  # Entry i: the first i cash dividends, each over the forward's growth to its date.

    @classmethod
    def of(
        cls,
        curve: ForwardCurve,
        strike: ArrayLike,
        years: ArrayLike,
        is_call: ArrayLike,
        accuracy: Accuracy = "standard",
    ) -> "Book":
        terms = np.zeros((_ROWS, np.broadcast(strike, years, is_call).size))
        terms[_STRIKE], terms[_YEARS], terms[_IS_CALL] = strike, years, is_call
        times = terms[_YEARS]
        paid = np.zeros(len(curve.cash) + 1)
        if curve.has_cash_dividends:
            np.cumsum(curve.cash / curve.growth(curve.ex_years), out=paid[1:])
            terms[_PAID] = paid[np.searchsorted(curve.ex_years, times, side="right")]
        terms[_SPOT], terms[_BUFFER] = curve.spot, paid[-1]
        terms[_DISCOUNT], terms[_GROWTH] = curve.discount(times), curve.growth(times)
        book = cls(curve, "full-hybrid", preset(accuracy), terms, paid)
        return book.in_model(curve.dividend_model)

    def in_model(self, model: DividendModel) -> "Book":
        if model == self.model or not self.curve.has_cash_dividends:
            return self
        terms = self.terms.copy()
        terms[_BUFFER] = self.paid[-1] if model == "full-hybrid" else terms[_PAID]
        if model in ("spot-strike", "spot"):
            ex_years = self.curve.ex_years
            timed = np.concatenate(([0.0], np.cumsum(np.diff(self.paid) * ex_years)))
            count = np.searchsorted(ex_years, self.years, side="right")
            terms[_BUFFER] -= timed[count] / np.maximum(self.years, ex_years[0])
        return replace(self, model=model, terms=terms)

    def take(self, rows: Ints | Bools) -> "Book":
        return Book(self.curve, self.model, self.preset, self.terms[:, rows], self.paid)

    def with_contract(self, strike: float, is_call: bool) -> "Book":
        terms = self.terms.copy()
        terms[_STRIKE], terms[_IS_CALL] = strike, is_call
        return Book(self.curve, self.model, self.preset, terms, self.paid)

    def with_spots(self, spot: Floats) -> "Book":
        return self._with_row(_SPOT, spot)

    def shifted(self, rate: Floats | float, carry: Floats | float) -> "Book":
        """With parallel shifts of the curves, one for each option if there is no cash dividend."""
        if self.curve.has_cash_dividends:
            curve = self.curve
            curve = replace(
                curve,
                rates=curve.rates.shifted(float(rate)),
                carry=curve.carry.shifted(float(carry)),
            )
            book = Book.of(curve, self.strike, self.years, self.is_call)
            return replace(book, preset=self.preset).with_spots(self.spot)
        terms = self.terms.copy()
        terms[_RATE] += rate
        terms[_CARRY] += carry
        terms[_DISCOUNT] *= np.exp(-rate * self.years)
        terms[_GROWTH] *= np.exp((rate - carry) * self.years)
        return replace(self, terms=terms)

    def with_calls(self, is_call: Bools) -> "Book":
        return self._with_row(_IS_CALL, is_call)

    def __len__(self) -> int:
        return int(self.terms.shape[1])

    @property
    def years(self) -> Floats:
        return self._row(_YEARS)

    @property
    def strike(self) -> Floats:
        return self._row(_STRIKE)

    @property
    def spot(self) -> Floats:
        return self._row(_SPOT)

    @property
    def is_call(self) -> Bools:
        return np.not_equal(self._row(_IS_CALL), 0)

    @property
    def discount(self) -> Floats:
        return self._row(_DISCOUNT)

    @property
    def lognormal_spot(self) -> Floats:
        return self._row(_SPOT) - self._row(_BUFFER)

    @property
    def exercise_value(self) -> Floats:
        """What exercise pays today. It is negative out of the money."""
        return (2 * self._row(_IS_CALL) - 1) * (self._row(_SPOT) - self.strike)

    @property
    def drops(self) -> Bools:
        """Whether the stock drops by a cash amount before expiry, as in the spot model."""
        return (self._row(_PAID) > 0) & (self.model == "spot")

    def short_rates(self) -> tuple[Floats, Floats]:
        """Today's interest rate and carry."""
        rate, carry = self.curve.rates.zero_rates[0], self.curve.carry.zero_rates[0]
        return self._row(_RATE) + rate, self._row(_CARRY) + carry

    def forward_and_strike(self) -> tuple[Floats, Floats]:
        """Those of the lognormal part."""
        growth = self._row(_GROWTH)
        shift = growth * (self._row(_BUFFER) - self._row(_PAID))
        return growth * self.lognormal_spot, self.strike - shift

    def lognormal_value(self, vol: Floats) -> Floats:
        forward, strike = self.forward_and_strike()
        value = black_price(forward, strike, self.years, vol, self._row(_IS_CALL))
        # The buffer alone covers such a strike, so the call is a forward and the put is worthless.
        if np.count_nonzero(covered := strike <= 0):
            value = np.where(covered, self._row(_IS_CALL) * (forward - strike), value)
        return self.discount * value

    def lognormal_vega(self, vol: Floats) -> Floats:
        forward, strike = self.forward_and_strike()
        return np.where(
            strike <= 0, 0, self.discount * black_vega(forward, strike, self.years, vol)
        )

    def lognormal_vol(self, price: Floats) -> Floats:
        forward, strike = self.forward_and_strike()
        return black_vol(price / self.discount, forward, strike, self.years, self._row(_IS_CALL))[0]

    def european(self, vol: Floats) -> Floats:
        return self.values(vol)[1] if self.drops.any() else self.lognormal_value(vol)

    def still_value(self) -> Floats:
        """The American value at zero vol: the best that a choice of date alone can give."""
        still: Floats = self._lattice(np.zeros(len(self)))[2]
        return np.maximum(still, self.exercise_value)

    def values(self, vol: Floats) -> tuple[Floats, Floats]:
        """American and European values. The first is the exact second plus a premium."""
        flat = self._has_one_boundary(vol)
        if not np.count_nonzero(flat):
            return self._lattice_values(vol)
        if flat.all():
            return self._integral_values(vol)
        values = np.empty((2, len(self)))
        values[:, flat] = self.take(flat)._integral_values(vol[flat])
        values[:, ~flat] = self.take(~flat)._lattice_values(vol[~flat])
        return values[0], values[1]

    def lattice(self) -> Lattice:
        curve, drops, deviations = self.curve, self.model == "spot", self.preset.deviations
        if drops:
            stretch = curve.spot / (curve.spot - self.paid[-1])
            deviations *= SPOT_WIDENING * min(stretch, MOST_STRETCH)
        return Lattice(
            (curve.rates.years, curve.rates.zero_rates),
            (curve.carry.years, curve.carry.zero_rates),
            curve.ex_years,
            self.paid,
            retained_shares(curve.proportional),
            drops,
            self.preset.steps,
            deviations,
        )

    def may_have_one_boundary(self) -> Bools:
        """Whether the curves are flat and no dividend matters, as the integral method needs."""
        curve = self.curve
        for rates in (curve.rates.zero_rates, curve.carry.zero_rates):
            if np.count_nonzero(rates != rates[0]):
                return np.zeros(len(self), np.bool_)
        is_before_dividends = self.years < curve.ex_years.min(initial=np.inf)
        return np.asarray((self._row(_BUFFER) == 0) & is_before_dividends)

    def _as_puts(self) -> tuple[Floats, Floats]:
        """The rate and the carry of the put that each option is, by put-call symmetry."""
        rate, carry = self.short_rates()
        return np.where(self.is_call, carry, rate), np.where(self.is_call, rate, carry)

    def _has_one_boundary(self, vol: Floats) -> Bools:
        """Whether it may have, and the rate makes exercise pay."""
        plain = self.may_have_one_boundary()
        if not np.count_nonzero(plain):
            return plain
        rate, carry = self._as_puts()
        alive = (vol > 0) & (vol * vol * self.years > LEAST_DEVIATION**2)
        pays = (rate > LEAST_RATE) & (carry * self.years > MOST_NEGATIVE_CARRY)
        return np.asarray(plain & alive & pays)

    def _integral_values(self, vol: Floats) -> tuple[Floats, Floats]:
        unit = np.where(self.is_call, self.spot, self.strike)
        moneyness = np.where(self.is_call, self.strike, self.spot) / unit
        terms = np.array((moneyness, self.years, vol, *self._as_puts()))
        premium = unit * put_premiums(terms, *self.preset.integral)
        european = self.lognormal_value(vol)
        held = european + np.where(premium < np.inf, premium, 0)
        return np.maximum(held, self.exercise_value), european

    def _lattice_values(self, vol: Floats) -> tuple[Floats, Floats]:
        lattice, european = self._lattice(vol), self.lognormal_value(vol)
        if self.model == "spot":
            european = np.where(self.drops & (vol > 0), np.maximum(lattice[1], 0), european)
        return add_premiums(european, lattice, self.exercise_value), european

    def _row(self, row: int) -> Floats:
        values: Floats = self.terms[row]
        return values

    def _with_row(self, row: int, values: Floats | Bools) -> "Book":
        terms = self.terms.copy()
        terms[row] = values
        return replace(self, terms=terms)

    def _lattice(self, vol: Floats) -> Floats:
        terms = self.terms[: _VOL + 1].copy(order="C")
        terms[_VOL] = vol
        if self.model == "spot":
            terms[_BUFFER] = 0
        return self.lattice().values(terms)
