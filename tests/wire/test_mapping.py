import dataclasses
import typing
from datetime import UTC, date, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.values import assert_same, small_chain, small_surface
from volsmith.analytics.scenarios import Scenario
from volsmith.analytics.term import EarningsMove
from volsmith.calibration.result import Calibration
from volsmith.errors import InputError, LimitError
from volsmith.kernels.black import VolStatus
from volsmith.market.chain import Chain
from volsmith.market.clock import Event
from volsmith.market.vols import QuoteStatus
from volsmith.pricing.contracts import PriceStatus
from volsmith.pricing.greeks import Greeks
from volsmith.pricing.valuation import EngineUsed
from volsmith.simulation.market import simulate_stock
from volsmith.v1 import market_pb2, pricing_service_pb2, surface_pb2, surface_service_pb2
from volsmith.wire import expiries, fields, mapping
from volsmith.wire.chains import decode_chain

POOL = surface_service_pb2.DESCRIPTOR.pool


def mapped_classes():
    found, queue = set(), [Calibration, Chain, Event, Scenario, EarningsMove, *mapping.shapes()]
    while queue:
        hint = queue.pop()
        queue.extend(typing.get_args(hint))
        if isinstance(hint, type) and dataclasses.is_dataclass(hint) and hint not in found:
            found.add(hint)
            hints = typing.get_type_hints(hint)
            queue.extend(hints[field.name] for field in dataclasses.fields(hint) if field.init)
    return sorted(found, key=lambda kind: kind.__name__)


@pytest.mark.parametrize("kind", mapped_classes(), ids=lambda kind: kind.__name__)
def test_every_dataclass_and_its_message_have_the_same_fields(kind):
    descriptor = POOL.FindMessageTypeByName(f"volsmith.v1.{kind.__name__}")
    links, hints = mapping.links(kind, descriptor), typing.get_type_hints(kind)
    assert {link.field.name for link in links} == {*descriptor.fields_by_name} - {"format_version"}
    for link in links:
        if typing.get_origin(hints[link.name]) is typing.Literal:
            enum = link.field.enum_type
            names = {fields.enum_name(enum, value.number, "") for value in enum.values}
            assert names == {None, *typing.get_args(hints[link.name])}
        assert link.field.has_presence or not link.is_optional


def test_every_model_has_a_place_in_a_surface():
    holders = [POOL.FindMessageTypeByName(f"volsmith.v1.{n}") for n in ("Smile", "VarianceSurface")]
    held = {field.message_type.name for holder in holders for field in holder.fields}
    assert held == {shape.__name__ for shape in mapping.shapes()}


@pytest.mark.parametrize(
    ("ours", "theirs", "offset"),
    [
        (QuoteStatus, surface_pb2.QuoteStatus, 0),
        (EngineUsed, pricing_service_pb2.EngineUsed, 0),
        (PriceStatus, pricing_service_pb2.PriceStatus, 1),
        (VolStatus, pricing_service_pb2.VolStatus, 1),
    ],
)
def test_status_numbers_mean_the_same_on_the_wire(ours, theirs, offset):
    for member in ours:
        name = "UNSPECIFIED" if member.value + offset == 0 else member.name
        assert theirs.Name(member.value + offset).endswith(f"_{name}")


def test_every_greek_has_its_field():
    for message in (pricing_service_pb2.Greeks, pricing_service_pb2.GreekColumns):
        assert tuple(message.DESCRIPTOR.fields_by_name) == Greeks._fields


@given(st.lists(st.floats(), max_size=300))
def test_a_packed_column_is_what_protobuf_itself_would_write(values):
    fast = market_pb2.Chain()
    fields.set_columns(fast, bid=np.array(values, dtype=float))
    assert fast.SerializeToString() == market_pb2.Chain(bid=values).SerializeToString()
    assert fields.column(fast, "bid").tobytes() == np.array(values, dtype=float).tobytes()


def test_a_chain_comes_back_exactly():
    chain = simulate_stock(expiries=3, strikes=7, disclose=True).chain
    wire = mapping.encode(chain, market_pb2.Chain()).SerializeToString()
    assert_same(decode_chain(market_pb2.Chain.FromString(wire)), chain)


def test_a_chain_from_another_language_needs_only_its_main_columns():
    message = market_pb2.Chain(
        underlying="X",
        as_of=datetime(2025, 1, 2, tzinfo=UTC),
        settlement_unix_seconds=[1_750_000_000],
        strike=[90, 100],
        is_call=[False, True],
        dividends={"dividends": [{"ex_date": "2025-03-03", "amount": 1.0}]},
    )
    chain = decode_chain(message)
    assert (chain.exchange, chain.exercise, chain.root.tolist()) == ("XNYS", "european", ["X", "X"])
    assert np.isnan(chain.bid).all()
    assert chain.is_standard.all()
    assert chain.dividends.dividends[0].declared


@pytest.mark.parametrize(
    ("spoil", "field"),
    [
        (lambda chain: chain.ClearField("as_of"), "chain.as_of"),
        (lambda chain: chain.ClearField("strike"), "chain.strike"),
        (lambda chain: chain.bid.append(1.0), "chain.bid"),
        (lambda chain: setattr(chain, "kind", 77), "chain.kind"),
        (lambda chain: setattr(chain.as_of, "seconds", 2**60), "chain.as_of"),
        (lambda chain: chain.rates.years.append(1.0), "chain.rates.rates"),
        (lambda chain: chain.root.append("x" * 10_000), "chain.root"),
        (
            lambda chain: chain.dividends.dividends.add(ex_date="soon"),
            "chain.dividends.dividends[0].ex_date",
        ),
    ],
)
def test_an_error_names_the_path_to_its_field(spoil, field):
    message = mapping.encode(small_chain(), market_pb2.Chain())
    spoil(message)
    with pytest.raises(InputError) as caught:
        decode_chain(message)
    assert caught.value.field == field


def test_a_list_past_the_limit_is_refused():
    message = mapping.encode(small_chain(), market_pb2.Chain())
    message.notes.extend([""] * (mapping.MAX_ITEMS + 1))
    with pytest.raises(LimitError):
        decode_chain(message)


@pytest.mark.parametrize(
    "expiry",
    [
        0.25,
        date(2025, 6, 20),
        datetime(2025, 6, 20, 13, 30, 0, 123_457, tzinfo=UTC),
        np.datetime64("2025-06-20"),
        np.datetime64("2025-06-20T13:30:01"),
    ],
)
def test_an_expiry_gives_the_same_years_on_either_side(expiry):
    surface = small_surface().calibration.surface
    place = surface.as_of, surface.exchange
    years = float(surface.years(expiry))
    assert expiries.decode_expiry(expiries.encode_expiry(expiry), *place) == years
    column = expiries.decode_expiries(expiries.encode_expiries([expiry, expiry]), *place)
    assert column.tolist() == [years, years]
