"""A surface after a move in spot, vol or time."""

import math
from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np

from volsmith.arrays import Floats, finite
from volsmith.errors import InputError
from volsmith.market.chain import MAX_YEARS
from volsmith.market.time import ONE_DAY, years_after
from volsmith.pricing.moves import aged_curve, lifted_smile, pure_spot
from volsmith.smiles.protocol import SmileJet, SurfaceJet, VarianceSurface
from volsmith.surface.vol_surface import VolSurface

Sticky = Literal["moneyness", "strike"]

_LARGEST_SPOT_MOVE = 10.0


@dataclass(frozen=True, slots=True)
class Scenario:
    """`spot` is a relative move, `vol` is added to every vol, and `days` are calendar days.

    `sticky` says what keeps its vol as the forward moves.
    """

    spot: float = 0.0
    vol: float = 0.0
    days: float = 0.0
    sticky: Sticky = "moneyness"

    def __post_init__(self) -> None:
        for name in ("spot", "vol", "days"):
            if finite(name, getattr(self, name)).ndim:
                raise InputError(f"A scenario's {name} must be one number.", name)
        if not -1 < self.spot <= _LARGEST_SPOT_MOVE:
            raise InputError(
                f"A spot shift is a decimal, such as -0.05 for a fall of 5%, not {self.spot:g}.",
                "spot",
            )
        if not abs(self.vol) < 1:
            raise InputError(
                f"A vol shift is a decimal, such as 0.02 for two points, not {self.vol:g}.", "vol"
            )
        if not 0 <= self.days * ONE_DAY <= MAX_YEARS:
            raise InputError(f"days must be from 0 to {MAX_YEARS:g} years' worth.", "days")
        if self.sticky not in get_args(Sticky):
            raise InputError(
                f'sticky must be "moneyness" or "strike", not {self.sticky!r}.', "sticky"
            )

    def __str__(self) -> str:
        return (
            f"spot {self.spot:+.2%}, vol {100 * self.vol:+.2f} points, "
            f"{self.days:g} days on, sticky {self.sticky}"
        )


def shifted(surface: VolSurface, scenario: Scenario) -> VolSurface:
    """Time passes first, then the spot moves, then the vols."""
    elapsed = scenario.days * ONE_DAY
    curve = aged_curve(surface.curve, elapsed)
    curve = curve.with_spot(curve.spot * (1 + scenario.spot))
    drift = math.log(pure_spot(curve) / (pure_spot(surface.curve) * surface.curve.growth(elapsed)))
    variance = ShiftedVariance(
        surface.variance,
        elapsed,
        moneyness_shift=drift if scenario.sticky == "strike" else 0.0,
        # The pure stock is the smaller, so its vol has to move by more than the stock's.
        vol_shift=scenario.vol * curve.spot / pure_spot(curve),
    )
    as_of = years_after(surface.as_of, elapsed)
    return replace(surface, as_of=as_of, curve=curve, variance=variance)


@dataclass(frozen=True, slots=True, eq=False)
class ShiftedVariance:
    """Each expiry keeps the shape of its smile, and loses the share of its at-the-money variance
    that belonged to the `elapsed` years. So an event that has passed takes its variance with it."""

    base: VarianceSurface
    elapsed: float
    moneyness_shift: float
    vol_shift: float

    @property
    def expiries(self) -> Floats:
        return _still_to_come(self.base.expiries, self.elapsed)

    @property
    def time_nodes(self) -> Floats:
        return _still_to_come(self.base.time_nodes, self.elapsed)

    def total_variance(self, log_moneyness: Floats, years: Floats) -> Floats:
        return self.jet(log_moneyness, years).smile.variance

    def jet(self, log_moneyness: Floats, years: Floats) -> SurfaceJet:
        jet = self.base.jet(log_moneyness + self.moneyness_shift, years + self.elapsed)
        if self.elapsed:
            jet = self._aged(jet, years + self.elapsed)
        return self._raised(jet, years) if self.vol_shift else jet

    def _aged(self, jet: SurfaceJet, base_years: Floats) -> SurfaceJet:
        atm = self.base.jet(np.zeros_like(base_years), base_years)
        spent = self.base.total_variance(np.zeros(1), np.array([self.elapsed]))
        left = 1 - spent / atm.smile.variance
        if not (left > 0).all():
            raise InputError(
                "The surface has no forward variance after the scenario's days: it has a calendar "
                "arbitrage there. Fit the spline model.",
                "days",
            )
        rate = left * jet.rate + jet.smile.variance * spent * atm.rate / atm.smile.variance**2
        return SurfaceJet(SmileJet(*(left * part for part in jet.smile)), rate)

    def _raised(self, jet: SurfaceJet, years: Floats) -> SurfaceJet:
        vol = np.sqrt(jet.smile.variance / years)
        ratio = 1 + self.vol_shift / vol
        if not (ratio > 0).all():
            raise InputError(
                f"The vol shift takes a vol of {vol.min():.4f} below zero. Use a smaller one.",
                "vol",
            )
        rate = ratio * (jet.rate + self.vol_shift * vol)
        return SurfaceJet(lifted_smile(jet.smile, self.vol_shift * np.sqrt(years)), rate)


def _still_to_come(years: Floats, elapsed: float) -> Floats:
    return years[years > elapsed] - elapsed
