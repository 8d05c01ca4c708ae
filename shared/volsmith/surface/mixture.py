"""The mixture surface: expiries joined in time (Bloomberg 2017, section 14.2)."""

from dataclasses import dataclass, field
from typing import Literal, get_args

import numpy as np

from volsmith.arrays import Floats, Ints, freeze_fields, positive
from volsmith.errors import InputError
from volsmith.market.clock import VolClock
from volsmith.smiles.mixture import Mixture, MixtureSmiles, MixtureTails, Sections
from volsmith.smiles.protocol import SmileJet, SurfaceJet, VarianceSurface
from volsmith.surface.mixture_long_end import MixtureLongEnd
from volsmith.surface.sliced import SlicedSurface

MixtureInterpolation = Literal["parameters", "hermite"]

# The step of a time derivative, as a share of the time to expiry or of the gap between nodes.
_TIME_STEP = 1e-4


@dataclass(frozen=True, slots=True, eq=False)
class MixtureSurface:
    """A mixture for each expiry. All of the paper's rules in time run on the clock.

    `parameters` interpolates the mixtures themselves. `hermite` interpolates their total variances
    by a monotone cubic, and holds vol flat before the first.
    """

    expiries: Floats
    mixtures: tuple[Mixture, ...]
    clock: VolClock = field(default_factory=VolClock.calendar)
    tails: MixtureTails = field(default_factory=MixtureTails)
    long_end: MixtureLongEnd = field(default_factory=MixtureLongEnd)
    interpolation: MixtureInterpolation = "parameters"
    _listed: Sections = field(init=False, repr=False)
    _hermite: SlicedSurface | None = field(init=False, repr=False)

    def __post_init__(self) -> None:
        freeze_fields(self, "expiries")
        if check_expiries(self.expiries) != len(self.mixtures):
            raise InputError("A mixture surface needs one mixture for each expiry.", "mixtures")
        if len({len(mixture.weights) for mixture in self.mixtures}) != 1:
            raise InputError("Every expiry needs the same number of components.", "mixtures")
        if self.interpolation not in get_args(MixtureInterpolation):
            raise InputError("interpolation must be parameters or hermite.", "interpolation")
        listed = Sections.of(self.mixtures, self.clock.time(self.expiries), self.tails)
        hermite = None
        if self.interpolation == "hermite":
            columns = np.arange(len(self.expiries))[:, None]
            smiles = tuple(MixtureSmiles(listed.take(column), self.tails) for column in columns)
            # The far rate is never used, because the long end takes over.
            hermite = SlicedSurface(self.expiries, smiles, self.clock, 1.0, "monotone-cubic")
        object.__setattr__(self, "_listed", listed)
        object.__setattr__(self, "_hermite", hermite)

    @property
    def time_nodes(self) -> Floats:
        # Past its last node the clock keeps a fixed lead on the calendar.
        lead = self.clock.times[-1] - self.clock.years[-1]
        times = self.long_end.reference_times[1:]
        guided = np.where(
            times > self.clock.times[-1],
            times - lead,
            np.interp(times, self.clock.times, self.clock.years),
        )
        return np.unique(np.concatenate((self.expiries, self.clock.years[1:], guided)))

    def total_variance(self, log_moneyness: Floats, years: Floats) -> Floats:
        if self._hermite is None:
            smiles, columns = self._smiles(years)
            return smiles.total_variance(log_moneyness, columns)
        late = years > self.expiries[-1]
        variance = self._hermite.total_variance(log_moneyness, years)
        smiles, columns = self._smiles(years[late])
        variance[late] = smiles.total_variance(log_moneyness[late], columns)
        return variance

    def jet(self, log_moneyness: Floats, years: Floats) -> SurfaceJet:
        if self._hermite is None:
            return self._parameter_jet(log_moneyness, years)
        late = years > self.expiries[-1]
        smile, rate = self._hermite.jet(log_moneyness, years)
        entries = np.array((*smile, rate))
        smile, rate = self._parameter_jet(log_moneyness[late], years[late])
        entries[:, late] = (*smile, rate)
        return SurfaceJet(SmileJet(*entries[:3]), entries[3])

    def sections(self, years: Floats) -> Sections:
        """The mixture's parameters at each time."""
        nodes, times = self._listed.damping_time, self.clock.time(years)
        early, late = times < nodes[0], times > nodes[-1]
        sections = self._between(np.clip(times, nodes[0], nodes[-1]))
        if early.any():
            columns = np.flatnonzero(early)
            sections = sections.put(columns, self._early(sections.take(columns), times[early]))
        if late.any():
            columns = np.flatnonzero(late)
            beyond = self.long_end.sections(sections.take(columns), nodes[-1], times[late])
            sections = sections.put(columns, beyond)
        return sections

    def kinks(self, years: float) -> Floats:
        """The log-moneynesses at which damping puts a kink or a jump in the smile."""
        if not self.tails.damping_moneyness or years > self.expiries[-1]:
            return np.empty(0)
        if self._hermite is None:
            sections = self.sections(np.array([years]))
        else:
            after = int(np.searchsorted(self.expiries, years))
            sections = self._listed.take(np.arange(max(after - 1, 0), after + 1))
        jumps = np.full(np.count_nonzero(sections.elapsed < 1), self.tails.damping_moneyness)
        edges = np.append(sections.damping_edge, jumps)
        return np.log(np.unique(edges)) if sections.hazard.any() else np.empty(0)

    def _parameter_jet(self, log_moneyness: Floats, years: Floats) -> SurfaceJet:
        smiles, columns = self._smiles(years)
        return with_rate(self, log_moneyness, years, smiles.jet(log_moneyness, columns))

    def _smiles(self, years: Floats) -> tuple[MixtureSmiles, Ints]:
        distinct, columns = np.unique(years, return_inverse=True)
        return MixtureSmiles(self.sections(distinct), self.tails), columns

    def _between(self, times: Floats) -> Sections:
        nodes = self._listed.damping_time
        after = np.searchsorted(nodes, times)
        if (nodes[after] == times).all():
            return self._listed.take(after)
        after = np.maximum(after, 1)
        start, end = self._listed.take(after - 1), self._listed.take(after)
        first, last = nodes[after - 1], nodes[after]
        share = (times - first) / (last - first)
        root_share = share * (np.sqrt(last) + np.sqrt(first)) / (np.sqrt(times) + np.sqrt(first))

        def in_squares(early: Floats, late: Floats) -> Floats:
            return np.sqrt((1 - share) * early**2 + share * late**2)

        gaps = in_squares(np.diff(start.log_means, axis=0), np.diff(end.log_means, axis=0))
        linear = Sections(*((1 - share) * a + share * b for a, b in zip(start, end, strict=True)))
        return linear._replace(
            weights=(1 - root_share) * start.weights + root_share * end.weights,
            deviations=in_squares(start.deviations, end.deviations),
        ).with_log_means(np.vstack((np.zeros_like(times), np.cumsum(gaps, axis=0))))

    def _early(self, first: Sections, times: Floats) -> Sections:
        elapsed = times / first.damping_time
        sections = first.scaled(np.sqrt(elapsed))
        if self.tails.damping_moneyness:
            return sections._replace(elapsed=elapsed)
        return sections._replace(hazard=first.hazard * elapsed)


def check_expiries(expiries: Floats) -> int:
    """Gives their number."""
    positive("expiries", expiries)
    if expiries.ndim != 1 or not expiries.size or (np.diff(expiries) <= 0).any():
        raise InputError("A surface needs at least one expiry, in increasing order.", "expiries")
    return len(expiries)


def with_rate(
    surface: VarianceSurface, log_moneyness: Floats, years: Floats, smile: SmileJet
) -> SurfaceJet:
    """Adds ∂w/∂T by a second-order difference that stays between two of the surface's nodes.

    The wings' joins and the long end's roots all move with time, and this follows them.
    """
    nodes = np.concatenate(([0.0], surface.time_nodes, [np.inf]))
    after = np.searchsorted(nodes, years)
    step = _TIME_STEP * np.minimum(years, nodes[after] - nodes[after - 1])
    step = np.where(years - 3 * step > nodes[after - 1], -step, step)
    near, far = (surface.total_variance(log_moneyness, years + n * step) for n in (1, 2))
    return SurfaceJet(smile, (4 * near - far - 3 * smile.variance) / (2 * step))
