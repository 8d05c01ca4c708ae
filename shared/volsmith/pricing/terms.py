"""How to price: the engine and its accuracy, a newer spot, and how the smile follows the spot."""

from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

from volsmith.arrays import numbers, positive
from volsmith.errors import InputError
from volsmith.surface.local_vol import DEFAULT_FLOOR, check_floor

Engine: TypeAlias = Literal["auto", "pde"]
Accuracy: TypeAlias = Literal["fast", "standard", "fine"]
Dynamics: TypeAlias = Literal["sticky-strike", "sticky-moneyness"] | float

# Skew-stickiness ratios (Bergomi, Smile Dynamics IV). Equity indices show about 1.5, and local vol
# gives 2 or a little more, so a ratio past the limit is a slip.
STICKINESS = {"sticky-moneyness": 0.0, "sticky-strike": 1.0}
MAX_STICKINESS = 5.0


@dataclass(frozen=True, slots=True)
class Terms:
    """`dynamics` is a name or a skew-stickiness ratio. `floor` is that of the local vol."""

    engine: Engine = "auto"
    accuracy: Accuracy = "standard"
    spot: float | None = None
    dynamics: Dynamics = "sticky-strike"
    floor: float = DEFAULT_FLOOR

    def __post_init__(self) -> None:
        for name, choices in (("engine", _ENGINES), ("accuracy", _ACCURACIES)):
            if not isinstance(given := getattr(self, name), str) or given not in choices:
                raise InputError(
                    f"{name} must be one of {', '.join(choices)}, not {given!r}.", name
                )
        if self.spot is not None:
            if positive("spot", self.spot).ndim:
                raise InputError("spot must be one number.", "spot")
            object.__setattr__(self, "spot", float(self.spot))
        if not abs(self.stickiness) <= MAX_STICKINESS:
            raise InputError(
                f"dynamics must be {', '.join(STICKINESS)} or a skew-stickiness ratio from "
                f"{-MAX_STICKINESS:g} to {MAX_STICKINESS:g}, not {self.dynamics!r}.",
                "dynamics",
            )
        if self.floor is not DEFAULT_FLOOR:
            check_floor(self.floor)

    @property
    def stickiness(self) -> float:
        if isinstance(self.dynamics, str):
            return STICKINESS.get(self.dynamics, float("nan"))
        ratio = numbers("dynamics", self.dynamics)
        return float("nan" if ratio.ndim else ratio)


_ENGINES, _ACCURACIES = get_args(Engine), get_args(Accuracy)
DEFAULT_TERMS = Terms()
