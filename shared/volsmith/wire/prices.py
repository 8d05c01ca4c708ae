"""Pricing terms and results on the wire."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from volsmith.arrays import Codes, Numbers, restore
from volsmith.pricing.contracts import PriceStatus
from volsmith.pricing.greeks import Greeks
from volsmith.pricing.terms import DEFAULT_TERMS, Terms
from volsmith.v1 import pricing_service_pb2 as pb
from volsmith.wire.fields import column, enum_name, enum_number

_NUMBERS = ("price", "vol", "forward", "discount", "years")
_ENGINE_NAMES = np.array(["", "black", "american", "pde"])


@dataclass(frozen=True, slots=True, eq=False)
class Price:
    """A served price and what it was made from: scalars for one contract, and arrays for many.

    `status` holds `PriceStatus` numbers, and a row's price is NaN unless that is OK. `engine` is
    "black", "american" or "pde". `age_seconds` is the time since the surface's quotes.
    """

    price: Numbers
    vol: Numbers
    forward: Numbers
    discount: Numbers
    years: Numbers
    spot: float
    engine: str | np.ndarray
    floored_points: int
    greeks: Greeks[Numbers] | None
    status: PriceStatus | Codes
    version: int
    age_seconds: float


def to_wire_status(status: Codes) -> Codes:
    """The library's statuses count from OK, and a protobuf enum from UNSPECIFIED."""
    return status + np.uint8(1)


def from_wire_status(status: Codes) -> Codes:
    return status - np.uint8(1)


def encode_terms(terms: Terms) -> pb.PricingTerms | None:
    if terms == DEFAULT_TERMS:
        return None
    return pb.PricingTerms(
        engine=enum_number(pb.Engine.DESCRIPTOR, terms.engine, "engine"),
        accuracy=enum_number(pb.Accuracy.DESCRIPTOR, terms.accuracy, "accuracy"),
        spot=terms.spot,
        skew_stickiness_ratio=terms.stickiness,
        local_vol_floor=terms.floor,
    )


def decode_terms(message: pb.PricingTerms) -> Terms:
    given: dict[str, Any] = {
        "engine": enum_name(pb.Engine.DESCRIPTOR, message.engine, "terms.engine"),
        "accuracy": enum_name(pb.Accuracy.DESCRIPTOR, message.accuracy, "terms.accuracy"),
    }
    for name, field in (
        ("spot", "spot"),
        ("dynamics", "skew_stickiness_ratio"),
        ("floor", "local_vol_floor"),
    ):
        given[name] = getattr(message, field) if message.HasField(field) else None  # type: ignore[arg-type]
    return Terms(**{name: value for name, value in given.items() if value is not None})


def decode_price(response: pb.PriceVanillaResponse | pb.PriceBarrierResponse) -> Price:
    greeks = Greeks(*(getattr(response.greeks, name) for name in Greeks._fields))
    return Price(
        **{name: getattr(response, name) for name in _NUMBERS},
        spot=response.spot,
        engine=str(_ENGINE_NAMES[response.engine]),
        floored_points=response.floored_points,
        greeks=greeks if response.HasField("greeks") else None,
        status=PriceStatus.OK,
        version=response.version.version,
        age_seconds=response.age_seconds,
    )


def decode_prices(response: pb.BatchPriceVanillaResponse, shape: tuple[int, ...]) -> Price:
    greeks = None
    if response.HasField("greeks"):
        greeks = Greeks(*(restore(column(response.greeks, name), shape) for name in Greeks._fields))
    numbers: dict[str, Any] = {name: restore(column(response, name), shape) for name in _NUMBERS}
    return Price(
        **numbers,
        spot=response.spot,
        engine=_ENGINE_NAMES[column(response, "engine")].reshape(shape),
        floored_points=int(column(response, "floored_points").sum()),
        greeks=greeks,
        status=from_wire_status(column(response, "status")).reshape(shape),
        version=response.version.version,
        age_seconds=response.age_seconds,
    )
