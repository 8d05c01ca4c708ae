"""Calibrations on the wire. What comes from a file or the network is checked before it is used."""

import dataclasses

import numpy as np

from volsmith.calibration.diagnostics import Diagnostics
from volsmith.calibration.result import Calibration
from volsmith.errors import InputError
from volsmith.market.chain import MAX_NAME_LENGTH, MAX_YEARS
from volsmith.surface.certificate import is_certified
from volsmith.surface.vol_surface import VolSurface
from volsmith.v1 import surface_pb2
from volsmith.wire.mapping import decode, encode

# Raised only when an older reader would misread a newer file. New fields don't need it.
FORMAT_VERSION = 1
FALSE_CLAIM = "The surface claims to be certified free of arbitrage, but the proof fails on it."
_PROBED_LOG_MONEYNESS = (-0.5, 0.0, 0.5)


def encode_calibration(
    calibration: Calibration, message: surface_pb2.Calibration | None = None
) -> surface_pb2.Calibration:
    message = encode(calibration, surface_pb2.Calibration() if message is None else message)
    message.format_version = FORMAT_VERSION
    return message


def decode_calibration(message: surface_pb2.Calibration, path: str = "calibration") -> Calibration:
    """A claim to be certified that the proof denies is withdrawn, with a warning."""
    check_format(message.format_version, f"{path}.format_version")
    calibration = decode(Calibration, message, path)
    _check_surface(calibration.surface, f"{path}.surface")
    diagnostics = calibration.diagnostics
    _check_diagnostics(diagnostics, f"{path}.diagnostics")
    if diagnostics.certified and not is_certified(calibration.surface.variance):
        warnings = (*diagnostics.warnings, FALSE_CLAIM)
        diagnostics = dataclasses.replace(diagnostics, certified=False, warnings=warnings)
    return dataclasses.replace(calibration, diagnostics=diagnostics)


def decode_surface(message: surface_pb2.VolSurface, path: str) -> VolSurface:
    surface = decode(VolSurface, message, path)
    _check_surface(surface, path)
    return surface


def check_format(version: int, path: str) -> None:
    if not version:
        raise InputError("It has no format version.", path)
    if version > FORMAT_VERSION:
        raise InputError(
            f"Its format is version {version}, and this Volsmith reads up to {FORMAT_VERSION}. "
            "Upgrade Volsmith.",
            path,
        )


def _check_surface(surface: VolSurface, path: str) -> None:
    """Parameters that are each in range can still overflow together."""
    expiries = surface.variance.expiries
    if not (expiries.size and (expiries <= MAX_YEARS).all()):
        raise InputError(f"A surface needs expiries, within {MAX_YEARS:g} years.", path)
    years = np.repeat(expiries, len(_PROBED_LOG_MONEYNESS))
    with np.errstate(all="ignore"):
        try:
            variance = surface.variance.total_variance(
                np.tile(_PROBED_LOG_MONEYNESS, len(expiries)), years
            )
        except (ArithmeticError, ValueError):
            variance = np.array([np.nan])
        probes = {
            "forward": surface.curve.forward(expiries),
            "discount factor": surface.curve.discount(expiries),
            "variance": variance,
        }
    for name, values in probes.items():
        if not ((values > 0) & (values < np.inf)).all():
            raise InputError(f"A surface needs a positive, finite {name} at each expiry.", path)


def _check_diagnostics(diagnostics: Diagnostics, path: str) -> None:
    if not (0 < len(diagnostics.model) <= MAX_NAME_LENGTH and diagnostics.model.isprintable()):
        raise InputError("The model needs a short, printable name.", f"{path}.model")
    counts = [(expiry.inside, expiry.scored) for expiry in diagnostics.expiries]
    counts.append((diagnostics.in_the_money_inside, diagnostics.in_the_money_scored))
    if not all(0 <= inside <= scored for inside, scored in counts):
        raise InputError("More quotes are inside their spreads than are scored.", path)
    if (quotes := diagnostics.quotes) is not None:
        lengths = {len(getattr(quotes, field.name)) for field in dataclasses.fields(quotes)}
        if len(lengths) > 1 or not quotes.status.all():
            raise InputError("Each quote needs a value in every column.", f"{path}.quotes")
