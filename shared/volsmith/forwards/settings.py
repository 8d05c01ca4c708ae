"""The settings of `imply_forwards`."""

from dataclasses import dataclass

from volsmith.forwards.quotes import QuoteSettings
from volsmith.forwards.results import ForwardMethod
from volsmith.market.forward_curve import DividendModel
from volsmith.settings import Overrides, require_within, section


@dataclass(frozen=True, slots=True)
class ForwardSettings:
    """How parity gives forwards and discount factors."""

    method: ForwardMethod = "borrow"
    # Fomytskyi, section 4.2, leaves these three open: widthOTMSpread, ρ and ε.
    strike_width: float = 1.5
    error_correlation: float = 0.0
    error_blending: float = 1.0
    # De-Americanizing a pair costs several prices, so each expiry lends only about this many.
    american_strikes: int = 12
    # False keeps the chain's rates, or the assumed rate, whatever parity says.
    imply_rates: bool = True
    # With no rates given: about the mean of the last thirty years' dollar rates.
    assumed_rate: float = 0.025
    # False keeps the chain's spot, so that any staleness in it shows up as carry.
    imply_spot: bool = True

    def __post_init__(self) -> None:
        require_within("forwards.strike_width", self.strike_width, 0.1, 100)
        require_within("forwards.error_correlation", self.error_correlation, -0.9, 0.9)
        require_within("forwards.error_blending", self.error_blending, 0, 100)
        require_within("forwards.american_strikes", self.american_strikes, 2, 1000)
        require_within("forwards.assumed_rate", self.assumed_rate, -0.1, 0.9)


@dataclass(frozen=True, slots=True)
class DividendSettings:
    """How the carry in the forwards is split into dividends and borrow."""

    model: DividendModel = "full-hybrid"
    # Whether to look for dividends in the steps of the forwards, and how plain a step must be.
    find: bool = True
    least_significance: float = 3.5
    # Whether a schedule's pattern goes on after its last date.
    project: bool = True
    # Bloomberg, section 7. Declared dividends are always cash.
    blend: bool = True
    cash_years: float = 1.0
    part_cash_years: float = 2.0
    discrete_years: float = 10.0

    def __post_init__(self) -> None:
        require_within("dividends.least_significance", self.least_significance, 1)
        require_within("dividends.cash_years", self.cash_years, 0, 30)
        require_within("dividends.part_cash_years", self.part_cash_years, self.cash_years, 30)
        require_within("dividends.discrete_years", self.discrete_years, self.part_cash_years, 30)


@dataclass(frozen=True, slots=True)
class SmoothingSettings:
    """The Kalman filter of implied dividends (Bloomberg 2017, section 4)."""

    # The paper's α/σ: the dividend drifts by one measurement's error in this many days squared.
    noise_ratio: float = 1.0
    # Left alone the gain decays toward zero, and the filter stops following the market.
    minimum_gain: float = 0.03
    gain_on_parity_breach: float = 0.5
    # The paper's floor, which hides negative borrow.
    floor_at_zero: bool = False
    expiry_days: float = 7.0

    def __post_init__(self) -> None:
        require_within("smoothing.noise_ratio", self.noise_ratio, 1e-6, 1e6)
        require_within("smoothing.minimum_gain", self.minimum_gain, 0, 1)
        require_within("smoothing.gain_on_parity_breach", self.gain_on_parity_breach, 0, 1)
        require_within("smoothing.expiry_days", self.expiry_days, 0, 3650)


SETTINGS: dict[str, type] = {
    "quotes": QuoteSettings,
    "forwards": ForwardSettings,
    "dividends": DividendSettings,
    "smoothing": SmoothingSettings,
}


@dataclass(frozen=True, slots=True)
class Settings:
    forwards: ForwardSettings
    dividends: DividendSettings
    smoothing: SmoothingSettings

    @classmethod
    def of(cls, overrides: Overrides | None) -> "Settings":
        return cls(
            section(ForwardSettings, "forwards", overrides),
            section(DividendSettings, "dividends", overrides),
            section(SmoothingSettings, "smoothing", overrides),
        )
