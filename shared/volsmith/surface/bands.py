"""Error bars and bid/ask spreads in vol, at any strike and time (Bloomberg 2017, section 14.3)."""

from dataclasses import dataclass

import numpy as np

from volsmith.arrays import Floats, finite, freeze_fields, positive
from volsmith.errors import InputError
from volsmith.surface.between import between_nodes


@dataclass(frozen=True, slots=True, eq=False)
class BandSlice:
    """A width in pure-stock vol at one expiry: linear between its points and flat beyond them."""

    years: float
    log_moneyness: Floats
    width: Floats

    def __post_init__(self) -> None:
        freeze_fields(self, "log_moneyness", "width")
        if not self.width.size or self.width.shape != self.log_moneyness.shape:
            raise InputError("A band needs at least one point, and one width a point.", "bands")


@dataclass(frozen=True, slots=True, eq=False)
class Band:
    """Widths by expiry: monotone Hermite between expiries, and flat beyond them."""

    slices: tuple[BandSlice, ...]

    def __post_init__(self) -> None:
        years = positive("bands", [piece.years for piece in self.slices])
        if not years.size or (np.diff(years) <= 0).any():
            raise InputError("A band needs at least one expiry, in increasing order.", "bands")
        finite("bands", np.concatenate([piece.log_moneyness for piece in self.slices]))
        finite("bands", np.concatenate([piece.width for piece in self.slices]))

    def width(self, log_moneyness: Floats, years: Floats) -> Floats:
        def at_expiry(index: int, k: Floats) -> list[Floats]:
            piece = self.slices[index]
            return [np.interp(k, piece.log_moneyness, piece.width)]

        nodes = np.array([piece.years for piece in self.slices])
        widths, _ = between_nodes("monotone-cubic", nodes, at_expiry, 1, log_moneyness, years)
        return widths.ravel()


@dataclass(frozen=True, slots=True, eq=False)
class VolBands:
    """`error` is one standard error of the fitted vol; `spread` is the ask vol less the bid vol."""

    error: Band
    spread: Band
