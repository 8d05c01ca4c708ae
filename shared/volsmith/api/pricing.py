"""The pricing methods of `Surface`."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from volsmith.arrays import Bools, Numbers, flatten, positive, restore
from volsmith.calibration.result import Calibration
from volsmith.errors import InputError
from volsmith.market.chain import Exercise, is_american
from volsmith.pricing.contracts import Contracts
from volsmith.pricing.greeks import Greeks
from volsmith.pricing.terms import Accuracy, Dynamics, Engine, Terms
from volsmith.pricing.valuation import Valuation, value
from volsmith.surface.local_vol import DEFAULT_FLOOR, local_vol
from volsmith.surface.vol_surface import Expiries


class PricingMethods:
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
        """The present value of a vanilla option, per share."""
        terms = Terms(engine, accuracy, spot, dynamics)
        valuation = self._vanillas(strike, expiry, is_call, exercise, terms, greeks=False)
        return restore(valuation.price, valuation.contracts.shape)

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
        terms = Terms(engine, accuracy, spot, dynamics)
        valuation = self._vanillas(strike, expiry, is_call, exercise, terms, greeks=True)
        assert valuation.greeks is not None
        return Greeks(*(restore(greek, valuation.contracts.shape) for greek in valuation.greeks))

    def local_vol(
        self, spot: ArrayLike, expiry: Expiries, *, floor: float = DEFAULT_FLOOR
    ) -> Numbers:
        surface = self.calibration.surface
        shape, points = flatten(positive("spot", spot), surface.years(expiry))
        return restore(local_vol(surface, *points, floor).vol, shape)

    def _vanillas(self, strike, expiry, is_call, exercise, terms, greeks) -> Valuation:
        surface = self.calibration.surface
        american = is_american(exercise or surface.exercise)
        contracts = Contracts.of(strike, surface.years(expiry), is_call, american)
        return value(surface, contracts, terms, greeks).require_ok()
