"""The settings of the default model."""

from dataclasses import dataclass
from typing import Literal

from volsmith.settings import require_within


@dataclass(frozen=True, slots=True)
class SplineSettings:
    """The defaults were chosen on real SPX chains and thin single names."""

    # "regular" leaves out the calendar constraints, to show what they cost.
    mode: Literal["no-arbitrage", "regular"] = "no-arbitrage"
    # Knots per expiry. By default they follow the number of strikes.
    knots: int | None = None
    # Scales every penalty on straying from the S3 shape and from the neighbouring expiries.
    stiffness: float = 1.0
    # A quote this many error bars beyond its own keeps a quarter of its weight.
    outlier_reach: float = 2.0
    # The least g, which is the density over Black's. It keeps local vol finite.
    butterfly_margin: float = 0.003
    # The least forward variance between expiries, as a share of the ATM variance.
    calendar_margin: float = 0.01
    # How a prior follows the spot: 0 is sticky moneyness and 1 is sticky strike.
    prior_stickiness: float = 1.0
    # Scales the weight of a prior.
    prior_weight: float = 1.0

    def __post_init__(self) -> None:
        if self.knots is not None:
            require_within("spline.knots", self.knots, 6, 100)
        require_within("spline.stiffness", self.stiffness, 1e-4, 1e4)
        require_within("spline.outlier_reach", self.outlier_reach, 0.1, 1e6)
        require_within("spline.butterfly_margin", self.butterfly_margin, 1e-6, 0.5)
        require_within("spline.calendar_margin", self.calendar_margin, 1e-4, 0.5)
        require_within("spline.prior_stickiness", self.prior_stickiness, 0, 3)
        require_within("spline.prior_weight", self.prior_weight, 1e-4, 1e4)
