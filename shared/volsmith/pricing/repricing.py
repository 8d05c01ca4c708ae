"""How closely the PDE gives back the surface that its local vol came from, and the market."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from volsmith.arrays import Bools, Floats
from volsmith.errors import InputError
from volsmith.kernels.black import black_vol
from volsmith.market.chain import Chain
from volsmith.market.time import years_until
from volsmith.pricing.contracts import Contracts
from volsmith.pricing.forward_pde import solve_forward
from volsmith.pricing.grid import PRESETS
from volsmith.pricing.terms import Terms
from volsmith.pricing.valuation import value
from volsmith.surface.vol_surface import VolSurface

# With no chain, each expiry is repriced at these at-the-money deviations from its forward.
DEVIATIONS = np.linspace(-3.0, 3.0, 13)
# The time value, as a share of the forward, under which the PDE's price holds no vol.
LEAST_TIME_VALUE = 1e-11

_COLUMNS = ("years", "strike", "is_call", "market_price", "surface_price", "pde_price", "vol_error")


@dataclass(frozen=True, slots=True, eq=False)
class Repricing:
    """A row for each contract, in order of expiry and strike.

    `market_price` is the mid, or else the last price; with no chain it is the surface's price.
    `vol_error` is the PDE's implied vol less the surface's, or NaN where the price holds no vol.
    """

    years: Floats
    strike: Floats
    is_call: Bools
    market_price: Floats
    surface_price: Floats
    pde_price: Floats
    vol_error: Floats
    floored_points: int

    @property
    def relative_error(self) -> Floats:
        """The PDE's price over the market's, less one. NaN where the market's is zero."""
        return self.pde_price / np.where(self.market_price > 0, self.market_price, np.nan) - 1

    @property
    def mean_absolute_relative_error(self) -> float:
        errors = self.relative_error
        errors = np.abs(errors[~np.isnan(errors)])
        return float(errors.mean()) if errors.size else np.nan

    @property
    def largest_vol_error(self) -> float:
        return float(np.fmax.reduce(np.abs(self.vol_error)))

    def columns(self) -> dict[str, NDArray[Any]]:
        names = (*_COLUMNS[:-1], "relative_error", "vol_error")
        return {name: getattr(self, name) for name in names}

    def by_expiry(self) -> list["Repricing"]:
        """A table for each expiry. `floored_points` stays that of the whole solve."""
        return [
            replace(self, **{name: getattr(self, name)[self.years == years] for name in _COLUMNS})
            for years in np.unique(self.years)
        ]


def reprice(surface: VolSurface, chain: Chain | None, terms: Terms) -> Repricing:
    """One forward solve prices every contract as a European.

    An American contract then gains the early-exercise premium that the fit took out of its quote.
    """
    contracts, market = _listed(surface, chain) if chain is not None else (_ladder(surface), None)
    strike, years, is_call = contracts.strike, contracts.years, contracts.is_call
    own = value(surface, contracts).require_ok()
    outside = strike >= own.forward
    solution = solve_forward(surface, strike, years, outside, PRESETS[terms.accuracy], terms.floor)
    time_value = np.maximum(solution.extrapolated, 0.0)
    exact = surface.european_price(strike, years, outside)
    vol, _ = black_vol(time_value / own.discount, own.forward, strike, years, outside)
    return Repricing(
        years,
        strike,
        is_call,
        market_price=own.price if market is None else market,
        surface_price=own.price,
        pde_price=(own.price - exact) + time_value,
        vol_error=np.where(exact > LEAST_TIME_VALUE * own.forward, vol - own.vol, np.nan),
        floored_points=int(solution.floored_points.max()),
    )


def _ladder(surface: VolSurface) -> Contracts:
    years = surface.variance.expiries
    deviation = np.sqrt(surface.variance.total_variance(np.zeros_like(years), years))
    forward, shift = surface.curve.forward_and_shift(years[:, None])
    strike = shift + (forward - shift) * np.exp(deviation[:, None] * DEVIATIONS)
    return Contracts.of(strike, years[:, None], DEVIATIONS >= 0)


def _listed(surface: VolSurface, chain: Chain) -> tuple[Contracts, Floats]:
    if chain.underlying != surface.underlying:
        raise InputError(
            f"The chain is on {chain.underlying}, and the surface on {surface.underlying}.", "chain"
        )
    years = years_until(surface.as_of, chain.settlement)
    has_mid = (chain.bid > 0) & (chain.ask >= chain.bid)
    market = np.where(has_mid, (chain.bid + chain.ask) / 2, chain.last)
    # A last trade beside a one-sided quote is stale, unless the chain holds closes alone.
    priced = has_mid if 2 * has_mid.sum() >= (chain.last > 0).sum() else market > 0
    rows = np.lexsort((~chain.is_call, chain.strike, years))
    rows = rows[(priced & chain.is_standard & (years > 0))[rows]]
    if not rows.size:
        raise InputError("The chain has no live, standard contract with a price.", "chain")
    columns = (chain.strike, years, chain.is_call, chain.is_american)
    return Contracts.of(*(column[rows] for column in columns)), market[rows]
