"""Surfaces whose prices are known by other means, and QuantLib's view of them."""

from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np
import QuantLib as ql
from scipy.stats import ncx2

from volsmith.kernels.black import black_vol
from volsmith.market.clock import VolClock
from volsmith.market.forward_curve import ForwardCurve
from volsmith.market.rates import RateCurve
from volsmith.pricing.contracts import Contracts
from volsmith.pricing.terms import Terms
from volsmith.pricing.valuation import value
from volsmith.smiles.protocol import SmileJet, SurfaceJet
from volsmith.surface.vol_surface import VolSurface

AS_OF = datetime(2025, 1, 2, 21, tzinfo=UTC)
TODAY = ql.Date(2, 1, 2025)
CALENDAR = VolClock.calendar()


class Formula:
    """A surface given by its total variance alone, and differentiated numerically."""

    expiries = time_nodes = np.array([0.25, 1.0])

    def jet(self, k, years):
        step = 1e-3 * np.sqrt(years)
        down, middle, up = (self.total_variance(k + side * step, years) for side in (-1, 0, 1))
        rate = (middle - self.total_variance(k, years * (1 - 1e-6))) / (years * 1e-6)
        smile = SmileJet(middle, (up - down) / (2 * step), (up - 2 * middle + down) / step**2)
        return SurfaceJet(smile, rate)


@dataclass(frozen=True, eq=False)
class Flat(Formula):
    vol: float = 0.25
    clock: VolClock = CALENDAR

    @property
    def time_nodes(self):
        return np.union1d(self.expiries, self.clock.years[1:])

    def total_variance(self, k, years):
        return self.vol**2 * self.clock.time(years)


@dataclass(frozen=True, eq=False)
class Skewed(Formula):
    """Gatheral and Jacquier's SSVI with a constant φ. A `phi` of 30 has butterflies by a year."""

    phi: float = 4.0

    def total_variance(self, k, years):
        rho, x = -0.6, self.phi * k
        return 0.02 * years * (1 + rho * x + np.sqrt((x + rho) ** 2 + 1 - rho**2))


class SquareRoot(Formula):
    """The CEV process dX = σ√X dW, from Schroder's prices."""

    sigma = 0.3

    def total_variance(self, k, years):
        x, unit = np.exp(k), 4 / (self.sigma**2 * years)
        # Beyond the reach of those prices, the short-time limit serves.
        short = (self.sigma * np.exp(-k / 4) / np.sinc(1j * k / (4 * np.pi)).real) ** 2 * years
        near = k**2 < 64 * short
        x, unit, is_call = x[near], unit[near], k[near] >= 0
        call = ncx2.sf(x * unit, 4, unit) - x * ncx2.cdf(unit, 2, x * unit)
        put = x * ncx2.sf(unit, 2, x * unit) - ncx2.cdf(x * unit, 4, unit)
        short[near] = black_vol(np.where(is_call, call, put), 1.0, x, 1.0, is_call)[0] ** 2
        return short


def surface_of(variance, rate=0.05, carry=0.02, dividends=(), proportional=0.0):
    """On a spot of 100. Dividends are (days, cash), and a rate may be a curve."""
    days, cash = np.array(dividends, float).reshape(-1, 2).T
    rates, carries = (r if isinstance(r, RateCurve) else RateCurve.flat(r) for r in (rate, carry))
    curve = ForwardCurve(100.0, rates, carries, days / 365, cash, proportional + 0 * cash)
    return VolSurface("TEST", AS_OF, curve, variance)


def valued(surface, *contract, terms=None, greeks=False, **exotic):
    return value(surface, Contracts.of(*contract, **exotic), terms or Terms(), greeks).require_ok()


def quantlib_process(surface, vol=0.25, local_vol=None):
    ql.Settings.instance().evaluationDate = TODAY
    basis, days = ql.Actual365Fixed(), range(0, 2200, 73)

    def handle(rates):
        discounts = [float(rates.discount(day / 365)) for day in days]
        curve = ql.DiscountCurve([TODAY + day for day in days], discounts, basis)
        return ql.YieldTermStructureHandle(curve)

    return ql.GeneralizedBlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(surface.curve.spot)),
        handle(surface.curve.carry),
        handle(surface.curve.rates),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), vol, basis)),
        *([ql.LocalVolTermStructureHandle(local_vol)] if local_vol else []),
    )


def quantlib_payoff(strike, is_call):
    return ql.PlainVanillaPayoff(ql.Option.Call if is_call else ql.Option.Put, strike)


def quantlib_exercise(days, is_american=False):
    last = TODAY + days
    return ql.AmericanExercise(TODAY, last) if is_american else ql.EuropeanExercise(last)


def quantlib_price(option, engine):
    option.setPricingEngine(engine)
    return option.NPV()
