"""The pricing methods of `Surface`."""

from datetime import date
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from volsmith.arrays import Bools, Numbers, flatten, numbers, positive, restore
from volsmith.calibration.result import Calibration
from volsmith.errors import InputError
from volsmith.market.chain import Chain, Exercise, is_american
from volsmith.pricing.contracts import Contracts
from volsmith.pricing.greeks import Greeks
from volsmith.pricing.inversion import implied_vols
from volsmith.pricing.repricing import Repricing, reprice
from volsmith.pricing.single import price_vanilla
from volsmith.pricing.terms import Accuracy, Dynamics, Engine, Terms
from volsmith.pricing.valuation import Valuation, value
from volsmith.surface.local_vol import DEFAULT_FLOOR, local_vol
from volsmith.surface.vol_surface import Expiries


class FlooredLocalVol(NamedTuple):
    """Local vols, where the floor stood in for one, and how often."""

    vol: Numbers
    floored: bool | Bools
    floored_points: int


class PricingMethods:
    """Prices are present values per share, and arguments that describe a contract broadcast.

    `spot` is a newer spot than the surface's, which the forward follows. `dynamics` says how the
    smile follows it, in that move and in delta, gamma and vanna. `accuracy` is a preset of the PDE
    and of the American engine.
    """

    calibration: Calibration

    def price(
        self,
        strike: ArrayLike,
        expiry: Expiries,
        is_call: ArrayLike,
        exercise: Exercise | None = None,
        engine: Engine = "auto",
        *,
        spot: float | None = None,
        dynamics: Dynamics = "sticky-strike",
        accuracy: Accuracy = "standard",
    ) -> Numbers:
        """A vanilla option's price: at its own implied vol, or under local vol by the PDE."""
        terms, surface = Terms(engine, accuracy, spot, dynamics), self.calibration.surface
        style = surface.exercise if exercise is None else exercise
        is_plain = isinstance(is_call, bool) and isinstance(style, str)
        if is_plain and isinstance(strike, float | int) and isinstance(expiry, float | date):
            years = surface.years(expiry).item()
            level = numbers("strike", strike).item()
            return price_vanilla(
                surface, level, years, bool(is_call), is_american(style), terms
            ).price
        return self._prices(self._contracts(strike, expiry, is_call, exercise), terms)

    def greeks(
        self,
        strike: ArrayLike,
        expiry: Expiries,
        is_call: ArrayLike,
        exercise: Exercise | None = None,
        engine: Engine = "auto",
        *,
        spot: float | None = None,
        dynamics: Dynamics = "sticky-strike",
        accuracy: Accuracy = "standard",
    ) -> Greeks[Numbers]:
        """The Greeks of `price`. `valuation` gives those of a digital or a barrier option."""
        contracts = self._contracts(strike, expiry, is_call, exercise)
        terms = Terms(engine, accuracy, spot, dynamics)
        greeks = value(self.calibration.surface, contracts, terms, greeks=True).require_ok().greeks
        return Greeks(*(restore(greek, contracts.shape) for greek in greeks or ()))

    def digital_price(
        self,
        strike: ArrayLike,
        expiry: Expiries,
        is_call: ArrayLike,
        exercise: Exercise = "european",
        engine: Engine = "auto",
        *,
        spot: float | None = None,
        dynamics: Dynamics = "sticky-strike",
        accuracy: Accuracy = "standard",
    ) -> Numbers:
        """One unit of cash, paid at expiry if in the money, or if American at the first touch."""
        contracts = self._contracts(strike, expiry, is_call, exercise, is_digital=True)
        return self._prices(contracts, Terms(engine, accuracy, spot, dynamics))

    def barrier_price(
        self,
        strike: ArrayLike,
        expiry: Expiries,
        is_call: ArrayLike,
        exercise: Exercise = "european",
        *,
        lower_barrier: ArrayLike | None = None,
        upper_barrier: ArrayLike | None = None,
        knock: Literal["out", "in"] = "out",
        rebate: ArrayLike = 0.0,
        rebate_at: Literal["hit", "expiry"] = "hit",
        payoff: Literal["vanilla", "digital"] = "vanilla",
        spot: float | None = None,
        dynamics: Dynamics = "sticky-strike",
        accuracy: Accuracy = "standard",
    ) -> Numbers:
        """An option with one barrier or two, watched continuously, under local vol.

        `rebate_at` is for a knock-out. A knock-in pays its rebate at expiry if there was no hit.
        """
        exotic = exotic_terms(payoff, lower_barrier, upper_barrier, knock, rebate, rebate_at)
        contracts = self._contracts(strike, expiry, is_call, exercise, **exotic)
        if not contracts.has_barrier.all():
            raise InputError("Give lower_barrier, upper_barrier or both.", "barrier")
        return self._prices(contracts, Terms("pde", accuracy, spot, dynamics))

    def valuation(
        self,
        strike: ArrayLike,
        expiry: Expiries,
        is_call: ArrayLike,
        exercise: ArrayLike | None = None,
        engine: Engine = "auto",
        *,
        payoff: ArrayLike = "vanilla",
        lower_barrier: ArrayLike | None = None,
        upper_barrier: ArrayLike | None = None,
        knock: ArrayLike = "out",
        rebate: ArrayLike = 0.0,
        rebate_at: ArrayLike = "hit",
        greeks: bool = False,
        spot: float | None = None,
        dynamics: Dynamics = "sticky-strike",
        accuracy: Accuracy = "standard",
        floor: float = DEFAULT_FLOOR,
    ) -> Valuation:
        """Any mix of contracts, as flat columns with a status for each row and what priced it.

        Every term of a contract may be an array. A barrier of NaN is no barrier. By default a plain
        vanilla has the listed exercise style, and any other contract is European.
        """
        surface = self.calibration.surface
        exotic = exotic_terms(payoff, lower_barrier, upper_barrier, knock, rebate, rebate_at)
        american = exercise is not None and _is_second("exercise", exercise, "european", "american")
        years = surface.unchecked_years(expiry)
        contracts = Contracts.of(strike, years, is_call, american, **exotic)
        if exercise is None:
            contracts = contracts.in_listed_style(surface.exercise)
        return value(surface, contracts, Terms(engine, accuracy, spot, dynamics, floor), greeks)

    def implied_vol(
        self,
        price: ArrayLike,
        strike: ArrayLike,
        expiry: Expiries,
        is_call: ArrayLike,
        exercise: Exercise | None = None,
    ) -> Numbers:
        """The vol at which `price` would give this present value, or NaN if there is none."""
        contracts = self._contracts(positive("strike", strike), expiry, is_call, exercise)
        terms = (contracts.strike, contracts.years, contracts.is_call, contracts.is_american)
        shape, quotes = flatten(
            numbers("price", price), *(term.reshape(contracts.shape) for term in terms)
        )
        return restore(implied_vols(self.calibration.surface, *quotes)[0], shape)

    def local_vol(
        self, spot: ArrayLike, expiry: Expiries, *, floor: float = DEFAULT_FLOOR
    ) -> Numbers:
        """Dupire's vol of the stock when it stands at `spot` at the time `expiry`."""
        return self.local_vol_with_floor(spot, expiry, floor=floor).vol

    def local_vol_with_floor(
        self, spot: ArrayLike, expiry: Expiries, *, floor: float = DEFAULT_FLOOR
    ) -> FlooredLocalVol:
        """As `local_vol`, with the points that were floored. A certified surface has none."""
        surface = self.calibration.surface
        shape, (levels, years) = flatten(positive("spot", spot), surface.years(expiry))
        vol, floored = local_vol(surface, levels, years, floor)
        where = floored.reshape(shape) if shape else bool(floored[0])
        return FlooredLocalVol(restore(vol, shape), where, int(floored.sum()))

    def repricing(
        self,
        chain: Chain | None = None,
        *,
        accuracy: Accuracy = "standard",
        floor: float = DEFAULT_FLOOR,
    ) -> Repricing:
        """PDE prices beside the surface's and the chain's, or with no chain on a ladder."""
        return reprice(self.calibration.surface, chain, Terms(accuracy=accuracy, floor=floor))

    def _contracts(
        self,
        strike: ArrayLike,
        expiry: Expiries,
        is_call: ArrayLike,
        exercise: Exercise | None,
        **exotic: Any,
    ) -> Contracts:
        surface = self.calibration.surface
        style = surface.exercise if exercise is None else exercise
        american = _is_second("exercise", style, "european", "american")
        return Contracts.of(strike, surface.years(expiry), is_call, american, **exotic)

    def _prices(self, contracts: Contracts, terms: Terms) -> Numbers:
        valuation = value(self.calibration.surface, contracts, terms).require_ok()
        return restore(valuation.price, contracts.shape)


def exotic_terms(
    payoff: ArrayLike,
    lower_barrier: ArrayLike | None,
    upper_barrier: ArrayLike | None,
    knock: ArrayLike,
    rebate: ArrayLike,
    rebate_at: ArrayLike,
) -> dict[str, Any]:
    """Users' words for a contract, as the keywords of `Contracts.of`."""
    return {
        "is_digital": _is_second("payoff", payoff, "vanilla", "digital"),
        "lower_barrier": np.nan if lower_barrier is None else lower_barrier,
        "upper_barrier": np.nan if upper_barrier is None else upper_barrier,
        "knock_in": _is_second("knock", knock, "out", "in"),
        "rebate": rebate,
        "rebate_at_expiry": _is_second("rebate_at", rebate_at, "hit", "expiry"),
    }


def _is_second(name: str, given: ArrayLike, first: str, second: str) -> bool | Bools:
    """A choice between two words, or an array of such choices, as booleans."""
    if isinstance(given, str) and given in (first, second):
        return given == second
    words = np.asarray(given, dtype=object)
    known = np.asarray((words == first) | (words == second))
    if not known.all():
        wrong = words[~known].flat[0]
        raise InputError(f'{name} must be "{first}" or "{second}", not {wrong!r}.', name)
    return np.asarray(words == second)
