"""The `sabr` model: SABR smiles by the three-round fit, with α from the ATM cubic."""

import math
from dataclasses import dataclass

from volsmith.arrays import Floats
from volsmith.calibration.fitters.three_rounds.family import Family, RoundSettings
from volsmith.calibration.fitters.three_rounds.rounds import fit_in_rounds
from volsmith.calibration.model import FitRequest, Model, ModelFit
from volsmith.kernels import _sabr
from volsmith.market.vols import SliceVols
from volsmith.settings import require_within
from volsmith.smiles.sabr import SabrSmile


@dataclass(frozen=True, slots=True)
class SabrSettings(RoundSettings):
    # None fits it, though a smile hardly tells it from ρ.
    beta: float | None = 1.0
    # The expansion is poor far from the money, so it hands over to its tails sooner.
    width: float = 6.0

    def __post_init__(self) -> None:
        RoundSettings.__post_init__(self)
        if self.beta is not None:
            require_within("sabr.beta", self.beta, 0, 1)


@dataclass(frozen=True)
class SabrFamily(Family):
    """ln(ATM vol·√years/scale), β, ν·√years and ρ."""

    beta: float | None

    typical = (0.0, 0.9, 0.6, -0.4)
    drift = (1.0, 0.2, 0.3, 0.2)

    def bounds(self, quotes: SliceVols, scale: float) -> tuple[list[float], list[float]]:
        least, most = (0.0, 1.0) if self.beta is None else (self.beta, self.beta)
        return [-3.0, least, 1e-4, -0.995], [3.0, most, 5.0, 0.995]

    def variances(self, rows: Floats, log_moneyness: Floats, scale: float) -> Floats:
        return _sabr.variances(rows, log_moneyness, scale)

    def smile(
        self, row: Floats, years: float, scale: float, span: tuple[float, float]
    ) -> SabrSmile:
        level, beta, nu, rho = row
        alpha = _sabr.atm_alpha(scale * math.exp(level), beta, nu, rho)
        return SabrSmile(years, alpha / years**0.5, beta, nu / years**0.5, rho, *span)


def fit(request: FitRequest, settings: SabrSettings) -> ModelFit:
    return fit_in_rounds(request, SabrFamily(settings.beta), settings)


MODEL = Model(SabrSmile, SabrSettings, fit)
