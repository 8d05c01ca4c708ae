"""The lognormal mixture with a default state (Bloomberg 2017, sections 13 and 14.1)."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, get_args

import numpy as np

from volsmith.arrays import Floats, Ints, finite, freeze_fields, positive, require
from volsmith.errors import InputError
from volsmith.kernels.black import black_vol
from volsmith.kernels.mixture import MOST_COMPONENTS, survivor_values
from volsmith.smiles import mixture_wings
from volsmith.smiles.density import jet_from_distribution
from volsmith.smiles.protocol import SmileJet

Wings = Literal["lee", "lee-vol", "bdk"]

# A wing starts before prices underflow: within so many of a component's deviations, and this far.
_LAST_DEVIATION, _LAST_LOG_MONEYNESS = 30.0, 100.0
# With every deviation past this, prices are too close to their upper bound to imply a vol.
_SATURATED_DEVIATION = 10.0
_ROUNDING = 1e-9


@dataclass(frozen=True, slots=True, eq=False)
class Mixture:
    """One expiry's p, ξ, Σ and Q, in order of mean, and the log-moneyness range of its quotes."""

    weights: Floats
    means: Floats
    deviations: Floats
    default_probability: float = 0.0
    lowest_quoted: float = 0.0
    highest_quoted: float = 0.0

    def __post_init__(self) -> None:
        freeze_fields(self, "weights", "means", "deviations")
        check_components(self.weights, self.means, self.default_probability)
        if positive("deviations", self.deviations).shape != self.weights.shape:
            raise InputError("Each component of a mixture needs a deviation.", "deviations")
        finite("quoted range", (self.lowest_quoted, self.highest_quoted))


def check_components(weights: Floats, means: Floats, default_probability: float = 0.0) -> None:
    if weights.ndim != 1 or weights.shape != means.shape or len(weights) > MOST_COMPONENTS:
        raise InputError(
            f"A mixture has up to {MOST_COMPONENTS} components, each with a weight and a mean.",
            "weights",
        )
    total = positive("weights", weights).sum() + default_probability
    if not (default_probability >= 0 and abs(total - 1) < _ROUNDING):
        raise InputError("A mixture's weights and default probability must sum to one.", "weights")
    if abs(weights @ positive("means", means) - 1) > _ROUNDING or (np.diff(means) < 0).any():
        raise InputError("A mixture's means must be in order, and average to the forward.", "means")


@dataclass(frozen=True, slots=True)
class MixtureTails:
    """How a mixture's smile is changed far from the money.

    The wings start `put_deviations` and `call_deviations` out, at `vol_multiple` times the ATM vol.
    The exponents are μ of the `bdk` wings. The hazard rate is damped below `damping_moneyness`,
    and not at all if that is zero.
    """

    wings: Wings = "lee"
    vol_multiple: float = 3.0
    put_deviations: float = 4.0
    call_deviations: float = 5.0
    put_exponent: float = 2.0
    call_exponent: float = 2.0
    damping_moneyness: float = 0.9

    def __post_init__(self) -> None:
        if self.wings not in get_args(Wings):
            raise InputError(f"wings must be one of {', '.join(get_args(Wings))}.", "wings")
        for name in ("vol_multiple", "put_deviations", "call_deviations", "call_exponent"):
            positive(name, getattr(self, name))
        exponent = finite("put_exponent", self.put_exponent)
        require("put_exponent", exponent, exponent > 1, "more than 1")
        edge = finite("damping_moneyness", self.damping_moneyness)
        require("damping_moneyness", edge, (edge >= 0) & (edge < 1), "from 0 to under 1")


# The mixture as it is: no damping, and wings only from where its prices would underflow.
PLAIN_TAILS = MixtureTails(put_deviations=1e3, call_deviations=1e3, damping_moneyness=0.0)


class Sections(NamedTuple):
    """Mixtures at several times, a column each, with components given that the stock survives.

    `hazard` is λt. It is damped below the moneyness `damping_edge`, over `damping_time`. Before the
    first expiry `elapsed` is t/T₁, and the other three are that expiry's; later it is one.
    """

    weights: Floats
    log_means: Floats
    deviations: Floats
    hazard: Floats
    damping_edge: Floats
    damping_time: Floats
    elapsed: Floats
    lowest_quoted: Floats
    highest_quoted: Floats

    @classmethod
    def of(cls, mixtures: tuple[Mixture, ...], times: Floats, tails: MixtureTails) -> "Sections":
        def stacked(name: str) -> Floats:
            return np.stack([getattr(mixture, name) for mixture in mixtures], axis=-1)

        survival, lowest = stacked("weights").sum(axis=0), stacked("lowest_quoted")
        return cls(
            stacked("weights") / survival,
            np.log(stacked("means") * survival),
            stacked("deviations"),
            -np.log1p(-stacked("default_probability")),
            np.minimum(np.exp(np.minimum(lowest, 0.0)), tails.damping_moneyness),
            times,
            np.ones_like(times),
            lowest,
            stacked("highest_quoted"),
        )

    def take(self, columns: Ints) -> "Sections":
        return Sections(*(field.take(columns, axis=-1) for field in self))

    def put(self, columns: Ints, others: "Sections") -> "Sections":
        merged = Sections(*(field.copy() for field in self))
        for whole, part in zip(merged, others, strict=True):
            whole[..., columns] = part
        return merged

    def scaled(self, scale: Floats) -> "Sections":
        """Every width in log-moneyness times `scale`, as when time is multiplied by its square."""
        return self._replace(
            deviations=self.deviations * scale,
            lowest_quoted=self.lowest_quoted * scale,
            highest_quoted=self.highest_quoted * scale,
        ).with_log_means(self.log_means * scale)

    def with_log_means(self, levels: Floats) -> "Sections":
        """Log-means with the gaps η of `levels`, placed so that they reprice the forward."""
        levels = levels - levels[-1]
        return self._replace(log_means=levels - np.log((self.weights * np.exp(levels)).sum(axis=0)))

    def atm_variance(self) -> Floats:
        sections, excess = self._unsaturated()
        zero = np.zeros_like(self.hazard)
        return excess * _implied_variance(zero, _distribution(sections, zero, self.hazard)[0])

    def _unsaturated(self) -> tuple["Sections", Floats]:
        """Sections whose prices still imply vols, and the factor that restores their variance."""
        excess = np.maximum(self.deviations.min(axis=0) / _SATURATED_DEVIATION, 1.0)
        return self._replace(deviations=self.deviations / excess), excess**2


@dataclass(frozen=True, slots=True, eq=False)
class MixtureSmiles:
    """Sections as smiles. Each point names its section in `columns`, the first by default."""

    sections: Sections
    tails: MixtureTails

    def total_variance(self, log_moneyness: Floats, columns: Ints | None = None) -> Floats:
        return self._evaluate(log_moneyness, columns, with_derivatives=False).variance

    def jet(self, log_moneyness: Floats, columns: Ints | None = None) -> SmileJet:
        return self._evaluate(log_moneyness, columns, with_derivatives=True)

    def joins(self) -> tuple[Floats, Floats]:
        """Where each section's wings start: as in section 14.1, but never among its quotes."""
        sections, tails = self.sections, self.tails
        deviation = tails.vol_multiple * np.sqrt(sections.atm_variance())
        low = -deviation * (tails.put_deviations + deviation / 2)
        high = deviation * (tails.call_deviations + deviation / 2)
        reach = _LAST_DEVIATION * sections.deviations
        lowest = np.maximum((sections.log_means - reach).min(axis=0), -_LAST_LOG_MONEYNESS)
        highest = np.minimum((sections.log_means + reach).max(axis=0), _LAST_LOG_MONEYNESS)
        return (
            np.maximum(np.minimum(low, sections.lowest_quoted), lowest),
            np.minimum(np.maximum(high, sections.highest_quoted), highest),
        )

    def _evaluate(self, k: Floats, columns: Ints | None, *, with_derivatives: bool) -> SmileJet:
        columns = np.zeros(len(k), dtype=np.int64) if columns is None else columns
        low, high = self.joins()
        inner = np.clip(k, low[columns], high[columns])
        sections, excess = self.sections._unsaturated()
        sections = sections.take(columns)
        hazard = _damped_hazard(sections, inner, self.tails.damping_moneyness)
        price, tail, density = _distribution(sections, inner, *hazard)
        jet = np.zeros((3, len(k)))
        jet[0] = _implied_variance(inner, price)
        wing = np.flatnonzero(inner != k)
        part = slice(None) if with_derivatives else wing
        if with_derivatives or wing.size:
            jet[:, part] = jet_from_distribution(
                inner[part], jet[0, part], tail[part], density[part]
            )
        if wing.size:
            distribution = price[wing], tail[wing], density[wing]
            jet[:, wing] = self._wing(k[wing], inner[wing], SmileJet(*jet[:, wing]), distribution)
        return SmileJet(*(jet * excess[columns]))

    def _wing(
        self, k: Floats, join: Floats, jet: SmileJet, distribution: tuple[Floats, Floats, Floats]
    ) -> SmileJet:
        if self.tails.wings == "lee":
            return mixture_wings.linear_variance(k, join, jet)
        if self.tails.wings == "lee-vol":
            return mixture_wings.linear_vol(k, join, jet)
        power = np.where(k < 0, self.tails.put_exponent, self.tails.call_exponent)
        return mixture_wings.benaim_dodgson_kainth(k, join, distribution, power)


def _damped_hazard(
    sections: Sections, k: Floats, damping_moneyness: float
) -> tuple[Floats, Floats, Floats]:
    """λt and its two derivatives in k: equation (4), and its extra term before the first expiry."""
    strike = np.exp(k)
    edge = np.log(np.maximum(sections.damping_edge, strike))
    below_edge = (strike < sections.damping_edge) / sections.damping_time
    elapsed = np.where(strike < damping_moneyness, sections.elapsed, 1.0)
    early = (1 / elapsed - 1) / sections.damping_time
    decay = below_edge + early
    hazard = sections.hazard * elapsed * np.exp((below_edge * edge**2 - decay * k**2) / 2)
    return hazard, -decay * k * hazard, ((decay * k) ** 2 - decay) * hazard


def _distribution(
    sections: Sections, k: Floats, hazard: Floats, slope: Floats | float = 0.0,
    curvature: Floats | float = 0.0,
) -> tuple[Floats, Floats, Floats]:  # fmt: skip
    """The out-of-the-money price, the tail probability and the density of k.

    They are those of C(K) = C̃(K·P(K)), where C̃ is the survivor's call, so they include the way
    that damping makes the survival probability P depend on the strike.
    """
    is_put = k < 0
    price, exercised, density = survivor_values(
        sections.weights,
        sections.log_means,
        sections.deviations,
        k - hazard,
        np.where(is_put, -1.0, 1.0),
    )
    survival, default, stretch = np.exp(-hazard), -np.expm1(-hazard), 1 - slope
    above = np.where(is_put, 1 - exercised, exercised)
    return (
        price + is_put * default * np.exp(k),
        survival * stretch * exercised + is_put * (default + survival * slope),
        survival * (density * stretch**2 + above * (slope * stretch + curvature)),
    )


def _implied_variance(k: Floats, price: Floats) -> Floats:
    strike = np.exp(k)
    price = np.clip(price, 1e-300, np.minimum(strike, 1.0) * (1 - 1e-15))
    return black_vol(price, 1.0, strike, 1.0, k >= 0)[0] ** 2
