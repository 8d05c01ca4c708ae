"""Chain to surface."""

from collections.abc import Callable, Sequence

import numpy as np

from volsmith.arrays import Codes
from volsmith.calibration import registry
from volsmith.calibration.bands import fitted_bands
from volsmith.calibration.diagnostics import Diagnostics
from volsmith.calibration.events import TimeSettings, build_clock
from volsmith.calibration.model import FitRequest, ModelFit
from volsmith.calibration.result import Calibration
from volsmith.calibration.scoring import Listed, market_quotes, score
from volsmith.errors import CalibrationError, InputError
from volsmith.forwards.american import ImpliedQuotes, imply_quotes
from volsmith.forwards.implied import SETTINGS as FORWARD_SETTINGS
from volsmith.forwards.implied import imply_forwards
from volsmith.forwards.results import ForwardState, ImpliedForwards
from volsmith.forwards.screening import screen
from volsmith.forwards.vols import imply_vols
from volsmith.market.chain import Chain
from volsmith.market.clock import Event
from volsmith.market.vols import MarketVols, QuoteStatus
from volsmith.settings import Overrides, refuse_unknown_sections, section
from volsmith.surface.vol_surface import VolSurface

# Below this inside share, the surface should be looked at before it is used.
POOR_INSIDE_SHARE = 0.9


def calibrate(
    chain: Chain,
    model: str = "spline",
    *,
    settings: Overrides | None = None,
    forwards: ImpliedForwards | None = None,
    state: ForwardState | None = None,
    prior: VolSurface | None = None,
    reference: VolSurface | None = None,
    events: Sequence[Event] = (),
    implier: Callable[..., ImpliedQuotes] = imply_quotes,
) -> Calibration:
    """`forwards`, if given, were implied from this chain elsewhere, and `state` is not used."""
    check_settings(model, settings)
    _check_companions(chain, forwards, prior)
    chosen, time = registry.model(model), section(TimeSettings, "time", settings)
    quotes = screen(chain, settings)
    forwards = forwards or imply_forwards(quotes, settings, state)
    vols = imply_vols(quotes, forwards.curve, settings, implier)
    if not any(len(piece) for piece in vols.slices):
        raise CalibrationError(f"No quote on {chain.underlying} implies a vol: {_tally(vols)}.")
    clock, clock_notes = build_clock(vols, events, time)
    request = FitRequest(vols, clock, time.interpolation, prior, reference)
    fit = chosen.fit(request, section(chosen.settings, model, settings))
    return _assemble(model, vols, forwards, fit, clock_notes)


def settings_sections(model: str) -> dict[str, type]:
    """The settings classes of a fit, by the prefix of their names."""
    return {**FORWARD_SETTINGS, "time": TimeSettings, model: registry.model(model).settings}


def check_settings(model: str, settings: Overrides | None) -> None:
    """Refuses an unknown model or a bad setting before any work is done."""
    sections = settings_sections(model)
    refuse_unknown_sections(settings, sections)
    for prefix, kind in sections.items() if settings else ():
        section(kind, prefix, settings)


def _check_companions(
    chain: Chain, forwards: ImpliedForwards | None, prior: VolSurface | None
) -> None:
    if forwards and (forwards.underlying, forwards.as_of) != (chain.underlying, chain.as_of):
        raise InputError("The forwards were not implied from this chain.", "forwards")
    if prior and prior.underlying != chain.underlying:
        raise InputError(
            f"The prior is a surface of {prior.underlying}, not of {chain.underlying}.", "prior"
        )
    if prior and prior.as_of > chain.as_of:
        raise InputError(
            f"The prior, of {prior.as_of.isoformat()}, is later than the quotes, of "
            f"{chain.as_of.isoformat()}.",
            "prior",
        )


def _tally(vols: MarketVols) -> str:
    codes, counts = np.unique(vols.quotes.status, return_counts=True)
    names = (QuoteStatus(code).name.lower().replace("_", " ") for code in codes)
    return ", ".join(f"{count} {name}" for count, name in zip(counts, names, strict=True))


def _assemble(
    model: str, vols: MarketVols, forwards: ImpliedForwards, fit: ModelFit, clock_notes: list[str]
) -> Calibration:
    chain = vols.chain
    surface = VolSurface(
        underlying=chain.underlying,
        as_of=chain.as_of,
        curve=vols.curve,
        variance=fit.variance,
        exercise=chain.exercise,
        exchange=chain.exchange,
        kind=chain.kind,
        is_simulated=chain.is_simulated,
    )
    listed = [
        Listed(piece.settlement, piece.years, roots, fit.skipped.get(index, ""))
        for index, (piece, roots) in enumerate(zip(vols.slices, _roots(vols), strict=True))
    ]
    scored = score(market_quotes(vols, _final_status(vols, fit), surface), surface, listed)
    assumptions = (*chain.notes, *forwards.assumptions, *vols.notes, *clock_notes, *fit.assumptions)
    warnings = [*forwards.warnings, *fit.warnings]
    counted = sum(expiry.scored for expiry in scored.expiries)
    inside = sum(expiry.inside for expiry in scored.expiries)
    if inside < POOR_INSIDE_SHARE * counted:
        warnings.append(
            f"The surface prices only {inside} of {counted} quotes inside their spreads."
        )
    diagnostics = Diagnostics(
        model=model,
        certified=fit.certified,
        forwards=forwards,
        details=dict(fit.details),
        assumptions=tuple(dict.fromkeys(assumptions)),
        warnings=tuple(warnings),
        **scored._asdict(),
    )
    return Calibration(surface, fitted_bands(vols, fit), diagnostics)


def _final_status(vols: MarketVols, fit: ModelFit) -> Codes:
    status = vols.quotes.status.copy()
    status[list(fit.set_aside)] = list(fit.set_aside.values())
    if fit.skipped:
        skipped = np.isin(vols.chain.years, [vols.slices[index].years for index in fit.skipped])
        counted = np.isin(status, (QuoteStatus.USED, QuoteStatus.UPPER_BOUND))
        status[skipped & counted] = QuoteStatus.EXPIRY_NOT_FITTED
    return status


def _roots(vols: MarketVols) -> list[str]:
    """The roots of the standard contracts at each expiry, such as "SPX SPXW"."""
    chain = vols.chain
    differs = (chain.settlement[1:] != chain.settlement[:-1]) | (chain.root[1:] != chain.root[:-1])
    rows = np.flatnonzero(np.append(True, differs) & chain.is_standard)
    roots: dict[float, set[str]] = {}
    for years, root in zip(chain.years[rows].tolist(), chain.root[rows].tolist(), strict=True):
        roots.setdefault(years, set()).add(root)
    return [" ".join(sorted(roots.get(piece.years, ()))) for piece in vols.slices]
