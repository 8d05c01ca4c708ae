"""A variance model joined to its forward curve: vols and European prices by strike and time."""

from dataclasses import dataclass
from datetime import date, datetime
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from volsmith.arrays import Bools, Floats, numbers
from volsmith.errors import InputError
from volsmith.kernels.black import black_price, black_vol, log_moneyness, unshifted_vol
from volsmith.market import exchanges
from volsmith.market.chain import (
    MAX_YEARS,
    Exercise,
    UnderlyingKind,
    check_underlying,
    settlement_of,
)
from volsmith.market.forward_curve import ForwardCurve
from volsmith.market.time import aware, years_between, years_until
from volsmith.smiles.protocol import VarianceSurface

Expiries: TypeAlias = ArrayLike | date | list[date] | tuple[date, ...]

# A long batch is looked up in blocks of this many, whose working arrays stay in the cache.
BLOCK = 12_288
# Below this a price is about to underflow.
_LEAST_PRICE = 1e-280


class PureTerms(NamedTuple):
    """A contract as an option on the pure stock.

    A strike at or below the shift is sure to be passed. Its `strike` here is zero or less, and its
    `log_moneyness` only a finite stand-in.
    """

    forward: Floats
    strike: Floats
    shift: Floats
    log_moneyness: Floats


@dataclass(frozen=True, slots=True, eq=False)
class VolSurface:
    """Methods take checked one-dimensional arrays of one length; `years` makes them of expiries."""

    underlying: str
    as_of: datetime
    curve: ForwardCurve
    variance: VarianceSurface
    exercise: Exercise = "european"
    exchange: str = "XNYS"
    kind: UnderlyingKind = "equity"
    is_simulated: bool = False

    def __post_init__(self) -> None:
        check_underlying(self.underlying)
        object.__setattr__(self, "as_of", aware("as_of", self.as_of))
        exchanges.exchange(self.exchange)

    def years(self, expiry: Expiries, *, allow_now: bool = False) -> Floats:
        """A user's expiries (years, instants or dates) as years, in the same shape."""
        years = self.unchecked_years(expiry)
        valid = ((years >= 0) if allow_now else (years > 0)) & (years <= MAX_YEARS)
        if valid.all():
            return years
        first = np.asarray(expiry)[~valid].flat[0]
        if years[~valid].flat[0] <= 0:
            raise InputError(
                f"The expiry {first} is not after the surface's time, {self.as_of.isoformat()}: "
                "the contract has expired.",
                "expiry",
            )
        raise InputError(f"expiry must be within {MAX_YEARS:g} years, not {first}.", "expiry")

    def unchecked_years(self, expiry: Expiries) -> Floats:
        """As `years`, for a batch that gives each expired row a status of its own."""
        given = np.asarray(expiry)
        if given.dtype.kind in "US":
            raise InputError("expiry must be years, a date or a datetime, not text.", "expiry")
        if given.dtype.kind == "M":
            if np.datetime_data(given.dtype)[0] != "D":
                return years_until(self.as_of, given)
            given = given.astype(object)
        if given.dtype != object:
            return numbers("expiry", given)
        known = {when: self._years_to(when) for when in set(given.flat)}
        return np.array([known[when] for when in given.flat]).reshape(given.shape)

    def _years_to(self, expiry: date | float) -> float:
        if isinstance(expiry, int | float):
            return expiry
        return years_between(self.as_of, settlement_of(expiry, exchanges.exchange(self.exchange)))

    def pure_terms(self, strike: Floats, years: Floats) -> PureTerms:
        forward, shift = self.curve.forward_and_shift(years)
        forward, strike = forward - shift, strike - shift
        return PureTerms(forward, strike, shift, log_moneyness(forward, strike))

    def pure_vol(self, log_moneyness: Floats, years: Floats) -> Floats:
        return np.sqrt(self.variance.total_variance(log_moneyness, years) / years)

    def vol(self, strike: Floats, years: Floats) -> Floats:
        """The Black vol of the European price on the forward."""
        if len(years) > BLOCK:
            blocks = (slice(start, start + BLOCK) for start in range(0, len(years), BLOCK))
            return np.concatenate([self.vol(strike[block], years[block]) for block in blocks])
        pure = self.pure_terms(strike, years)
        return self.to_black_vol(pure, years, self.pure_vol(pure.log_moneyness, years))

    def to_black_vol(self, pure: PureTerms, years: Floats, pure_vol: Floats) -> Floats:
        """The Black vol that gives the price that `pure_vol` gives on the pure stock."""
        if not self.curve.has_cash_dividends:
            return pure_vol
        vol = unshifted_vol(pure.forward, pure.strike, pure.shift, years, pure_vol)
        is_known = np.isfinite(vol)
        if np.count_nonzero(is_known) < vol.size:
            rest = ~is_known
            vol[rest] = _repriced(
                PureTerms(*(each[rest] for each in pure)), years[rest], pure_vol[rest]
            )
        return vol

    def european_price(self, strike: Floats, years: Floats, is_call: Bools) -> Floats:
        pure = self.pure_terms(strike, years)
        value = _forward_value(pure, years, self.pure_vol(pure.log_moneyness, years), is_call)
        return self.curve.discount(years) * value


def _forward_value(pure: PureTerms, years: Floats, pure_vol: Floats, is_call: Bools) -> Floats:
    live = pure.strike > 0
    value = black_price(pure.forward, np.where(live, pure.strike, 1.0), years, pure_vol, is_call)
    return np.where(live, value, is_call * (pure.forward - pure.strike))


def _repriced(pure: PureTerms, years: Floats, pure_vol: Floats) -> Floats:
    """`to_black_vol` the long way: price on the pure stock, and invert on the forward."""
    is_call = pure.log_moneyness >= 0
    price = black_price(pure.forward, pure.strike, years, pure_vol, is_call)
    forward, strike = pure.forward + pure.shift, pure.strike + pure.shift
    vol, _ = black_vol(price, forward, strike, years, is_call)
    # Where the price underflows, equal tail exponents (k/σ) give the limit.
    lost = ~(price > _LEAST_PRICE) & (pure.strike > 0) & (pure.log_moneyness != 0)
    vol[lost] = pure_vol[lost] * np.log(strike[lost] / forward[lost]) / pure.log_moneyness[lost]
    return np.where(pure.strike <= 0, 0.0, np.where(np.isnan(vol), pure_vol, vol))
