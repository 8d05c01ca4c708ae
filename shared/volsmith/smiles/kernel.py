"""The Nadaraya-Watson smile: a Gaussian-weighted average of the quotes' vols."""

from dataclasses import dataclass

import numpy as np

from volsmith.arrays import Floats, finite, freeze_fields, positive
from volsmith.errors import InputError
from volsmith.smiles.protocol import SmileJet
from volsmith.smiles.taylor import Taylor

# Bounds the table of weights, which has an entry for each quote and each point asked for.
_TABLE_ENTRIES = 1 << 17


def kernel_weights(distance: Floats, weights: Floats) -> Floats:
    """Each row's weights, summing to one, for `distance` in bandwidths."""
    exponent = -(distance**2) / 2
    table = weights * np.exp(exponent - exponent.max(axis=1, keepdims=True))
    return np.asarray(table / table.sum(axis=1, keepdims=True))


@dataclass(frozen=True, slots=True, eq=False)
class KernelSmile:
    """`deviations` are the quotes' vol·√years.

    Distance, and so `bandwidth`, is in asinh(k/`scale`), which widens the window in the wings,
    where strikes are sparse. Past the last quote the smile levels off at that quote's vol.
    """

    log_moneyness: Floats
    deviations: Floats
    weights: Floats
    scale: float
    bandwidth: float

    def __post_init__(self) -> None:
        freeze_fields(self, "log_moneyness", "deviations", "weights")
        k = finite("log_moneyness", self.log_moneyness)
        for name in ("deviations", "weights", "scale", "bandwidth"):
            positive(name, getattr(self, name))
        if not (k.size and (k.size,) == k.shape == self.deviations.shape == self.weights.shape):
            raise InputError(
                "A kernel smile needs a deviation and a weight for each quote.", "deviations"
            )

    def total_variance(self, log_moneyness: Floats) -> Floats:
        return self.jet(log_moneyness).variance

    def jet(self, log_moneyness: Floats) -> SmileJet:
        root = np.hypot(log_moneyness, self.scale)
        position = Taylor(
            np.arcsinh(log_moneyness / self.scale), 1 / root, -log_moneyness / root**3
        )
        position = position / self.bandwidth
        pieces = 1 + log_moneyness.size * self.weights.size // _TABLE_ENTRIES
        averages = np.hstack([self._average(at) for at in np.array_split(position.value, pieces)])
        deviation = position.through(*averages)
        return (deviation * deviation).jet()

    def _average(self, position: Floats) -> Floats:
        """The average and its two derivatives, which are its joint cumulants with the centres."""
        centres = np.arcsinh(self.log_moneyness / self.scale) / self.bandwidth
        table = kernel_weights(position[:, None] - centres, self.weights)
        mean = table @ self.deviations
        offset = centres - (table @ centres)[:, None]
        moment = table * (self.deviations - mean[:, None]) * offset
        return np.array([mean, moment.sum(axis=1), (moment * offset).sum(axis=1)])
