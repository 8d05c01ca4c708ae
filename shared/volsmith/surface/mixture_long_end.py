"""The mixture past its last expiry (Bloomberg 2017, section 14.2, long-term extrapolation)."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal, get_args

import numpy as np

from volsmith.arrays import Floats, Ints, finite, freeze_fields, positive, require
from volsmith.errors import InputError
from volsmith.smiles.mixture import Sections

AtmGuide = Literal["none", "heston", "reference"]
# Turns sections and an amount for each into adjusted sections, whose ATM vol rises with the amount.
Adjustment = Callable[[Sections, Floats], Sections]

_MOST_HAZARD = 10.0
_LEAST_SCALE = 1e-9
_ROOT_STEPS = 60
_ROOT_TOLERANCE = 1e-14


def _none() -> Floats:
    return np.empty(0)


@dataclass(frozen=True, slots=True, eq=False)
class MixtureLongEnd:
    """What guides the ATM vol. Times are clock times.

    `heston` uses V₀, θ and κ as a floor. The paper's floor jumps at the last expiry by the error of
    its fit; if `is_anchored`, that error fades away as in equation (7) instead.
    `reference` follows the given total variances by equation (7).
    """

    guide: AtmGuide = "none"
    initial_variance: float = 0.0
    long_variance: float = 0.0
    mean_reversion: float = 0.0
    is_anchored: bool = True
    reference_times: Floats = field(default_factory=_none)
    reference_variances: Floats = field(default_factory=_none)
    survival_floor: float = 0.5
    lowest_beta: float = 0.1
    highest_beta: float = 10.0

    def __post_init__(self) -> None:
        freeze_fields(self, "reference_times", "reference_variances")
        if self.guide not in get_args(AtmGuide):
            raise InputError(f"guide must be one of {', '.join(get_args(AtmGuide))}.", "guide")
        if self.guide == "heston":
            positive("heston", (self.initial_variance, self.long_variance, self.mean_reversion))
        times = positive("reference_times", self.reference_times)
        if (
            times.shape != positive("reference_variances", self.reference_variances).shape
            or (np.diff(times) <= 0).any()
            or (self.guide == "reference" and not times.size)
        ):
            raise InputError("A reference needs increasing times, each with a variance.", "guide")
        for name in ("survival_floor", "lowest_beta"):
            share = finite(name, getattr(self, name))
            require(name, share, (share >= 0) & (share <= 1), "from 0 to 1")
        positive("beta", (self.lowest_beta, self.survival_floor, self.highest_beta - 1))

    def sections(self, last: Sections, last_time: float, times: Floats) -> Sections:
        """The sections at `times`, from a copy of the `last` one for each."""
        growth = times / last_time
        lost = (1 - self.survival_floor) * -np.expm1(last.hazard * (1 - growth))
        sections = last.scaled(np.sqrt(growth))._replace(
            hazard=last.hazard - np.log1p(-lost), damping_edge=np.zeros_like(times)
        )
        if self.guide == "none":
            return sections
        miss = np.sqrt(last.atm_variance() / last_time) - self._level(np.array([last_time]))
        is_anchored = self.is_anchored or self.guide == "reference"
        vol = self._level(times) + is_anchored * miss / np.sqrt(growth)
        target = np.maximum(vol, _LEAST_SCALE) ** 2 * times
        if self.guide == "heston":
            target = np.maximum(target, sections.atm_variance())
        return self._match(sections, target)

    def _level(self, times: Floats) -> Floats:
        if self.guide == "heston":
            share = heston_share(self.mean_reversion * times)
            return np.sqrt(self.long_variance * (1 - share) + self.initial_variance * share)
        held = np.clip(times, self.reference_times[0], self.reference_times[-1])
        return np.sqrt(np.interp(held, self.reference_times, self.reference_variances) / held)

    def _match(self, sections: Sections, target: Floats) -> Sections:
        """Meets each ATM variance by β if that can, or else by the hazard rate, or else by η."""
        matched, failed = _solve(sections, target, _scale_vols, self.lowest_beta, self.highest_beta)
        if not failed.size:
            return matched
        rest = sections.take(failed)
        rest = _scale_vols(rest, np.sqrt(target[failed] / rest.atm_variance()))
        # Each fall-back starts where the one before it gave up: no default, and then one mean.
        for adjust, lowest, highest in (
            (_set_hazard, 0.0, _MOST_HAZARD),
            (_scale_gaps, 0.0, 1.0),
            (_scale_vols, _LEAST_SCALE, 1.0),
        ):
            rest, still = _solve(rest, target[failed], adjust, lowest, highest)
            matched = matched.put(failed, rest)
            rest, failed = rest.take(still), failed[still]
        return matched


def heston_share(reversion_times: Floats) -> Floats:
    """(1 − e^−κt)/κt: the share of equation (5)'s ATM variance that is the initial one."""
    return -np.expm1(-reversion_times) / reversion_times


def _scale_vols(sections: Sections, beta: Floats) -> Sections:
    return sections._replace(deviations=sections.deviations * beta)


def _set_hazard(sections: Sections, hazard: Floats) -> Sections:
    return sections._replace(hazard=hazard)


def _scale_gaps(sections: Sections, scale: Floats) -> Sections:
    return sections.with_log_means(sections.log_means * scale)


def _solve(
    sections: Sections, target: Floats, adjust: Adjustment, lowest: float, highest: float
) -> tuple[Sections, Ints]:
    """Adjusted sections, and the columns that stopped at a bound short of their target.

    It is regula falsi with the Illinois rule.
    """

    def miss(amount: Floats) -> Floats:
        return np.sqrt(adjust(sections, amount).atm_variance() / target) - 1

    old, new = np.full_like(target, lowest), np.full_like(target, highest)
    old_miss, new_miss = miss(old), miss(new)
    failed = (old_miss > 0) | (new_miss < 0)
    new = np.where(old_miss > 0, old, new)
    for _ in range(_ROOT_STEPS):
        live = ~failed & (np.abs(new_miss) > _ROOT_TOLERANCE)
        if not live.any():
            break
        guess = new - live * new_miss * (new - old) / np.where(live, new_miss - old_miss, 1.0)
        guess_miss = miss(guess)
        crossed = guess_miss * new_miss < 0
        old, old_miss = np.where(crossed, new, old), np.where(crossed, new_miss, old_miss / 2)
        new, new_miss = guess, guess_miss
    return adjust(sections, new), np.flatnonzero(failed)
