"""A fit as a page shows it: with a label, a colour and its quotes sorted by expiry."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

import numpy as np

from volsmith.analytics.roots import atm_deviation, strike_at
from volsmith.arrays import Floats, Ints
from volsmith.calibration.diagnostics import Diagnostics, ExpiryDiagnostics
from volsmith.calibration.result import Calibration
from volsmith.errors import InputError, LimitError
from volsmith.market.time import ONE_DAY, to_instant
from volsmith.market.vols import QuoteStatus
from volsmith.report.figure import OVERLAY_COLOURS
from volsmith.report.markup import local_time
from volsmith.surface.arbitrage import surface_arbitrage
from volsmith.surface.arbitrage_report import Violation
from volsmith.surface.vol_surface import VolSurface

MAX_OVERLAY = len(OVERLAY_COLOURS)


@dataclass(frozen=True, eq=False)
class Subject:
    calibration: Calibration
    label: str
    colour: str

    @property
    def surface(self) -> VolSurface:
        return self.calibration.surface

    @property
    def diagnostics(self) -> Diagnostics:
        return self.calibration.diagnostics

    @cached_property
    def expiries(self) -> dict[datetime, ExpiryDiagnostics]:
        return {each.settlement: each for each in self.diagnostics.expiries if each.years > 0}

    @cached_property
    def violations(self) -> tuple[Violation, ...]:
        if self.diagnostics.certified:
            return ()
        return surface_arbitrage(self.surface, self.calibration.bands.spread).violations

    @property
    def fitted(self) -> list[ExpiryDiagnostics]:
        return [each for each in self.expiries.values() if not each.reason]

    def rows(self, settlement: datetime) -> Ints:
        """An expiry's quotes, by strike."""
        quotes = self.diagnostics.quotes
        if quotes is None:
            return np.empty(0, np.int64)
        rows = np.flatnonzero(quotes.settlement == to_instant(settlement))
        return rows[np.argsort(quotes.strike[rows], kind="stable")]

    def fitted_strikes(self, expiry: ExpiryDiagnostics) -> int:
        quotes, rows = self.diagnostics.quotes, self.rows(expiry.settlement)
        if quotes is None:
            return expiry.used
        return np.unique(quotes.strike[rows[quotes.status[rows] == QuoteStatus.USED]]).size

    def quoted_strikes(self, expiry: ExpiryDiagnostics) -> Floats:
        """The lowest and highest strike fitted or scored; the forward, if there is none."""
        quotes, rows = self.diagnostics.quotes, self.rows(expiry.settlement)
        if quotes is not None:
            counts = quotes.scored[rows] | (quotes.status[rows] == QuoteStatus.USED)
            strikes = np.unique(quotes.strike[rows[counts]])
            if strikes.size:
                return strikes[[0, -1]]
        return self.surface.curve.forward(np.full(2, expiry.years))

    def plotted_strikes(self, expiry: ExpiryDiagnostics) -> Floats:
        """The quoted strikes' range, and at least the body of the distribution."""
        low, high = self.strikes_at(np.array([-2.0, 1.5]), np.full(2, expiry.years))
        lowest, highest = self.quoted_strikes(expiry)
        return np.array([min(low, lowest), max(high, highest)])

    def strikes_at(self, deviations: Floats, years: Floats) -> Floats:
        return strike_at(self.surface, deviations * atm_deviation(self.surface, years), years)

    def expiry_name(self, expiry: ExpiryDiagnostics) -> str:
        return local_time(expiry.settlement, self.surface.exchange)


def tenor(years: float) -> str:
    days = years / ONE_DAY
    return f"{24 * days:.1f} hours" if days < 1 else f"{days:.{int(days < 10)}f} days"


def check_overlay(count: int) -> None:
    if not count:
        raise InputError("A report needs at least one surface.", "surfaces")
    if count > MAX_OVERLAY:
        raise LimitError(
            f"A page overlays at most {MAX_OVERLAY} surfaces, not {count}. "
            "Make a series or an index of them.",
            "surfaces",
        )


def subjects(calibrations: Sequence[Calibration], labels: Sequence[str] | None) -> list[Subject]:
    check_overlay(len(calibrations))
    labels = _telling_labels(calibrations) if labels is None else labels
    if len(labels) != len(calibrations):
        raise InputError("Give one label for each surface.", "labels")
    return [Subject(*each) for each in zip(calibrations, labels, OVERLAY_COLOURS, strict=False)]


def _telling_labels(calibrations: Sequence[Calibration]) -> list[str]:
    """Whatever differs among the underlying, the time and the model."""
    surfaces = [each.surface for each in calibrations]
    models = [each.diagnostics.model for each in calibrations]
    facts = [
        [surface.underlying for surface in surfaces],
        [local_time(surface.as_of, surface.exchange) for surface in surfaces],
        models,
    ]
    telling = [fact for fact in facts if len(set(fact)) > 1] or [models]
    labels = [" ".join(parts) for parts in zip(*telling, strict=True)]
    if len(set(labels)) == len(labels):
        return labels
    return [f"{label} ({place})" for place, label in enumerate(labels, 1)]
