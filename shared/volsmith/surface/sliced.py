"""A surface made of one smile per expiry, joined in clock time at fixed log-moneyness."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import get_args

import numpy as np

from volsmith.arrays import Floats, freeze_fields, positive
from volsmith.errors import InputError
from volsmith.kernels._spline import SplineStack
from volsmith.market.clock import VolClock
from volsmith.smiles.protocol import Smile, SmileJet, SurfaceJet
from volsmith.smiles.spline import SplineSmile
from volsmith.surface.between import between_nodes
from volsmith.surface.interpolation import Interpolation


@dataclass(frozen=True, slots=True, eq=False)
class SlicedSurface:
    """Before the first expiry, its smile shrinks in proportion to clock time.

    After the last, every strike gains `far_variance_rate` per unit of clock time, so the skew
    decays as 1/T (Fengler 2010, section 5.1).
    """

    expiries: Floats
    smiles: tuple[Smile, ...]
    clock: VolClock
    far_variance_rate: float
    interpolation: Interpolation = "linear"
    # The compiled form, for splines joined linearly.
    splines: SplineStack | None = field(init=False, repr=False)

    def __post_init__(self) -> None:
        freeze_fields(self, "expiries")
        times = self.clock.time(positive("expiries", self.expiries))
        if not self.smiles or times.shape != (len(self.smiles),) or (np.diff(times) <= 0).any():
            raise InputError("A surface needs increasing expiries, with a smile each.", "expiries")
        positive("far_variance_rate", self.far_variance_rate)
        if self.interpolation not in get_args(Interpolation):
            raise InputError(f"{self.interpolation!r} is no interpolation.", "interpolation")
        splines = [smile for smile in self.smiles if isinstance(smile, SplineSmile)]
        stack = None
        if len(splines) == len(self.smiles) and self.interpolation == "linear":
            knots, pieces = [s.knots for s in splines], [s.pieces for s in splines]
            stack = SplineStack(knots, pieces, times, self.far_variance_rate)
        object.__setattr__(self, "splines", stack)

    @classmethod
    def through(
        cls,
        expiries: Sequence[float] | Floats,
        smiles: Sequence[Smile],
        clock: VolClock,
        interpolation: Interpolation = "linear",
    ) -> "SlicedSurface":
        """The surface whose ATM variance goes on growing at its average rate so far."""
        rate = smiles[-1].total_variance(np.zeros(1))[0] / clock.time(expiries[-1])
        return cls(np.asarray(expiries), tuple(smiles), clock, float(rate), interpolation)

    @property
    def time_nodes(self) -> Floats:
        return np.union1d(self.expiries, self.clock.years[1:])

    def total_variance(self, log_moneyness: Floats, years: Floats) -> Floats:
        times = self.clock.time(years)
        if self.splines is not None:
            return self.splines.total_variance(log_moneyness, times)
        variance: Floats = self._joined(log_moneyness, times, entries=1)[0][0]
        return variance

    def jet(self, log_moneyness: Floats, years: Floats) -> SurfaceJet:
        times = self.clock.time(years)
        if self.splines is not None:
            *smile, rate = self.splines.jet(log_moneyness, times)
        else:
            (*smile,), rate = self._joined(log_moneyness, times, entries=3)
        return SurfaceJet(SmileJet(*smile), rate * self.clock.speed(years))

    def _joined(self, log_moneyness: Floats, times: Floats, entries: int) -> tuple[Floats, Floats]:
        def smile(index: int, k: Floats) -> Sequence[Floats]:
            chosen = self.smiles[index]
            return chosen.jet(k) if entries > 1 else [chosen.total_variance(k)]

        nodes = self.clock.time(self.expiries)
        values, rate = between_nodes(
            self.interpolation, nodes, smile, entries, log_moneyness, times
        )
        rate = np.where(times <= nodes[0], values[0] / nodes[0], rate)
        values *= np.minimum(times / nodes[0], 1.0)
        values[0] += self.far_variance_rate * np.maximum(times - nodes[-1], 0.0)
        return values, np.where(times > nodes[-1], self.far_variance_rate, rate)
