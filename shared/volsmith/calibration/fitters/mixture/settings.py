"""The settings of the two mixture models. Sections are those of Bloomberg (2017) unless said."""

import math
from dataclasses import dataclass, fields
from typing import ClassVar, Literal

from volsmith.kernels.mixture import MOST_COMPONENTS
from volsmith.settings import require_within
from volsmith.smiles.mixture import MixtureTails, Wings
from volsmith.surface.mixture import MixtureInterpolation

_RANGES: dict[str, tuple[float, float]] = {
    "components": (1, MOST_COMPONENTS),
    "restarts": (0, 1000),
    "warm_restarts": (0, 1000),
    "seed": (0, 2**32 - 1),
    "outlier_scale": (0.01, math.inf),
    "spread_weight": (0, 1e3),
    "settlement_error": (1e-6, math.inf),
    "default_evidence": (0, math.inf),
    "least_days": (0, math.inf),
    "least_price": (0, math.inf),
    "widest_ask_to_bid": (1, math.inf),
    "chain_vol_ratio": (1, math.inf),
    "expiry_vol_ratio": (1, math.inf),
    "least_quote_share": (0, 1),
    "smoothing": (0, 1e3),
    "narrowest_component": (0.01, 1),
    "vol_multiple": (0.1, 100),
    "put_deviations": (0.1, 100),
    "call_deviations": (0.1, 100),
    "put_exponent": (1.001, 100),
    "call_exponent": (0.001, 100),
    "damping_moneyness": (0, 0.999),
    "atm_band": (0, 0.9),
    "reference_error": (1e-4, 1),
    "reference_years": (0, math.inf),
    "survival_floor": (0.001, 1),
    "lowest_beta": (0.001, 1),
    "highest_beta": (1.001, 1e3),
    "mean_growth": (0, 1),
}


@dataclass(frozen=True, slots=True)
class MixtureFitSettings:
    """What both models share: the filters, the objective and the search."""

    prefix: ClassVar[str]

    components: int = 4
    # "relative-price" is equation (3.14) of Documentation of Local Volatility Surface.
    objective: Literal["error-bar", "relative-price"] = "error-bar"
    # For "error-bar": past this many error bars a quote's pull stops growing.
    outlier_scale: float = 3.0
    # For "error-bar": the extra weight on the part of a misfit that nears the bid or the ask.
    spread_weight: float = 2.0
    # For "error-bar": a settlement price has no spread to move in, so its error bar is at most
    # this share of it.
    settlement_error: float = 0.01
    # Sobol starts, as in section 3.2.2 of that paper, and how many if there is a prior to start at.
    restarts: int = 100
    warm_restarts: int = 0
    seed: int = 0

    # Section 11's filters, in order. The third is `quotes.stale_days`.
    least_days: float = 1.0
    out_of_the_money_only: bool = True
    # The fourth has no constants there. A price of one tick is only ever a cap, whatever this is.
    least_price: float = 0.0
    widest_ask_to_bid: float = 3.0
    monotone_prices: bool = True
    chain_vol_ratio: float = 15.0
    expiry_vol_ratio: float = 5.0
    least_quote_share: float = 0.2

    def __post_init__(self) -> None:
        for field in fields(self):
            if field.name in _RANGES:
                name = f"{self.prefix}.{field.name}"
                require_within(name, getattr(self, field.name), *_RANGES[field.name])


@dataclass(frozen=True, slots=True)
class MixtureSettings(MixtureFitSettings):
    prefix: ClassVar[str] = "mixture"

    # Section 13: the default state, and that Σ and Q rise from each expiry to the next.
    default_state: bool = True
    ordered: bool = True
    # Q rises only if that lowers χ², in the quotes' own error bars, by this much. No local vol
    # reproduces a damped default state, so it is not taken on lightly.
    default_evidence: float = 4.0
    calendar_constraints: bool = False
    # The pull, in error bars, toward the neighbours' shape. It settles what quotes don't.
    smoothing: float = 1.0
    # The least Σ, as a share of the ATM deviation. Narrower components put spikes in the density.
    narrowest_component: float = 0.2

    # Section 12: an expiry with no quote this near the forward takes points from the reference.
    atm_band: float = 0.1
    reference_wings: bool = True
    # The error bar of a point from the reference, as a share of its vol.
    reference_error: float = 0.01

    # Section 14.1, and equation (4). `MixtureTails` says what each is.
    wings: Wings = "lee"
    vol_multiple: float = 3.0
    put_deviations: float = 4.0
    call_deviations: float = 5.0
    put_exponent: float = 2.0
    call_exponent: float = 2.0
    damping_moneyness: float = 0.9

    # Section 14.2. "auto" follows a reference if the quotes end before `reference_years`.
    interpolation: MixtureInterpolation = "parameters"
    long_end: Literal["auto", "heston", "reference", "none"] = "auto"
    reference_years: float = 0.5
    anchor_heston: bool = True
    survival_floor: float = 0.5
    lowest_beta: float = 0.1
    highest_beta: float = 10.0

    @property
    def tails(self) -> MixtureTails:
        return MixtureTails(*(getattr(self, field.name) for field in fields(MixtureTails)))


@dataclass(frozen=True, slots=True)
class MixtureTermSettings(MixtureFitSettings):
    prefix: ClassVar[str] = "mixture-term"

    # The paper holds the means still. At 0.5 they spread as the vols do, and skew lasts.
    mean_growth: float = 0.0
    # Keeps to curves whose total variance rises at all times.
    ordered: bool = True
