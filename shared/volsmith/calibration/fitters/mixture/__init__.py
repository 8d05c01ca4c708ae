"""The `mixture` model: Bloomberg's lognormal mixture with a default state, expiry by expiry."""

from volsmith.calibration.fitters.mixture.fit import fit
from volsmith.calibration.fitters.mixture.settings import MixtureSettings
from volsmith.calibration.model import Model
from volsmith.surface.mixture import MixtureSurface

MODEL = Model(MixtureSurface, MixtureSettings, fit)
