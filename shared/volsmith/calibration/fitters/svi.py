"""The `svi` model: SVI smiles by the three-round fit, started from a search over the vertex."""

import math

import numpy as np

from volsmith.arrays import Floats
from volsmith.calibration.fitters.three_rounds.family import Family, RoundSettings, flattened
from volsmith.calibration.fitters.three_rounds.rounds import fit_in_rounds
from volsmith.calibration.model import Model
from volsmith.market.vols import SliceVols
from volsmith.smiles.asymptotics import LEE_BOUND
from volsmith.smiles.svi import SviSmile

_FLATTEST_WING = 1e-4
# No vol is below a fifth of the ATM vol, even where no quote says otherwise.
_LEAST_LEVEL = 2 * math.log(0.2)
# Where the quotes show their trough, the smile's is no lower than this share of it. Otherwise a fit
# can win the many put strikes by giving up the few calls.
_TROUGH_SHARE = 0.85
# The vertices tried for a start: m and σ, in ATM deviations.
_CENTRES, _WIDTHS = (
    axis.reshape(-1, 1)
    for axis in np.meshgrid(np.sinh(np.linspace(-2, 2, 21)), np.geomspace(0.1, 6, 6))
)
# A start needs only the outline of the quotes.
_START_QUOTES = 32


class SviFamily(Family):
    """ln(least variance), the two wing slopes, m and ln σ, all with `scale` as the unit.

    Within their bounds the variance is positive and the wings meet Lee's bound.
    """

    typical = (-0.1, 0.8, 0.3, 0.3, 0.0)
    drift = (1.0, 0.4, 0.4, 0.7, 0.7)
    butterfly_reach = 2.0
    butterfly_points = 64

    def bounds(self, quotes: SliceVols, scale: float) -> tuple[list[float], list[float]]:
        steepest = 0.999 * LEE_BOUND / scale
        least, trough = _LEAST_LEVEL, int(quotes.vol.argmin())
        if 2 <= trough < len(quotes) - 2:
            least = max(
                least, math.log(_TROUGH_SHARE**2 * quotes.total_variance[trough] / scale**2)
            )
        return [least, _FLATTEST_WING, _FLATTEST_WING, -20.0, -4.0], [4, steepest, steepest, 20, 4]

    def variances(self, rows: Floats, log_moneyness: Floats, scale: float) -> Floats:
        a, b, tilt, m, sigma = _raw(rows.T[:, :, None], scale)
        offset = log_moneyness - m
        return np.asarray(a + tilt * offset + b * np.sqrt(offset * offset + sigma * sigma))

    def starts(self, quotes: SliceVols, scale: float) -> list[Floats]:
        """The best vertex on a grid, with the other three parameters by linear least squares.

        The bad local minima lie in m and σ, so a search over both steps over them (Zeliade,
        *Quasi-explicit calibration of Gatheral's SVI model*).
        """
        if len(quotes) < len(self.typical):
            return []
        some = np.linspace(0, len(quotes) - 1, min(len(quotes), _START_QUOTES)).astype(int)
        variance = quotes.total_variance[some] / scale**2
        weight = quotes.vol[some] / (variance * quotes.error[some])
        offset = quotes.log_moneyness[some] / scale - _CENTRES
        root = np.sqrt(offset**2 + _WIDTHS**2)
        basis = np.stack((np.ones_like(root), (root - offset) / 2, (root + offset) / 2), 1) * weight
        normal = basis @ basis.transpose(0, 2, 1) * (1 + 1e-12 * np.eye(3))
        linear = np.linalg.solve(normal, (basis @ (variance * weight))[:, :, None])
        linear[:, 1:] = np.clip(linear[:, 1:], _FLATTEST_WING, LEE_BOUND / scale)
        misfit = variance * weight - (linear[:, 1:] * basis[:, 1:]).sum(axis=1)
        level = misfit @ weight / (weight @ weight)
        put, call = linear[:, 1, 0], linear[:, 2, 0]
        least = np.maximum(level + _WIDTHS[:, 0] * np.sqrt(put * call), math.exp(_LEAST_LEVEL))
        level = least - _WIDTHS[:, 0] * np.sqrt(put * call)
        best = np.argmin(((misfit - level[:, None] * weight) ** 2).sum(axis=1))
        vertex = _CENTRES[best, 0], math.log(_WIDTHS[best, 0])
        return [np.array([math.log(least[best]), put[best], call[best], *vertex])]

    def smile(self, row: Floats, years: float, scale: float, span: object = None) -> SviSmile:
        a, b, tilt, m, sigma = map(float, _raw(row, scale))
        return SviSmile(years, a, b, tilt / b, m, sigma)

    def without_butterflies(self, row: Floats, years: float, scale: float) -> Floats:
        at_the_money = self.variances(row[None], np.zeros(1), scale)[0, 0] / scale**2

        def shrunk(share: float) -> Floats:
            least = share * math.exp(row[0]) + (1 - share) * at_the_money
            return np.array([math.log(least), *(share * row[1:3]), *row[3:]])

        return flattened(shrunk, lambda x: self.smile(x, years, scale).is_butterfly_free)


def _raw(parameters: Floats, scale: float) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """a, b, b·ρ, m and σ."""
    log_least, put, call, centre, log_width = parameters
    width = np.exp(log_width)
    a = (np.exp(log_least) - width * np.sqrt(put * call)) * scale**2
    return a, (call + put) * (scale / 2), (call - put) * (scale / 2), centre * scale, width * scale


MODEL = Model(
    SviSmile, RoundSettings, lambda request, settings: fit_in_rounds(request, SviFamily(), settings)
)
