"""Several models on one chain, side by side."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from volsmith.calibration import registry
from volsmith.calibration.pipeline import calibrate, check_settings, settings_sections
from volsmith.errors import CalibrationError, InputError
from volsmith.forwards.implied import imply_forwards
from volsmith.forwards.screening import screen
from volsmith.market.chain import Chain
from volsmith.market.clock import Event
from volsmith.settings import Overrides, refuse_unknown_sections
from volsmith.surface.arbitrage import surface_arbitrage


@dataclass(frozen=True, slots=True)
class ModelComparison:
    """How one model did. `failure` says why it gave no surface, and is empty if it gave one.

    `vol_error` is the median distance from the market's vol, over the quotes that count toward the
    inside share (or over every quote with a vol, on a chain without bids and asks).
    `worst_arbitrage` is the largest violation's present value per share. `seconds` is processor
    time, leaving out the forwards, which the models share.
    """

    model: str
    inside_share: float = math.nan
    vol_error: float = math.nan
    expiries_fitted: int = 0
    expiries: int = 0
    certified: bool = False
    butterflies: int = 0
    calendars: int = 0
    other_arbitrages: int = 0
    worst_arbitrage: float = 0.0
    seconds: float = math.nan
    failure: str = ""


def compare(
    chain: Chain, models: Sequence[str], settings: Overrides | None, events: Sequence[Event]
) -> tuple[ModelComparison, ...]:
    if not models:
        raise InputError(f"Name at least one of {', '.join(registry.MODEL_NAMES)}.", "models")
    sections = {name: settings_sections(name) for name in models}
    refuse_unknown_sections(settings, {prefix: None for own in sections.values() for prefix in own})
    chosen = {
        name: {key: value for key, value in (settings or {}).items() if key.split(".")[0] in own}
        for name, own in sections.items()
    }
    for name, own_settings in chosen.items():
        check_settings(name, own_settings)
    forwards = imply_forwards(screen(chain, settings), settings)

    def trial(name: str) -> ModelComparison:
        start = time.process_time()
        try:
            fit = calibrate(chain, name, settings=chosen[name], forwards=forwards, events=events)
        except CalibrationError as error:
            return ModelComparison(name, failure=str(error))
        seconds, diagnostics = time.process_time() - start, fit.diagnostics
        assert diagnostics.quotes is not None
        quotes, report = diagnostics.quotes, surface_arbitrage(fit.surface)
        errors = np.abs(quotes.model_vol - quotes.vol)
        errors = errors[np.isfinite(errors) & (quotes.scored | (diagnostics.scored == 0))]
        kinds = [violation.kind for violation in report.violations]
        return ModelComparison(
            model=name,
            inside_share=diagnostics.inside_share,
            vol_error=float(np.median(errors)) if errors.size else math.nan,
            expiries_fitted=sum(not expiry.reason for expiry in diagnostics.expiries),
            expiries=len(diagnostics.expiries),
            certified=report.certified,
            butterflies=kinds.count("butterfly"),
            calendars=kinds.count("calendar"),
            other_arbitrages=sum(kind not in ("butterfly", "calendar") for kind in kinds),
            worst_arbitrage=max((violation.amount for violation in report.violations), default=0.0),
            seconds=seconds,
        )

    return tuple(map(trial, chosen))
