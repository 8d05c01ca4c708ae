"""The vanna-volga smile of Castagna and Mercurio, from three pivots.

Vanna and volga over vega are polynomials in log-moneyness of degree one and two. So the three
hedging equations (Fengler 2010, equation 28) say that the price over Black's at the base vol, in
vegas, is the parabola through its values at the pivots.
"""

from dataclasses import dataclass, field

import numpy as np

from volsmith.arrays import Floats, finite, freeze_fields, positive
from volsmith.errors import InputError
from volsmith.smiles.prices import (
    LOG_ROOT_TWO_PI,
    PriceJet,
    otm_price,
    price_jet,
    smile_jet,
    with_power_tails,
)
from volsmith.smiles.protocol import SmileJet
from volsmith.smiles.taylor import Taylor


def base_vega(log_moneyness: Taylor, base: float) -> Taylor:
    """The slope of Black's price in vol·√years, at the total variance `base`."""
    distance = log_moneyness - base / 2
    return (distance * distance / (-2 * base) - LOG_ROOT_TWO_PI).exp()


def hedge_costs(log_moneyness: Floats, variance: Floats, base: float) -> Floats:
    """What options cost over Black's price at the total variance `base`, in vegas."""
    flat = otm_price(log_moneyness, np.full_like(log_moneyness, base))
    vega = base_vega(Taylor(log_moneyness), base).value
    return (otm_price(log_moneyness, variance) - flat) / vega


def hedged_prices(log_moneyness: Floats, base: float, parabola: Floats) -> PriceJet:
    """Black's price at `base`, plus vega times `parabola` (constant first). NaN if not positive."""
    k = Taylor(log_moneyness, 1.0)
    flat = price_jet(log_moneyness, Taylor(np.full_like(log_moneyness, base)).jet())
    cost = base_vega(k, base) * k.polynomial(list(parabola)) / np.exp(flat.log_price)
    ratio = np.where(cost.value > -1, 1 + cost.value, np.nan)
    return PriceJet(
        flat.log_price + np.log(ratio),
        (flat.elasticity + np.where(log_moneyness < 0, 1, -1) * cost.slope) / ratio,
        (flat.convexity + cost.curvature - cost.slope) / ratio,
    )


@dataclass(frozen=True, slots=True, eq=False)
class VannaVolgaSmile:
    """`variances` are the total variances at three `pivots`; the middle one is the base.

    The method holds from log-moneyness `lowest` to `highest`. Further out its prices can turn
    negative, so there they go on as powers of the strike.
    """

    pivots: Floats
    variances: Floats
    lowest: float
    highest: float
    parabola: Floats = field(init=False, repr=False)

    def __post_init__(self) -> None:
        freeze_fields(self, "pivots", "variances")
        pivots, variances = finite("pivots", self.pivots), positive("variances", self.variances)
        if not (pivots.shape == variances.shape == (3,) and (np.diff(pivots) > 0).all()):
            raise InputError("Vanna-volga needs three increasing pivots with variances.", "pivots")
        with np.errstate(all="ignore"):
            costs = hedge_costs(pivots, variances, variances[1])
            parabola = np.linalg.solve(np.vander(pivots, increasing=True), costs)
            object.__setattr__(self, "parabola", parabola)
            checked = self._hedged(np.linspace(self.lowest, self.highest, 65)).variance
        if not (self.lowest < 0 < self.highest and (checked > 0).all()):
            raise InputError(
                "Vanna-volga prices must be positive from lowest to highest, either side of zero.",
                "lowest",
            )

    def total_variance(self, log_moneyness: Floats) -> Floats:
        return self.jet(log_moneyness).variance

    def jet(self, log_moneyness: Floats) -> SmileJet:
        return with_power_tails(self._hedged, self.lowest, self.highest, log_moneyness)

    def _hedged(self, k: Floats) -> SmileJet:
        return smile_jet(k, hedged_prices(k, self.variances[1], self.parabola))
