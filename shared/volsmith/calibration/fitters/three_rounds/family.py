"""What the three-round fit needs to know of a parametric smile, and its settings."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, Literal

from volsmith.arrays import Floats
from volsmith.market.vols import SliceVols
from volsmith.settings import require_within
from volsmith.smiles.protocol import Smile


@dataclass(frozen=True, slots=True)
class RoundSettings:
    # 1 fits each expiry alone, 2 also repairs calendar arbitrage, 3 also fits all expiries at once.
    rounds: Literal[1, 2, 3] = 3
    # Misfit past this many error bars counts for less and less (a Cauchy loss).
    loss_scale: float = 1.0
    butterfly_free: bool = True
    # Arbitrage is looked for over the quoted strikes and this many ATM deviations either side.
    width: float = 25.0
    # The third round's corridor for forward vol over vol (section 7.3).
    lowest_forward_vol: float = 0.3
    highest_forward_vol: float = 2.0

    def __post_init__(self) -> None:
        require_within("loss_scale", self.loss_scale, 0.1, 1e6)
        require_within("width", self.width, 1, 50)
        require_within("lowest_forward_vol", self.lowest_forward_vol, 0, 1)
        require_within("highest_forward_vol", self.highest_forward_vol, 1, 100)


class Family(ABC):
    """A parametric smile as the optimizer sees it.

    Its parameters are of order one and carry over from one expiry to the next, because they are
    relative to `scale`, the expiry's rough ATM vol·√years.
    """

    # A usual smile, and how far each parameter tends to be from a neighbouring expiry's.
    typical: ClassVar[tuple[float, ...]]
    drift: ClassVar[tuple[float, ...]]
    # How many times further out than the other checks butterflies are penalized, and at how
    # many points.
    butterfly_reach: ClassVar[float] = 1.0
    butterfly_points: ClassVar[int] = 32

    @abstractmethod
    def bounds(self, quotes: SliceVols, scale: float) -> tuple[list[float], list[float]]:
        """The lowest and highest parameters. Equal bounds hold one fixed."""

    @abstractmethod
    def variances(self, rows: Floats, log_moneyness: Floats, scale: float) -> Floats:
        """A row of total variances for each row of parameters: positive, or else NaN."""

    def starts(self, quotes: SliceVols, scale: float) -> list[Floats]:
        """Starting points to try besides the neighbouring expiry's parameters."""
        return []

    @abstractmethod
    def smile(self, row: Floats, years: float, scale: float, span: tuple[float, float]) -> Smile:
        """`span` is the range of log-moneyness over which the fit has checked the formula."""

    def without_butterflies(self, row: Floats, years: float, scale: float) -> Floats:
        """The nearest parameters that pass the family's own test, where it has one."""
        return row


def flattened(shrunk: Callable[[float], Floats], is_sound: Callable[[Floats], bool]) -> Floats:
    """`shrunk` at the largest share up to one that is sound. At zero it must be a flat smile."""
    if is_sound(row := shrunk(1.0)):
        return row
    sound, unsound = 1e-3, 1.0
    for _ in range(12):
        middle = (sound + unsound) / 2
        sound, unsound = (middle, unsound) if is_sound(shrunk(middle)) else (sound, middle)
    return shrunk(sound)
