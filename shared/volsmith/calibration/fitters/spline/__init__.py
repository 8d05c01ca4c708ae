"""The default model: splines of total variance, fitted together and proved free of arbitrage."""

from volsmith.calibration.fitters.spline.fit import fit_spline
from volsmith.calibration.fitters.spline.settings import SplineSettings
from volsmith.calibration.model import Model
from volsmith.smiles.spline import SplineSmile

MODEL = Model(SplineSmile, SplineSettings, fit_spline)
