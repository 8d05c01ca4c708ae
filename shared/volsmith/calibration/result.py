"""Everything that a fit gives: the value that is saved, published and served."""

from dataclasses import dataclass

from volsmith.calibration.diagnostics import Diagnostics
from volsmith.surface.bands import VolBands
from volsmith.surface.vol_surface import VolSurface


@dataclass(frozen=True, slots=True, eq=False)
class Calibration:
    surface: VolSurface
    bands: VolBands
    diagnostics: Diagnostics
