"""What the pipeline gives a model's fitter, and what it takes back."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from volsmith.arrays import Floats
from volsmith.market.clock import VolClock
from volsmith.market.vols import MarketVols, QuoteStatus
from volsmith.smiles.protocol import VarianceSurface
from volsmith.surface.interpolation import Interpolation
from volsmith.surface.vol_surface import VolSurface

Settings = TypeVar("Settings")


@dataclass(frozen=True, slots=True)
class FitRequest:
    """`prior` is an earlier fit, to start from and lean on. `reference` is a trusted surface."""

    vols: MarketVols
    clock: VolClock
    interpolation: Interpolation = "linear"
    prior: VolSurface | None = None
    reference: VolSurface | None = None


@dataclass(frozen=True, slots=True)
class ModelFit:
    """A fitted model. Slices are named by their index in the request, and quotes by their row."""

    variance: VarianceSurface
    # Why each slice that has no fit of its own has none.
    skipped: Mapping[int, str] = field(default_factory=dict)
    # Quotes that came in as usable and that the fitter did not use.
    set_aside: Mapping[int, QuoteStatus] = field(default_factory=dict)
    # Each fitted slice's (log-moneyness, vol error bar) pairs, if the fitter can tell them.
    error_bars: Mapping[int, tuple[Floats, Floats]] = field(default_factory=dict)
    # Facts about how the fit went, such as {"round": "2"}.
    details: Mapping[str, str] = field(default_factory=dict)
    assumptions: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    # Whether the fitter has run the certificate on `variance`, and it held.
    certified: bool = False


@dataclass(frozen=True, slots=True)
class Model(Generic[Settings]):
    """A model that `fit` can name. Its settings go by `<name>.<field>`.

    `shape` is the class that holds the fitted parameters: a `Smile`, or a whole `VarianceSurface`.
    `fit` raises `CalibrationError` only if it can fit no expiry at all.
    """

    shape: type
    settings: type[Settings]
    fit: Callable[[FitRequest, Settings], ModelFit]
