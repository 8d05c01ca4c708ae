"""One mixture for the whole surface, whose vols have Nelson-Siegel term structures.

It is section 6 of *Documentation of Local Volatility Surface* (2017), after Brigo and Mercurio.
"""

from dataclasses import dataclass, field

import numpy as np

from volsmith.arrays import Floats, Ints, finite, freeze_fields, positive
from volsmith.errors import InputError
from volsmith.market.clock import VolClock
from volsmith.smiles.mixture import PLAIN_TAILS, MixtureSmiles, Sections, check_components
from volsmith.smiles.protocol import SurfaceJet
from volsmith.surface.mixture import check_expiries, with_rate
from volsmith.surface.mixture_long_end import heston_share


@dataclass(frozen=True, slots=True, eq=False)
class MixtureTermSurface:
    """A component's vol is level + slope·(1 − e^−x)/x + bend·e^−x, with x = T/decay_time.

    `means` hold at the first expiry. Their log-gaps grow after it as T to the power `mean_growth`,
    which is zero in the paper. Before it vols are flat and the gaps shrink as √T, so that the
    distribution starts from the spot.
    """

    expiries: Floats
    weights: Floats
    means: Floats
    levels: Floats
    slopes: Floats
    bends: Floats
    decay_times: Floats
    mean_growth: float = 0.0
    clock: VolClock = field(default_factory=VolClock.calendar)

    def __post_init__(self) -> None:
        curves = ("levels", "slopes", "bends", "decay_times")
        freeze_fields(self, "expiries", "weights", "means", *curves)
        check_expiries(self.expiries)
        check_components(self.weights, self.means)
        if any(finite(name, getattr(self, name)).shape != self.weights.shape for name in curves):
            raise InputError("Each component needs four Nelson-Siegel coefficients.", "levels")
        positive("decay_times", self.decay_times)
        # Every vol is an average of these three.
        middle = self.levels + self.slopes
        positive("levels and their sums with slopes and bends", (self.levels, middle))
        positive("levels and their sums with slopes and bends", middle + self.bends)
        if not 0 <= self.mean_growth <= 1:
            raise InputError("mean_growth must be from 0 to 1.", "mean_growth")

    @property
    def time_nodes(self) -> Floats:
        return np.union1d(self.expiries, self.clock.years[1:])

    def total_variance(self, log_moneyness: Floats, years: Floats) -> Floats:
        smiles, columns = self._smiles(years)
        return smiles.total_variance(log_moneyness, columns)

    def jet(self, log_moneyness: Floats, years: Floats) -> SurfaceJet:
        smiles, columns = self._smiles(years)
        return with_rate(self, log_moneyness, years, smiles.jet(log_moneyness, columns))

    def _smiles(self, years: Floats) -> tuple[MixtureSmiles, Ints]:
        distinct, columns = np.unique(years, return_inverse=True)
        times, first = self.clock.time(distinct), self.clock.time(self.expiries[0])
        held = np.maximum(times, first)
        loadings = nelson_siegel_loadings(held / self.decay_times[:, None])
        vols = np.einsum("cn,cnt->nt", (self.levels, self.slopes, self.bends), loadings)
        spread = (held / first) ** self.mean_growth * np.sqrt(times / held)
        levels = np.outer(np.log(self.means), spread)
        zero, one = np.zeros_like(times), np.ones_like(times)
        sections = Sections(
            np.outer(self.weights, one), levels, vols * np.sqrt(times),
            hazard=zero, damping_edge=zero, damping_time=times, elapsed=one,
            lowest_quoted=zero, highest_quoted=zero,
        )  # fmt: skip
        return MixtureSmiles(sections.with_log_means(levels), PLAIN_TAILS), columns


def nelson_siegel_loadings(x: Floats) -> Floats:
    """What multiplies the level, the slope and the bend."""
    return np.array((np.ones_like(x), heston_share(x), np.exp(-x)))
