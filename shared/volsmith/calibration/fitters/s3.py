"""The `s3` model: S3 smiles by the three-round fit."""

import math

import numpy as np

from volsmith.arrays import Floats
from volsmith.calibration.fitters.three_rounds.family import Family, RoundSettings, flattened
from volsmith.calibration.fitters.three_rounds.rounds import fit_in_rounds
from volsmith.calibration.model import Model
from volsmith.market.vols import SliceVols
from volsmith.smiles.s3 import S3Smile
from volsmith.smiles.s3_shape import s3_shape

# No wing is quite flat, so the variance stays positive. None free of butterflies is this steep.
_WINGS = (1e-4, 5.0)


class S3Family(Family):
    """ln(σ0·√years/scale), C− and C+."""

    typical = (0.0, 0.8, 0.2)
    drift = (1.0, 0.3, 0.2)
    butterfly_reach = 2.0

    def bounds(self, quotes: SliceVols, scale: float) -> tuple[list[float], list[float]]:
        return [-3.0, _WINGS[0], _WINGS[0]], [3.0, _WINGS[1], _WINGS[1]]

    def variances(self, rows: Floats, log_moneyness: Floats, scale: float) -> Floats:
        level, put, call = rows.T[:, :, None]
        deviation = scale * np.exp(level)
        shape = s3_shape(log_moneyness / deviation, call - put, 2 * put * call)
        return np.asarray(deviation**2 * shape.variance)

    def smile(self, row: Floats, years: float, scale: float, span: object = None) -> S3Smile:
        return S3Smile.from_jump_wings(years, scale * math.exp(row[0]) / years**0.5, *row[1:])

    def without_butterflies(self, row: Floats, years: float, scale: float) -> Floats:
        return flattened(
            lambda share: row * [1, share, share],
            lambda x: self.smile(x, years, scale).is_butterfly_free,
        )


MODEL = Model(
    S3Smile, RoundSettings, lambda request, settings: fit_in_rounds(request, S3Family(), settings)
)
