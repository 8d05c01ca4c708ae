"""Two simulated markets, the calls made on them, and the answers that the library gives."""

import functools
from collections.abc import Callable
from datetime import date, timedelta
from typing import Any

import numpy as np
from google.protobuf import message_factory
from google.protobuf.descriptor import FileDescriptor
from google.protobuf.message import DecodeError
from grpc_health.v1 import health_pb2

import volsmith
from loadtest.generator import Call
from volsmith.market.chain import Chain
from volsmith.simulation.market import AS_OF
from volsmith.v1 import (
    calibration_service_pb2,
    market_pb2,
    pricing_service_pb2,
    surface_service_pb2,
)
from volsmith.wire.calibrations import encode_calibration
from volsmith.wire.mapping import encode
from volsmith_services.runtime.calls import path_of

EMPTY = "empty"
BATCH_SIZE = 10_000
_CONTRACTS = 48
# Days to expiry as SPX lists them: daily, weekly, monthly and yearly, 50 in all.
_INDEX_DAYS = (
    *(day for day in range(1, 31) if day % 7 not in (4, 5)),
    *range(31, 80, 7),
    *range(80, 530, 28),
    *range(654, 1800, 364),
)
_INDEX_STRIKES = 200


class Market:
    """Snapshots of one underlying, a second apart. An answer names its snapshot by its time."""

    def __init__(self, name: str, simulate: Callable[..., Any], **terms: Any) -> None:
        self.name = name
        self._simulate = functools.partial(simulate, name.upper(), **terms)
        self._chains: dict[int, Chain] = {}
        self.surface = functools.cache(self._fit)

    def chain(self, snapshot: int) -> Chain:
        if snapshot not in self._chains:
            as_of = AS_OF + timedelta(seconds=snapshot)
            self._chains[snapshot] = self._simulate(seed=snapshot, as_of=as_of).chain
        return self._chains[snapshot]

    def calibrate(self, snapshot: int) -> Call:
        def is_right(response: Any) -> bool:
            return bool(response.calibration.surface == _message_of(self.surface(snapshot)))

        return _call(
            f"CalibrateSurface, {self.name}",
            calibration_service_pb2.DESCRIPTOR,
            "CalibrateSurface",
            is_right,
            chain=encode(self.chain(snapshot), market_pb2.Chain()),
            options={"ignore_state": True},
        )

    def get_surface(self) -> list[Call]:
        return [
            self._read(
                f"GetSurface, {self.name}",
                surface_service_pb2.DESCRIPTOR,
                "GetSurface",
                lambda response: response.calibration.surface,
                _message_of,
            )
        ]

    def prices(self, exercise: str) -> list[Call]:
        """Calls and puts around the money, on the listed expiries."""

        def price(strike: float, years: float, is_call: bool) -> Call:
            return self._read(
                f"{exercise.title()} price, {self.name}",
                pricing_service_pb2.DESCRIPTOR,
                "PriceVanilla",
                lambda response: response.price,
                lambda surface: surface.price(strike, years, is_call, exercise=exercise),
                strike=strike,
                expiry={"years": years},
                is_call=is_call,
                exercise=f"EXERCISE_{exercise.upper()}",
            )

        points = zip(*self._points(_CONTRACTS), strict=True)
        return [price(strike, years, i % 2 == 0) for i, (strike, years) in enumerate(points)]

    def vols(self) -> list[Call]:
        strikes, years = self._points(BATCH_SIZE)
        return [
            self._read(
                f"{BATCH_SIZE:,} vols, {self.name}",
                surface_service_pb2.DESCRIPTOR,
                "EvaluateSurface",
                lambda response: [np.asarray(each.values).tobytes() for each in response.columns],
                lambda surface: [surface.vol(strikes, years).tobytes()],
                points={"expiries": {"years": years}, "strikes": strikes},
            )
        ]

    def _points(self, count: int) -> tuple[list[float], list[float]]:
        """In order of expiry and strike, as a chain or a book is."""
        surface, random = self.surface(0), np.random.default_rng(count)
        years = random.choice(surface.calibration.surface.variance.expiries, count)
        forward = surface.forward(years)
        deviation = surface.vol(forward, years) * np.sqrt(years)
        strikes = forward * np.exp(deviation * random.uniform(-2, 2, count))
        order = np.lexsort((strikes, years))
        return strikes[order].tolist(), years[order].tolist()

    def _fit(self, snapshot: int) -> volsmith.Surface:
        return volsmith.fit(self.chain(snapshot))

    def _read(
        self,
        kind: str,
        file: FileDescriptor,
        method: str,
        found: Callable[[Any], object],
        expected: Callable[[Any], object],
        **fields: object,
    ) -> Call:
        expected = functools.cache(expected)

        def is_right(response: Any) -> bool:
            snapshot = response.version.as_of.seconds - int(AS_OF.timestamp())
            return snapshot in self._chains and found(response) == expected(self.surface(snapshot))

        return _call(kind, file, method, is_right, underlying=self.name.upper(), **fields)


def index() -> Market:
    """As large as SPX: 20,000 quotes."""
    expiries: list[date] = [AS_OF.date() + timedelta(days=days) for days in _INDEX_DAYS]
    return Market("index", volsmith.simulate, expiries=expiries, strikes=_INDEX_STRIKES)


def stock() -> Market:
    """American, with cash dividends."""
    return Market("stock", volsmith.simulate_stock)


def empty() -> list[Call]:
    return [_call(EMPTY, health_pb2.DESCRIPTOR, "Check", lambda it: it.status == it.SERVING)]


@functools.cache
def _message_of(surface: volsmith.Surface) -> object:
    return encode_calibration(surface.calibration).surface


def _call(
    kind: str, file: FileDescriptor, name: str, is_right: Callable[[Any], bool], **fields: object
) -> Call:
    (service,) = file.services_by_name.values()
    method = service.methods_by_name[name]
    request, response = map(
        message_factory.GetMessageClass, (method.input_type, method.output_type)
    )

    def check(body: bytes) -> bool:
        try:
            return is_right(response.FromString(body))
        except DecodeError:
            return False

    return Call(kind, path_of(method), request(**fields).SerializeToString(), check)
