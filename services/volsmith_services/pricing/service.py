"""The calls of PricingService."""

import contextlib
import math
from typing import TypeVar

import numpy as np

from volsmith.arrays import Bools, Codes, Floats, positive
from volsmith.errors import InputError
from volsmith.kernels.black import black_vol
from volsmith.pricing.contracts import Contracts
from volsmith.pricing.inversion import implied_vols
from volsmith.pricing.single import price_vanilla
from volsmith.pricing.terms import DEFAULT_TERMS, Terms
from volsmith.pricing.valuation import Valuation, value
from volsmith.surface.local_vol import DEFAULT_FLOOR, local_vol
from volsmith.surface.vol_surface import VolSurface
from volsmith.v1 import market_pb2
from volsmith.v1 import pricing_service_pb2 as pb
from volsmith.wire import expiries, prices
from volsmith.wire.fields import column, enum_name, set_columns
from volsmith_services.runtime import columns
from volsmith_services.runtime.calls import Call, Lane, Role, rpc
from volsmith_services.runtime.settings import Settings
from volsmith_services.runtime.surface_cache import CachedSurface, SurfaceCache

Single = TypeVar("Single", pb.PriceVanillaResponse, pb.PriceBarrierResponse)
PriceRequest = pb.PriceVanillaRequest | pb.PriceBarrierRequest | pb.BatchPriceVanillaRequest

# American rows inverted between two looks at whether the caller still waits.
_INVERSION_ROWS = 2_048


class PricingService:
    descriptor = pb.DESCRIPTOR.services_by_name["PricingService"]

    def __init__(self, cache: SurfaceCache, settings: Settings) -> None:
        self._cache = cache
        self._max_rows = settings.max_batch_rows
        self._max_points = settings.max_grid_points
        self._slow = Lane(settings.slow_calls, "PDE solves and American batches in progress")

    @rpc(Role.READ)
    def PriceVanilla(self, request: pb.PriceVanillaRequest, call: Call) -> pb.PriceVanillaResponse:
        cached = self._cache.get(request.underlying, request.selector, call)
        surface = cached.calibration.surface
        years, is_call, is_american = _contract(request, surface, surface.exercise)
        terms = _terms(request)
        if not (request.include_greeks or terms.engine == "pde"):
            price = price_vanilla(surface, request.strike, years, is_call, is_american, terms)
            return pb.PriceVanillaResponse(
                version=cached.version,
                age_seconds=cached.age_seconds,
                price=price.price,
                vol=price.vol,
                forward=price.forward,
                discount=price.discount,
                years=years,
                spot=terms.spot or surface.curve.spot,
                engine=pb.EngineUsed.ValueType(price.engine),
            )
        contracts = Contracts.of(request.strike, years, is_call, is_american)
        valuation = self._value(surface, contracts, request, call).require_ok()
        return _single(pb.PriceVanillaResponse, cached, valuation)

    @rpc(Role.READ)
    def PriceBarrier(self, request: pb.PriceBarrierRequest, call: Call) -> pb.PriceBarrierResponse:
        cached = self._cache.get(request.underlying, request.selector, call)
        surface = cached.calibration.surface
        lower, upper = _barrier(request, "lower_barrier"), _barrier(request, "upper_barrier")
        if math.isnan(lower) and math.isnan(upper) and not request.is_digital:
            raise InputError("Give lower_barrier, upper_barrier or both.", "lower_barrier")
        contracts = Contracts.of(
            request.strike,
            *_contract(request, surface, "european"),
            is_digital=request.is_digital,
            lower_barrier=lower,
            upper_barrier=upper,
            knock_in=request.knock_in,
            rebate=request.rebate,
            rebate_at_expiry=request.rebate_at_expiry,
        )
        valuation = self._value(surface, contracts, request, call).require_ok()
        return _single(pb.PriceBarrierResponse, cached, valuation)

    @rpc(Role.READ)
    def BatchPriceVanilla(
        self, request: pb.BatchPriceVanillaRequest, call: Call
    ) -> pb.BatchPriceVanillaResponse:
        cached = self._cache.get(request.underlying, request.selector, call)
        surface = cached.calibration.surface
        contracts = Contracts.of(*columns.rows(self._max_rows, self._columns(request, surface)))
        valuation = self._value(surface, contracts, request, call)
        response = pb.BatchPriceVanillaResponse(
            version=cached.version, age_seconds=cached.age_seconds, spot=valuation.spot
        )
        names = ("price", "vol", "forward", "discount", "years", "engine", "floored_points")
        set_columns(response, **{name: getattr(valuation, name) for name in names})
        set_columns(response, status=prices.to_wire_status(valuation.status))
        if valuation.greeks is not None:
            set_columns(response.greeks, **valuation.greeks._asdict())
        return response

    @rpc(Role.READ)
    def GetLocalVol(self, request: pb.GetLocalVolRequest, call: Call) -> pb.GetLocalVolResponse:
        cached = self._cache.get(request.underlying, request.selector, call)
        surface, limit = cached.calibration.surface, self._max_points
        given = columns.years_of(request.expiries, surface.as_of, surface.exchange, limit)
        years, spot = columns.still_to_come(given), positive("spot", column(request, "spot"))
        if request.as_grid:
            years, spot = columns.pairings(limit, years, spot, "spot")
        else:
            years, spot = columns.rows(limit, {"expiries": years, "spot": spot})
        floor = request.local_vol_floor if request.HasField("local_vol_floor") else DEFAULT_FLOOR
        with np.errstate(all="ignore"):
            vol, floored = local_vol(surface, spot, years, floor)
        response = pb.GetLocalVolResponse(
            version=cached.version, age_seconds=cached.age_seconds, floored_points=floored.sum()
        )
        set_columns(response, local_vol=vol, floored=floored)
        return response

    @rpc(Role.READ)
    def ImplyVol(self, request: pb.ImplyVolRequest, call: Call) -> pb.ImplyVolResponse:
        if not request.underlying:
            response = pb.ImplyVolResponse()
            vol, status = self._imply_on_forwards(request)
        else:
            cached = self._cache.get(request.underlying, request.selector, call)
            response = pb.ImplyVolResponse(version=cached.version, age_seconds=cached.age_seconds)
            vol, status = self._imply_on_surface(request, cached.calibration.surface, call)
        set_columns(response, vol=vol, status=prices.to_wire_status(status))
        return response

    def _imply_on_forwards(self, request: pb.ImplyVolRequest) -> tuple[Floats, Codes]:
        if column(request, "is_american").any() or expiries.count(request.expiries) > len(
            request.expiries.years
        ):
            raise InputError(
                "American prices, and expiries that are not years, need an underlying.",
                "underlying",
            )
        given = {name: column(request, name) for name in ("price", "forward", "strike")}
        given["expiries"] = column(request.expiries, "years")
        given["is_call"] = column(request, "is_call")
        return black_vol(*columns.rows(self._max_rows, given))

    def _imply_on_surface(
        self, request: pb.ImplyVolRequest, surface: VolSurface, call: Call
    ) -> tuple[Floats, Codes]:
        if request.forward:
            raise InputError("Give an underlying or forwards, and not both.", "forward")
        given = {"price": column(request, "price"), **self._columns(request, surface)}
        quotes = columns.rows(self._max_rows, given)
        count, parts = len(quotes[0]), []
        is_slow = count > 1 and bool(given["is_american"].any())
        step = _INVERSION_ROWS if is_slow else count
        with self._lane(is_slow), np.errstate(all="ignore"):
            for start in range(0, count, step):
                call.check()
                parts.append(
                    implied_vols(surface, *(rows[start : start + step] for rows in quotes))
                )
        vol, status = map(np.concatenate, zip(*parts, strict=True))
        return vol, status

    def _columns(
        self, request: pb.BatchPriceVanillaRequest | pb.ImplyVolRequest, surface: VolSurface
    ) -> dict[str, Floats | Bools]:
        years = columns.years_of(request.expiries, surface.as_of, surface.exchange, self._max_rows)
        listed = np.array([surface.exercise == "american"])
        return {
            "strike": column(request, "strike"),
            "expiries": years,
            "is_call": column(request, "is_call"),
            "is_american": column(request, "is_american") if request.is_american else listed,
        }

    def _value(
        self,
        surface: VolSurface,
        contracts: Contracts,
        request: PriceRequest,
        call: Call,
    ) -> Valuation:
        terms = _terms(request)
        is_slow = (
            terms.engine == "pde"
            or isinstance(request, pb.PriceBarrierRequest)
            or (len(contracts) > 1 and bool(contracts.is_american.any()))
        )
        with self._lane(is_slow):
            return value(surface, contracts, terms, request.include_greeks, interrupt=call.check)

    def _lane(self, is_slow: bool) -> contextlib.AbstractContextManager[None]:
        return self._slow.slot() if is_slow else contextlib.nullcontext()


def _terms(request: PriceRequest) -> Terms:
    return prices.decode_terms(request.terms) if request.HasField("terms") else DEFAULT_TERMS


def _contract(
    request: pb.PriceVanillaRequest | pb.PriceBarrierRequest, surface: VolSurface, style: str
) -> tuple[float, bool, bool]:
    """The years, and whether it is a call and American. `style` is the default exercise."""
    if not request.HasField("is_call"):
        raise InputError("Say whether the option is a call: is_call has no default.", "is_call")
    years = expiries.decode_expiry(request.expiry, surface.as_of, surface.exchange)
    exercise = enum_name(market_pb2.Exercise.DESCRIPTOR, request.exercise, "exercise") or style
    return years, request.is_call, exercise == "american"


def _barrier(request: pb.PriceBarrierRequest, name: str) -> float:
    if not request.HasField(name):  # type: ignore[arg-type]
        return math.nan
    return float(positive(name, getattr(request, name)))


def _single(kind: type[Single], cached: CachedSurface, valuation: Valuation) -> Single:
    response = kind(
        version=cached.version,
        age_seconds=cached.age_seconds,
        price=valuation.price[0],
        vol=valuation.vol[0],
        forward=valuation.forward[0],
        discount=valuation.discount[0],
        years=valuation.years[0],
        spot=valuation.spot,
        engine=pb.EngineUsed.ValueType(valuation.engine.item()),
        floored_points=valuation.floored_points.item(),
    )
    if valuation.greeks is not None:
        for name, values in valuation.greeks._asdict().items():
            setattr(response.greeks, name, values[0])
    return response
