"""Stochastic vol with jumps (Bates 1996), and a scheduled earnings jump, priced by Fourier sum.

Everything is of the pure stock in units of its forward, so a strike is e^k.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from volsmith.arrays import Floats, finite, flatten, positive
from volsmith.errors import InputError
from volsmith.kernels.black import black_price, black_vol

Complexes = NDArray[np.complexfloating]

# The Fourier sum is good to about 1e-14 of the forward, so a price this small still gives its vol
# to five digits. Total variance goes on linearly past it.
SMALLEST_PRICE = 1e-10
_NEGLIGIBLE_TERM = 1e-15
_MAX_TERMS = 1 << 18
# The earnings jump is up or down by this share of its move; the rest blurs the two outcomes.
_EARNINGS_GAP = 0.95


@dataclass(frozen=True, slots=True)
class Bates:
    """Heston variance, lognormal jumps and one earnings jump. The defaults resemble an index.

    `earnings_move` is the standard deviation of a log return, up or down with equal chance, at
    `earnings_years`. When it outweighs the diffusion, the smile is W-shaped.
    """

    vol: float = 0.15
    long_vol: float = 0.19
    reversion: float = 2.5
    vol_of_vol: float = 0.7
    correlation: float = -0.7
    jumps_per_year: float = 0.4
    jump_mean: float = -0.07
    jump_deviation: float = 0.08
    earnings_move: float = 0.0
    earnings_years: float = 0.0

    def __post_init__(self) -> None:
        for name in ("vol", "long_vol", "reversion", "vol_of_vol"):
            positive(name, getattr(self, name))
        for name in ("jumps_per_year", "jump_deviation", "earnings_move"):
            if not finite(name, getattr(self, name)) >= 0:
                raise InputError(f"{name} must be zero or more.", name)
        finite("jump_mean", self.jump_mean)
        if not abs(self.correlation) < 1:
            raise InputError("correlation must be between -1 and 1.", "correlation")

    def characteristic(self, u: Complexes, years: float) -> Complexes:
        """E[exp(iu·k)], in the form of Albrecher et al., *The little Heston trap*."""
        iu, noise = 1j * u, self.vol_of_vol**2
        drag = self.reversion - self.correlation * self.vol_of_vol * iu
        root = np.sqrt(drag**2 + noise * (iu + u**2))
        ratio, decay = (drag - root) / (drag + root), np.exp(-root * years)
        from_now = (drag - root) * (1 - decay) / (1 - ratio * decay)
        from_mean = (drag - root) * years - 2 * np.log((1 - ratio * decay) / (1 - ratio))
        exponent = (self.vol**2 * from_now + self.reversion * self.long_vol**2 * from_mean) / noise
        jump = np.exp(iu * self.jump_mean - (u * self.jump_deviation) ** 2 / 2)
        exponent += self.jumps_per_year * years * (jump - 1 - iu * self._mean_jump_return)
        gap, blur = self._earnings(years)
        exponent -= iu * math.log(math.cosh(gap)) + blur * (iu + u**2) / 2
        return np.asarray(np.exp(exponent) * np.cos(u * gap))

    def log_contract_variance(self, years: float) -> float:
        """−2·E[k] in closed form: the total variance that a strip of options replicates."""
        settled = -math.expm1(-self.reversion * years) / self.reversion
        diffusion = self.long_vol**2 * years + (self.vol**2 - self.long_vol**2) * settled
        jumps = 2 * self.jumps_per_year * years * (self._mean_jump_return - self.jump_mean)
        gap, blur = self._earnings(years)
        return diffusion + jumps + 2 * math.log(math.cosh(gap)) + blur

    def moments(self, years: float) -> tuple[float, float, float, float]:
        """The mean, deviation, skewness and kurtosis of k, from the characteristic function."""
        # Cauchy's formula gives the cumulants. The circle must stay clear of moments that explode.
        radius, count = 0.4, 64
        circle = radius * np.exp(2j * np.pi * np.arange(count) / count)
        taylor = np.fft.fft(np.log(self.characteristic(-1j * circle, years))).real / count
        mean, second, third, fourth = (
            float(taylor[n]) * math.factorial(n) / radius**n for n in range(1, 5)
        )
        return mean, second**0.5, third / second**1.5, 3 + fourth / second**2

    def implied_vol(self, log_moneyness: ArrayLike, years: ArrayLike) -> Floats:
        shape, (k, t) = flatten(finite("log_moneyness", log_moneyness), positive("years", years))
        variance = np.empty_like(k)
        for expiry in np.unique(t):
            rows = t == expiry
            variance[rows] = _smile(self, float(expiry)).total_variance(k[rows])
        return np.asarray(np.sqrt(variance / t)).reshape(shape)

    @property
    def _mean_jump_return(self) -> float:
        return math.expm1(self.jump_mean + self.jump_deviation**2 / 2)

    def _earnings(self, years: float) -> tuple[float, float]:
        """The distance of each outcome from the middle, and the variance about each."""
        move = self.earnings_move if 0 < self.earnings_years <= years else 0.0
        return _EARNINGS_GAP * move, (1 - _EARNINGS_GAP**2) * move**2


class _FourierSmile:
    """Lewis's integral for one expiry, less Black's. That removes its poles, and the trapezoid
    rule then converges geometrically."""

    def __init__(self, model: Bates, years: float) -> None:
        self._control = model.log_contract_variance(years)
        deviation = math.sqrt(self._control)
        jump_reach = abs(model.jump_mean) + model.jump_deviation
        # The sum repeats in k with this period, so both tails must have died out within it.
        period = 1 + 12 * jump_reach + 80 * deviation
        self._step = 2 * math.pi / period
        reach = np.geomspace(4 / deviation, _MAX_TERMS * self._step, 48)
        matters = np.abs(self._integrand(model, years, reach)) * reach > _NEGLIGIBLE_TERM
        last = reach[min(np.flatnonzero(matters).max(initial=0) + 2, reach.size - 1)]
        side = math.ceil(math.sqrt(last / self._step))
        terms = self._integrand(model, years, self._step * np.arange(float(side * side)))
        terms[0] /= 2
        self._terms = terms.reshape(side, side) * self._step / math.pi
        self._wings = [self._wing(end, deviation) for end in (-period / 2, period / 2)]

    def total_variance(self, k: Floats) -> Floats:
        (left, left_slope), (right, right_slope) = self._wings
        inner = np.clip(k, left, right)
        return self._variance(inner) + np.where(k < left, left_slope, right_slope) * (k - inner)

    def _integrand(self, model: Bates, years: float, u: Floats) -> Complexes:
        black = np.exp(-self._control * (u**2 + 0.25) / 2)
        return np.asarray((black - model.characteristic(u - 0.5j, years)) / (u**2 + 0.25))

    def _price(self, k: Floats) -> Floats:
        # Term a·n + b has the phase of a·n times that of b: 2n exponentials serve n² terms.
        side = len(self._terms)
        phase = -1j * self._step * np.outer(k, np.arange(side))
        total = ((np.exp(side * phase) @ self._terms) * np.exp(phase)).sum(axis=1).real
        control = black_price(1.0, np.exp(k), 1.0, math.sqrt(self._control), k >= 0)
        return np.asarray(control + np.exp(k / 2) * total)

    def _variance(self, k: Floats) -> Floats:
        return black_vol(self._price(k), 1.0, np.exp(k), 1.0, k >= 0)[0] ** 2

    def _wing(self, end: float, deviation: float) -> tuple[float, float]:
        """The last log-moneyness on the way to `end` that has a sound price, and its slope."""
        k = math.copysign(1, end) * np.geomspace(deviation / 8, abs(end), 64)
        is_sound = np.append(self._price(k) * np.exp(-k / 2) > SMALLEST_PRICE, False)
        edge = float(k[max(int(is_sound.argmin()) - 1, 0)])
        inner, outer = self._variance(np.array([0.98 * edge, edge]))
        return edge, float(max(outer - inner, 0.0) / (0.02 * edge))


# A universe draws its names' dynamics from a pool, and they share their expiries.
_smile = functools.lru_cache(maxsize=2048)(_FourierSmile)
