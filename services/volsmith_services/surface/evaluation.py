"""Grids of vols, and analytics at many points."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from volsmith.analytics import deltas, distribution, replication, scenarios, term
from volsmith.api.surface import Surface
from volsmith.arrays import Floats, positive
from volsmith.calibration.result import Calibration
from volsmith.errors import InputError
from volsmith.surface.vol_surface import VolSurface
from volsmith.v1 import surface_service_pb2 as pb
from volsmith.wire import expiries
from volsmith.wire.fields import column, enum_name, set_columns
from volsmith.wire.mapping import decode, encode
from volsmith_services.runtime import columns
from volsmith_services.runtime.calls import Call, require_at_most

_AXES = ("strikes", "moneyness", "deltas", "probabilities")
# Each expiry of these measures is an integral over all strikes.
_MAX_REPLICATED_EXPIRIES = 1_000
_LOOKUPS = (pb.MEASURE_VOL, pb.MEASURE_STRIKE, pb.MEASURE_YEARS, pb.MEASURE_FORWARD)


@dataclass(frozen=True)
class _Points:
    """Rows of `years`, and of `levels` on `axis`. With no axis, each strike is its forward."""

    calibration: Calibration
    years: Floats
    axis: str
    levels: Floats
    convention: deltas.DeltaConvention

    @property
    def surface(self) -> VolSurface:
        return self.calibration.surface

    @functools.cached_property
    def strikes(self) -> Floats:
        if self.axis == "strikes":
            return positive("strikes", self.levels)
        if self.axis == "deltas":
            return deltas.strike_by_delta(self.surface, self.levels, self.years, self.convention)
        if self.axis == "probabilities":
            return distribution.quantile(self.surface, self.levels, self.years)
        forward = self.surface.curve.forward(self.years)
        return positive("moneyness", positive("moneyness", self.levels) * forward)

    @functools.cached_property
    def moments(self) -> replication.Moments[Floats]:
        distinct, places = self.distinct_years()
        return replication.Moments(
            *(m[places] for m in replication.moments(self.surface, distinct))
        )

    def distinct_years(self) -> tuple[Floats, np.ndarray]:
        distinct, places = np.unique(self.years, return_inverse=True)
        require_at_most(_MAX_REPLICATED_EXPIRIES, distinct.size, "different expiries", "expiries")
        return distinct, places

    def by_expiry(self, measure: Callable[[VolSurface, Floats], Floats]) -> Floats:
        distinct, places = self.distinct_years()
        return measure(self.surface, distinct).take(places)

    def by_strike(self, measure: Callable[[VolSurface, Floats, Floats], Floats]) -> Floats:
        return measure(self.surface, self.strikes, self.years)

    def by_delta(self, measure: Callable[..., Floats]) -> Floats:
        if self.axis != "deltas":
            raise InputError("A risk reversal or a butterfly needs deltas.", "points.deltas")
        return measure(self.surface, self.levels, self.years, self.convention)

    def band(self, measure: Callable[[Surface, Floats, Floats], object]) -> Floats:
        return np.asarray(measure(Surface(self.calibration), self.strikes, self.years))


def _vol_index(surface: VolSurface, years: Floats) -> Floats:
    return np.array([replication.vol_index(surface, 365 * horizon) for horizon in years])


_MEASURES: dict[int, Callable[[_Points], Floats]] = {
    pb.MEASURE_VOL: lambda at: at.by_strike(VolSurface.vol),
    pb.MEASURE_STRIKE: lambda at: at.strikes,
    pb.MEASURE_YEARS: lambda at: at.years,
    pb.MEASURE_FORWARD: lambda at: at.surface.curve.forward(at.years),
    pb.MEASURE_DISCOUNT: lambda at: at.surface.curve.discount(at.years),
    pb.MEASURE_VOL_ERROR: lambda at: at.band(Surface.vol_error),
    pb.MEASURE_BID_VOL: lambda at: at.band(Surface.bid_vol),
    pb.MEASURE_ASK_VOL: lambda at: at.band(Surface.ask_vol),
    pb.MEASURE_DENSITY: lambda at: at.by_strike(distribution.density),
    pb.MEASURE_PROBABILITY_BELOW: lambda at: at.by_strike(distribution.probability_below),
    pb.MEASURE_RISK_REVERSAL: lambda at: at.by_delta(deltas.risk_reversal),
    pb.MEASURE_BUTTERFLY: lambda at: at.by_delta(deltas.butterfly),
    pb.MEASURE_ATM_VOL: lambda at: term.atm_vol(at.surface, at.years),
    pb.MEASURE_VARIANCE_SWAP: lambda at: at.by_expiry(replication.variance_swap),
    pb.MEASURE_VOL_INDEX: lambda at: at.by_expiry(_vol_index),
    pb.MEASURE_MEAN: lambda at: at.moments.mean,
    pb.MEASURE_DEVIATION: lambda at: at.moments.deviation,
    pb.MEASURE_SKEWNESS: lambda at: at.moments.skewness,
    pb.MEASURE_KURTOSIS: lambda at: at.moments.kurtosis,
}


def is_lookup(request: pb.EvaluateSurfaceRequest) -> bool:
    """Whether the answer takes no search and no integral. Refuses too many measures."""
    require_at_most(len(_MEASURES) + 1, len(request.measures), "measures", "measures")
    points = request.points
    is_searched = points.deltas or points.probabilities
    return not is_searched and all(measure in _LOOKUPS for measure in request.measures)


def vol_grid(calibration: Calibration, wanted: pb.Points, limit: int) -> pb.VolGrid:
    grid, curve = pb.VolGrid(), calibration.surface.curve
    with np.errstate(all="ignore"):
        at, years = _locate(calibration, calibration.surface, wanted, True, limit)
        set_columns(
            grid,
            years=years,
            forward=curve.forward(years),
            discount=curve.discount(years),
            strike=at.strikes,
            vol=at.by_strike(VolSurface.vol),
        )
    return grid


def evaluate(
    calibration: Calibration, request: pb.EvaluateSurfaceRequest, limit: int, call: Call
) -> pb.EvaluateSurfaceResponse:
    response, surface = pb.EvaluateSurfaceResponse(), calibration.surface
    with np.errstate(all="ignore"):
        if request.HasField("scenario"):
            scenario = decode(scenarios.Scenario, request.scenario, "scenario")
            surface = scenarios.shifted(surface, scenario)
        at, _ = _locate(calibration, surface, request.points, request.as_grid, limit)
        for measure in request.measures or [pb.MEASURE_VOL]:
            call.check()
            if measure == pb.MEASURE_FORWARD_VOL:
                values = _forward_vol(at, request, limit)
            elif measure in _MEASURES:
                values = _MEASURES[measure](at)
            else:
                raise InputError(f"{measure} is no Measure.", "measures")
            set_columns(response.columns.add(measure=measure), values=values)
        for move in term.earnings_moves(surface) if request.include_earnings_moves else ():
            encode(move, response.earnings_moves.add())
    return response


def _locate(
    calibration: Calibration, surface: VolSurface, points: pb.Points, as_grid: bool, limit: int
) -> tuple[_Points, Floats]:
    """The points, and the expiries as they were given."""
    axes = [axis for axis in _AXES if getattr(points, axis)]
    if len(axes) > 1:
        raise InputError(f"Give only one of {' and '.join(axes)}.", axes[1])
    axis, levels = (axes[0], column(points, axes[0])) if axes else ("moneyness", np.ones(1))
    if expiries.count(points.expiries):
        given = columns.years_of(points.expiries, surface.as_of, surface.exchange, limit)
        columns.still_to_come(given)
    else:
        given, as_grid = surface.variance.expiries, True
    if as_grid:
        years, levels = columns.pairings(limit, given, levels, axis)
    else:
        years, levels = columns.rows(limit, {"expiries": given, axis: levels})
    convention = enum_name(pb.DeltaConvention.DESCRIPTOR, points.delta_convention, "convention")
    if surface is not calibration.surface:
        calibration = replace(calibration, surface=surface)
    chosen = cast(deltas.DeltaConvention, convention or "forward")
    return _Points(calibration, years, axis, levels, chosen), given


def _forward_vol(at: _Points, request: pb.EvaluateSurfaceRequest, limit: int) -> Floats:
    surface, name = at.surface, "forward_start"
    starts = columns.years_of(request.forward_start, surface.as_of, surface.exchange, limit, name)
    if starts.size not in (1, at.years.size):
        raise InputError("A forward vol needs one start, or one for each point.", name)
    starts = np.broadcast_to(columns.still_to_come(starts, name), at.years.shape).copy()
    return term.forward_vol(surface, starts, at.years)
