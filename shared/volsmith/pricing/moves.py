"""A surface at a newer spot, and after the small moves that give Greeks.

When the spot moves, the vol at strike K becomes the old vol at K·(F′/F)^(R − 1), for the
skew-stickiness ratio R. Under every other move, each strike and expiry keeps its vol.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from volsmith.arrays import Floats, Numbers
from volsmith.kernels._dupire import spline_rows
from volsmith.kernels.black import black_price, black_vol
from volsmith.market.forward_curve import ForwardCurve
from volsmith.market.rates import RateCurve
from volsmith.smiles.protocol import SmileJet, VarianceSurface
from volsmith.surface.sliced import SlicedSurface
from volsmith.surface.vol_surface import PureTerms, VolSurface


class Marks(NamedTuple):
    """What a market says of some strikes and expiries. `years` is the time that is left."""

    years: Floats
    forward: Floats
    discount: Floats
    vol: Floats
    pure: PureTerms
    pure_vol: Floats


class Bump(NamedTuple):
    """Amounts added to every vol, rate and carry, and a share added to every cash dividend.

    Time passes by `ageing`, a share of the years to `expiry`. Term structures shrink by that share,
    so the expiry keeps its vol, zero rate and carry. Ex-dates come nearer as the expiry does.
    """

    vol: float = 0.0
    rate: float = 0.0
    carry: float = 0.0
    cash: float = 0.0
    ageing: float = 0.0
    expiry: float = 0.0


NO_BUMP = Bump()


@dataclass(frozen=True, eq=False)
class Market:
    """Methods take years from the surface's own time, whatever time has passed since."""

    surface: VolSurface
    spot: float
    stickiness: float
    bump: Bump = NO_BUMP

    @property
    def is_moved(self) -> bool:
        return self.spot != self.surface.curve.spot or self.bump != NO_BUMP

    def bumped(self, spot: float = 0.0, **amounts: float) -> "Market":
        return replace(self, spot=self.spot + spot, bump=Bump(**amounts))

    @cached_property
    def curve(self) -> ForwardCurve:
        curve, bump = self.surface.curve, self.bump
        if not self.is_moved:
            return curve

        def moved(rates: RateCurve, by: float) -> RateCurve:
            if not (by or bump.ageing):
                return rates
            return RateCurve(self.left(rates.years), rates.zero_rates + by)

        ex_years = curve.ex_years
        if bump.ageing:
            ex_years = bump.expiry * (1 - bump.ageing) - (bump.expiry - ex_years)
        return replace(
            curve,
            spot=self.spot,
            rates=moved(curve.rates, bump.rate),
            carry=moved(curve.carry, bump.carry),
            ex_years=ex_years,
            cash=curve.cash * (1 + bump.cash),
        )

    def left(self, years: Floats) -> Floats:
        """The surface's years as years of `curve`."""
        return years * (1 - self.bump.ageing) if self.bump.ageing else years

    def marks(self, strike: Floats, years: Floats) -> Marks:
        surface, left = self.surface, self.left(years)
        if self.is_moved:
            pure = replace(surface, curve=self.curve).pure_terms(strike, left)
            source = surface.pure_terms(self.source_strike(strike, years), years)
        else:
            pure = source = surface.pure_terms(strike, years)
        pure_vol = surface.pure_vol(source.log_moneyness, years)
        vol = surface.to_black_vol(source, years, pure_vol)
        forward = pure.forward + pure.shift
        if self.is_moved:
            vol, pure_vol = vol + self.bump.vol, pure_vol + self.bump.vol
            if self.curve.has_cash_dividends:
                is_call = strike >= forward
                price = black_price(forward, strike, left, vol, is_call)
                matched, _ = black_vol(price, pure.forward, pure.strike, left, is_call)
                pure_vol = np.where(matched > 0, matched, pure_vol)
        return Marks(left, forward, self.curve.discount(left), vol, pure, pure_vol)

    def source_strike(self, strike: Floats, years: Floats) -> Floats:
        """The strike of the surface whose vol this one now has."""
        curve = self.surface.curve
        if self.stickiness == 1 or self.spot == curve.spot:
            return strike
        ratio = 1 + (self.spot - curve.spot) * curve.growth(years) / curve.forward(years)
        return np.asarray(strike * ratio ** (self.stickiness - 1))

    def offset(self, years: Floats) -> Floats:
        """What to add to a pure log-moneyness to find its place on the surface's own smile."""
        if not self.is_moved:
            return np.zeros_like(years)
        curve, bump = self.surface.curve, self.bump
        before = pure_spot(curve)
        followed = (1 - self.stickiness) * math.log(pure_spot(curve, self.spot) / before)
        offset = math.log(pure_spot(self.curve) / before) - followed
        lost = bump.ageing * drift(curve, years) if bump.ageing else 0.0
        return offset + (bump.rate - bump.carry) * years - lost

    def lift(self, marks: Marks, years: Floats) -> Floats:
        """The pure vol to add to whole smiles so that they pass through `marks`.

        Without cash dividends it is the bump in vol. With them, it also makes up the small gap
        between a rule for Black vols and the same rule for pure ones.
        """
        if not (self.is_moved and self.curve.has_cash_dividends):
            return np.full_like(years, self.bump.vol)
        place = marks.pure.log_moneyness + self.offset(years)
        lift = marks.pure_vol - self.surface.pure_vol(place, years)
        return np.where(marks.pure.strike > 0, lift, self.bump.vol)

    def smile(self, log_moneyness: Floats, years: Floats, lift: Numbers) -> SmileJet:
        """The moved smiles, at a row of rising pure log-moneyness for each time or for all."""
        if self.is_moved:
            offset = self.offset(years)
            log_moneyness = log_moneyness + (offset[:, None] if np.ptp(offset) else offset[0])
        smile = _smile_rows(self.surface.variance, log_moneyness, years)
        if self.bump.ageing:
            smile = SmileJet(*map(self.left, smile))
        if np.count_nonzero(lift):
            smile = lifted_smile(smile, lift * np.sqrt(self.left(years))[:, None])
        return smile


def _smile_rows(variance: VarianceSurface, log_moneyness: Floats, years: Floats) -> SmileJet:
    def jets(times: Floats) -> Floats:
        k = np.broadcast_to(log_moneyness, (len(times), log_moneyness.shape[1]))
        if isinstance(variance, SlicedSurface) and variance.splines is not None:
            return spline_rows(variance.splines, k, variance.clock.time(times))
        flat = variance.jet(k.ravel(), np.repeat(times, k.shape[1])).smile
        return np.reshape(flat, (3, *k.shape))

    if (
        not isinstance(variance, SlicedSurface)
        or variance.splines is not None
        or variance.interpolation != "linear"
        or len(log_moneyness) > 1
        or not np.ptp(years)
    ):
        return SmileJet(*jets(years))
    # Other smiles are dear, and between two expiries every row is a blend of the same two.
    nodes = np.unique(np.clip(np.append(variance.expiries, (0, np.inf)), years.min(), years.max()))
    place = np.interp(variance.clock.time(years), variance.clock.time(nodes), range(len(nodes)))
    early = np.minimum(place.astype(np.intp), len(nodes) - 2)
    known, share = jets(nodes), (place - early)[:, None]
    return SmileJet(*((1 - share) * part[early] + share * part[early + 1] for part in known))


def lifted_smile(smile: SmileJet, deviation: Floats) -> SmileJet:
    """The jet of (√w + deviation)²."""
    variance, slope, curvature = smile
    ratio = 1 + deviation / np.sqrt(variance)
    bend = ratio * curvature - (ratio - 1) * slope**2 / (2 * variance)
    return SmileJet(ratio**2 * variance, ratio * slope, bend)


def drift(curve: ForwardCurve, years: Floats) -> Floats:
    """The rate less the carry, integrated."""
    return curve.rates.integral(years) - curve.carry.integral(years)


def pure_spot(curve: ForwardCurve, spot: float | None = None) -> float:
    """The curve's spot, or another, less the present value of every cash dividend."""
    spot = curve.spot if spot is None else spot
    return spot - float(curve.shift(0.0)) if curve.has_cash_dividends else spot


def aged_curve(curve: ForwardCurve, elapsed: float) -> ForwardCurve:
    """Forward rates are realized, and the spot stays put but for the dividends that go ex."""
    if not elapsed:
        return curve
    is_paid = curve.ex_years <= elapsed
    spot = curve.spot
    for cash, share in zip(curve.cash[is_paid], curve.proportional[is_paid], strict=True):
        spot = spot * (1 - share) - cash
    return replace(
        curve,
        spot=spot,
        rates=_aged_rates(curve.rates, elapsed),
        carry=_aged_rates(curve.carry, elapsed),
        ex_years=curve.ex_years[~is_paid] - elapsed,
        cash=curve.cash[~is_paid],
        proportional=curve.proportional[~is_paid],
    )


def _aged_rates(rates: RateCurve, elapsed: float) -> RateCurve:
    nodes = np.append(rates.years[rates.years > elapsed], max(rates.years[-1], elapsed) + 1)
    years = nodes - elapsed
    return RateCurve(years, (rates.integral(nodes) - rates.integral(elapsed)) / years)
